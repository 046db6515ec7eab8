//! The part of QEMU's "Qcow2 Image File Format" that `run` needs: making an empty disk, and
//! finding a few bytes in one. That spares the user a second package.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

const MAGIC: [u8; 4] = *b"QFI\xfb";
const NEW_CLUSTER_BITS: u32 = 16;
const CLUSTER_BITS: std::ops::RangeInclusive<u32> = 9..=21;
const TABLE_ENTRY_LEN: u64 = 8;
/// Reference counts of 16 bits.
const REFCOUNT_ORDER: u32 = 4;
const SECTOR_LEN: u64 = 512;

// Incompatible features.
const EXTERNAL_DATA_FILE: u64 = 1 << 2;
const EXTENDED_L2_ENTRIES: u64 = 1 << 4;

// In an entry of the L1 or an L2 table.
const OFFSET_MASK: u64 = 0x00ff_ffff_ffff_fe00;
const READS_AS_ZEROS: u64 = 1 << 0;
const COMPRESSED: u64 = 1 << 62;
/// No snapshot shares the cluster.
const COPIED: u64 = 1 << 63;

/// The header of version 3. A version 2 header ends before the feature fields.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct Header {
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

impl Header {
    /// `None` if the file is no qcow2 image.
    pub(super) fn read(file: &File) -> Option<Self> {
        let mut header = Self::new_zeroed();
        file.read_exact_at(header.as_mut_bytes(), 0).ok()?;
        (header.magic == MAGIC).then_some(header)
    }

    fn has_feature(&self, feature: u64) -> bool {
        self.version > 2 && self.incompatible_features.get() & feature != 0
    }

    pub(super) fn refers_to_other_file(&self) -> bool {
        self.backing_file_offset != 0 || self.has_feature(EXTERNAL_DATA_FILE)
    }

    /// The L2 entry for an offset in the image, which is 0 if nothing is stored there.
    fn cluster_entry(&self, file: &File, offset: u64) -> io::Result<u64> {
        let is_plain = self.crypt_method == 0
            && !self.has_feature(EXTERNAL_DATA_FILE | EXTENDED_L2_ENTRIES)
            && CLUSTER_BITS.contains(&self.cluster_bits.get());
        if !is_plain {
            return Err(unsupported());
        }
        let entry = |table: u64, index: u64| {
            let mut bytes = [0; TABLE_ENTRY_LEN as usize];
            let at = table.saturating_add(index * TABLE_ENTRY_LEN);
            file.read_exact_at(&mut bytes, at).map(|()| u64::from_be_bytes(bytes))
        };
        let cluster = offset >> self.cluster_bits.get();
        let per_table = (1 << self.cluster_bits.get()) / TABLE_ENTRY_LEN;
        let entry = match entry(self.l1_table_offset.get(), cluster / per_table)? & OFFSET_MASK {
            0 => 0,
            l2_table => entry(l2_table, cluster % per_table)?,
        };
        match entry {
            _ if entry & COMPRESSED != 0 => Err(unsupported()),
            0 if self.backing_file_offset != 0 => Err(unsupported()),
            _ if entry & READS_AS_ZEROS != 0 => Ok(0),
            _ => Ok(entry),
        }
    }
}

fn unsupported() -> io::Error {
    let cause = "it is a qcow2 file that is compressed, encrypted, sparse or shared there";
    io::Error::new(io::ErrorKind::Unsupported, cause)
}

/// The contents of a raw or qcow2 file.
pub(super) struct Image {
    file: File,
    header: Option<Header>,
}

impl Image {
    pub(super) fn new(file: File) -> Self {
        Self { header: Header::read(&file), file }
    }

    pub(super) fn file(&self) -> &File {
        &self.file
    }

    /// Fails as `Unsupported` where only QEMU could tell the contents.
    pub(super) fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let Some(header) = &self.header else { return self.file.read_exact_at(bytes, offset) };
        for (at, part) in sectors(offset, bytes.len()) {
            match header.cluster_entry(&self.file, at)? {
                0 => bytes[part].fill(0),
                entry => {
                    self.file.read_exact_at(&mut bytes[part], file_offset(header, entry, at))?
                }
            }
        }
        Ok(())
    }

    /// Writes in place. In a qcow2 file, the clusters must be allocated already and not shared.
    pub(super) fn overwrite(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let Some(header) = &self.header else { return self.file.write_all_at(bytes, offset) };
        sectors(offset, bytes.len()).try_for_each(|(at, part)| {
            match header.cluster_entry(&self.file, at)? {
                entry if entry & COPIED == 0 || header.snapshot_count != 0 => Err(unsupported()),
                entry => self.file.write_all_at(&bytes[part], file_offset(header, entry, at)),
            }
        })
    }
}

fn file_offset(header: &Header, entry: u64, offset: u64) -> u64 {
    (entry & OFFSET_MASK) + offset % (1 << header.cluster_bits.get())
}

/// The parts of a buffer for `len` bytes at `offset`, cut so that none spans two clusters.
fn sectors(offset: u64, len: usize) -> impl Iterator<Item = (u64, std::ops::Range<usize>)> {
    let end = offset + len as u64;
    (offset / SECTOR_LEN..end.div_ceil(SECTOR_LEN)).map(move |sector| {
        let (from, to) = (offset.max(sector * SECTOR_LEN), end.min((sector + 1) * SECTOR_LEN));
        (from, (from - offset) as usize..(to - offset) as usize)
    })
}

/// An empty disk is a header, a reference count table, its one block and an empty L1 table, each
/// at the start of a cluster.
pub(super) fn write_empty(file: &mut (impl Write + Seek), size: u64) -> io::Result<()> {
    const CLUSTER_LEN: u64 = 1 << NEW_CLUSTER_BITS;

    let [refcount_table, refcount_block, l1_table] = [1, 2, 3].map(|cluster| cluster * CLUSTER_LEN);
    let size = size.next_multiple_of(SECTOR_LEN);
    let l1_size = size.div_ceil(CLUSTER_LEN / TABLE_ENTRY_LEN * CLUSTER_LEN);
    let end = l1_table + (l1_size * TABLE_ENTRY_LEN).next_multiple_of(CLUSTER_LEN);
    let header = Header {
        magic: MAGIC,
        version: 3.into(),
        cluster_bits: NEW_CLUSTER_BITS.into(),
        size: size.into(),
        l1_size: u32::try_from(l1_size).map_err(io::Error::other)?.into(),
        l1_table_offset: l1_table.into(),
        refcount_table_offset: refcount_table.into(),
        refcount_table_clusters: 1.into(),
        refcount_order: REFCOUNT_ORDER.into(),
        header_length: (size_of::<Header>() as u32).into(),
        ..Header::new_zeroed()
    };
    let refcounts = 1_u16.to_be_bytes().repeat((end / CLUSTER_LEN) as usize);
    for (offset, bytes) in [
        (0, header.as_bytes()),
        (refcount_table, &refcount_block.to_be_bytes()),
        (refcount_block, &refcounts),
        (end - 1, &[0]),
    ] {
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)?;
    }
    Ok(())
}
