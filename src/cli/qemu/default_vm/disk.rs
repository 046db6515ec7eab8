//! The default VM's disk: a file that exists is used as it is, and a missing one is made.

use std::fs::{self, File};
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use anyhow::{Result, bail, ensure};

use crate::cli::logging;
use crate::cli::qemu::qcow2;
use crate::cli::wording::binary_size;
use crate::disc::binary::le_u32;
use crate::image::describe_file_type;
use crate::staged::{Staged, is_open_here, publish};

/// The number of bytes that is read to detect the format.
const HEAD_LEN: u64 = 1024;

/// Gives QEMU's name for the disk's format. A disk that is made gets `size`.
pub(super) fn prepare(path: &Path, size: u64) -> Result<&'static str> {
    let data = match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            ensure!(!path.is_symlink(), "it is a link to a missing file; mend or remove the link");
            ensure!(
                !has_extension(path, "raw"),
                "it is missing, and a new disk is qcow2; name it .qcow2, or make it with truncate(1)"
            );
            let mut disk = Staged::new(path, false)?;
            qcow2::write_empty(&mut disk.file, size)?;
            publish(vec![disk])?;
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
    ensure!(
        !has_extension(path, "iso"),
        "it is named like a disc, which the guest would overwrite; give --disk a disk's name before it"
    );
    let (file, mut head) = (File::open(path)?, Vec::new());
    (&file).take(HEAD_LEN).read_to_end(&mut head)?;
    ensure!(!head.is_empty(), "it is empty; remove it to have a new disk made in its place");
    // A guest can write any header to a raw disk, so the content alone must not open other files.
    if has_extension(path, "raw") {
        return Ok("raw");
    }
    match qcow2::Header::read(&file) {
        Some(header) => {
            ensure!(
                has_extension(path, "qcow2") || !header.refers_to_other_file(),
                "it looks like a qcow2 disk that refers to another file; name it .qcow2 if it is one, or else .raw"
            );
            Ok("qcow2")
        }
        None => match describe_file_type(&head) {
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

/// Whether the disk's first sector has code for a BIOS, or cannot be read here.
pub(super) fn may_boot_with_bios(path: &Path) -> bool {
    const CODE_LEN: usize = 440;
    const SIGNATURE: [u8; 2] = [0x55, 0xaa];

    let mut sector = [0; 512];
    match File::open(path).and_then(|file| qcow2::Image::new(file).read(0, &mut sector)) {
        Ok(()) => sector.ends_with(&SIGNATURE) && sector[..CODE_LEN].iter().any(|&byte| byte != 0),
        Err(error) => error.kind() == io::ErrorKind::Unsupported,
    }
}

/// Whether Windows Setup has partitioned the disk: it has a Microsoft Reserved partition in its GPT,
/// or its active partition starts one of Windows' loaders.
pub(super) fn has_windows(path: &Path) -> bool {
    const MBR_TABLE: Range<usize> = 446..510;
    const MBR_ENTRY_LEN: usize = 16;
    const ACTIVE: u8 = 0x80;
    const FIRST_SECTOR: usize = 8;
    const LOADERS: [&[u8]; 2] = [b"NTLDR", b"BOOTMGR"];
    const SECTOR_LEN: usize = 512;
    const GPT_TABLE: usize = 1024;
    const GPT_ENTRY_LEN: usize = 128;
    /// E3C9E316-0B5C-4DB8-817D-F92DF00215AE
    const MICROSOFT_RESERVED: &[u8] =
        b"\x16\xe3\xc9\xe3\x5c\x0b\xb8\x4d\x81\x7d\xf9\x2d\xf0\x02\x15\xae";

    let read = |sector: u32| {
        let mut bytes = [0; 4096];
        let image = File::open(path).map(qcow2::Image::new);
        image
            .and_then(|image| image.read(u64::from(sector) * SECTOR_LEN as u64, &mut bytes))
            .ok()?;
        Some(bytes)
    };
    let Some(head) = read(0) else { return false };
    if head[SECTOR_LEN..].starts_with(b"EFI PART") {
        return head[GPT_TABLE..]
            .chunks(GPT_ENTRY_LEN)
            .any(|entry| entry.starts_with(MICROSOFT_RESERVED));
    }
    let active = head[MBR_TABLE].chunks(MBR_ENTRY_LEN).find(|entry| entry[0] == ACTIVE);
    let Some(boot) = active.and_then(|entry| read(le_u32(entry, FIRST_SECTOR))) else {
        return false;
    };
    LOADERS.iter().any(|name| boot[..SECTOR_LEN].windows(name.len()).any(|bytes| bytes == *name))
}
