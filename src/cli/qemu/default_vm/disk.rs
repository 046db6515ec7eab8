//! The default VM's disk: a file that exists is used as it is, and a missing one is made.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use crate::cli::logging;
use crate::cli::wording::binary_size;
use crate::image::what_it_is;
use crate::staged::{Staged, is_open_here, publish};

const QCOW2_MAGIC: [u8; 4] = *b"QFI\xfb";
const CLUSTER_BITS: u32 = 16;
const CLUSTER_LEN: u64 = 1 << CLUSTER_BITS;
const TABLE_ENTRY_LEN: u64 = 8;
/// Reference counts of 16 bits.
const REFCOUNT_ORDER: u32 = 4;
const EXTERNAL_DATA_FILE: u64 = 1 << 2;
const SECTOR_LEN: u64 = 512;
/// Enough to tell a format by.
const HEAD_LEN: u64 = 1024;

/// Version 3, from QEMU's "Qcow2 Image File Format".
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Qcow2Header {
    magic: [u8; 4],
    version: U32,
    backing_file_offset: U64,
    backing_file_size: U32,
    cluster_bits: U32,
    size: U64,
    crypt_method: U32,
    l1_size: U32,
    l1_table_offset: U64,
    refcount_table_offset: U64,
    refcount_table_clusters: U32,
    snapshot_count: U32,
    snapshots_offset: U64,
    incompatible_features: U64,
    compatible_features: U64,
    autoclear_features: U64,
    refcount_order: U32,
    header_length: U32,
}

/// Gives QEMU's name for the disk's format. A disk that is made gets `size`.
pub(super) fn prepare(path: &Path, size: u64) -> Result<&'static str> {
    let data = match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            ensure!(!path.is_symlink(), "it is a link to a missing file; mend or remove the link");
            ensure!(
                !has_extension(path, "raw"),
                "it is missing, and a new disk is qcow2; name it .qcow2, or make it with truncate(1)"
            );
            create_qcow2(path, size)?;
            logging::report(&format!("made {path:?}, an empty disk of {}", binary_size(size)));
            return Ok("qcow2");
        }
        data => data?,
    };
    ensure!(
        data.is_file() || data.file_type().is_block_device(),
        "it is neither a file nor a block device; name one of those"
    );
    ensure!(
        !is_open_here(&data),
        "it is also a disc, which the guest would overwrite; name another"
    );
    let mut head = Vec::new();
    File::open(path)?.take(HEAD_LEN).read_to_end(&mut head)?;
    ensure!(!head.is_empty(), "it is empty; remove it to have a new disk made in its place");
    // A guest can write any header to a raw disk, so the content alone must not open other files.
    if has_extension(path, "raw") {
        return Ok("raw");
    }
    match Qcow2Header::ref_from_prefix(&head) {
        Ok((header, _)) if header.magic == QCOW2_MAGIC => {
            let has_data_file =
                header.version > 2 && header.incompatible_features.get() & EXTERNAL_DATA_FILE != 0;
            ensure!(
                has_extension(path, "qcow2") || (header.backing_file_offset == 0 && !has_data_file),
                "it looks like a qcow2 disk that refers to another file; name it .qcow2 if it is one, or else .raw"
            );
            Ok("qcow2")
        }
        _ => match what_it_is(&head) {
            Some(what) => {
                bail!("it is {what}; give a qcow2 or raw disk, or your own command after --")
            }
            None => Ok("raw"),
        },
    }
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// An empty disk is a header, a reference count table, its one block and an empty L1 table, each
/// at the start of a cluster. Writing them here spares the user a second package.
fn create_qcow2(path: &Path, size: u64) -> Result<()> {
    let [refcount_table, refcount_block, l1_table] = [1, 2, 3].map(|cluster| cluster * CLUSTER_LEN);
    let size = size.next_multiple_of(SECTOR_LEN);
    let l1_size = size.div_ceil(CLUSTER_LEN / TABLE_ENTRY_LEN * CLUSTER_LEN);
    let end = l1_table + (l1_size * TABLE_ENTRY_LEN).next_multiple_of(CLUSTER_LEN);
    let header = Qcow2Header {
        magic: QCOW2_MAGIC,
        version: 3.into(),
        cluster_bits: CLUSTER_BITS.into(),
        size: size.into(),
        l1_size: u32::try_from(l1_size)?.into(),
        l1_table_offset: l1_table.into(),
        refcount_table_offset: refcount_table.into(),
        refcount_table_clusters: 1.into(),
        refcount_order: REFCOUNT_ORDER.into(),
        header_length: (size_of::<Qcow2Header>() as u32).into(),
        ..Qcow2Header::new_zeroed()
    };
    let refcounts = 1_u16.to_be_bytes().repeat((end / CLUSTER_LEN) as usize);

    let mut disk = Staged::new(path, false)?;
    for (offset, bytes) in [
        (0, header.as_bytes()),
        (refcount_table, &refcount_block.to_be_bytes()),
        (refcount_block, &refcounts),
        (end - 1, &[0]),
    ] {
        disk.file.seek(SeekFrom::Start(offset))?;
        disk.file.write_all(bytes)?;
    }
    publish(vec![disk])
}
