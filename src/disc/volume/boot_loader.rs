//! The programs that firmware starts from a disc.

use std::io;
use std::ops::Range;

use super::el_torito::BootEntry;
use super::fat::Fat;
use crate::disc::{Disc, Lba};

/// Bounds the work that a crafted catalog can cause.
const MAX_BOOT_IMAGES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Firmware {
    Bios,
    Uefi,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Architecture {
    /// A BIOS starts any PC's code in 16-bit mode, so its boot image does not tell more.
    X86,
    I386,
    X86_64,
    Ia64,
    Arm,
    Aarch64,
    Riscv64,
    Loongarch64,
}

#[cfg(feature = "backend")]
impl Architecture {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::X86 => "x86",
            Self::I386 => "i386",
            Self::X86_64 => "x86_64",
            Self::Ia64 => "ia64",
            Self::Arm => "arm",
            Self::Aarch64 => "aarch64",
            Self::Riscv64 => "riscv64",
            Self::Loongarch64 => "loongarch64",
        }
    }
}

/// How the 8.3 names of the default loaders in \EFI\BOOT begin (UEFI 2.10, 3.5.1.1).
const DEFAULT_LOADERS: [(&[u8], Architecture); 7] = [
    (b"BOOTIA32", Architecture::I386),
    (b"BOOTX64 ", Architecture::X86_64),
    (b"BOOTIA64", Architecture::Ia64),
    (b"BOOTARM ", Architecture::Arm),
    (b"BOOTAA64", Architecture::Aarch64),
    (b"BOOTRI~", Architecture::Riscv64),
    (b"BOOTLO~", Architecture::Loongarch64),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BootLoader {
    pub(crate) firmware: Firmware,
    /// `None` for a UEFI boot image in which no default loader was found.
    pub(crate) architecture: Option<Architecture>,
    block: Lba,
    /// The boot catalog, for a loader whose block a probe reads too.
    after: Option<Lba>,
}

impl BootLoader {
    fn for_uefi(architecture: Option<Architecture>, block: Lba) -> Self {
        Self { firmware: Firmware::Uefi, architecture, block, after: None }
    }

    /// Whether firmware is starting it, and not just probing the disc, when it reads `sectors` and
    /// its last read ended with `previous`. UEFI probes the first block of every boot image, but
    /// only a BIOS goes there straight from the catalog.
    pub(crate) fn is_started_by(&self, sectors: &Range<Lba>, previous: Lba) -> bool {
        sectors.contains(&self.block) && self.after.is_none_or(|catalog| catalog == previous)
    }
}

/// UEFI firmware takes any boot image with a FAT file system, whatever its platform id.
pub(super) fn find(
    disc: &Disc,
    catalog: Option<Lba>,
    entries: &[BootEntry],
) -> io::Result<Vec<BootLoader>> {
    let mut loaders = Vec::new();
    for entry in entries.iter().filter(|entry| entry.is_bootable).take(MAX_BOOT_IMAGES) {
        let block = Lba::ZERO + entry.address;
        let in_image = uefi_loaders(disc, entry.address)?;
        if entry.boots_bios() && (in_image.is_empty() || entry.emulates_disk()) {
            let architecture = Some(Architecture::X86);
            loaders.push(BootLoader {
                firmware: Firmware::Bios,
                architecture,
                block,
                after: catalog,
            });
        }
        if entry.boots_uefi() && in_image.is_empty() {
            loaders.push(BootLoader::for_uefi(None, block));
        }
        loaders.extend(in_image);
    }
    Ok(loaders)
}

/// A probe of the directories reads ahead into a file's start, so the block is the file's last.
fn uefi_loaders(disc: &Disc, address: u32) -> io::Result<Vec<BootLoader>> {
    let Some(mut fat) = Fat::at(disc, address)? else { return Ok(Vec::new()) };
    let files = fat.list(&[b"EFI        ", b"BOOT       "])?;
    let mut loaders = Vec::new();
    for (start, architecture) in DEFAULT_LOADERS {
        let is_loader = |name: &[u8]| name.starts_with(start) && name.ends_with(b"EFI");
        if let Some(file) = files.iter().find(|file| is_loader(&file.name.to_ascii_uppercase()))
            && let Some(block) = fat.last_block(file)?
        {
            loaders.push(BootLoader::for_uefi(Some(architecture), block));
        }
    }
    Ok(loaders)
}
