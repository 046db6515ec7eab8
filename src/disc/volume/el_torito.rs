//! The El Torito boot catalog (El Torito 1.0, section 2).

use std::io;

use super::{Volume, read_block};
use crate::disc::Disc;
use crate::disc::binary::{le_u16, le_u32};

const ENTRY_LEN: usize = 32;
/// Room for 256 entries.
const MAX_CATALOG_BLOCKS: u32 = 4;

const VALIDATION_ENTRY: u8 = 0x01;
const VALIDATION_KEY: &[u8] = &[0x55, 0xaa];
const SECTION_HEADER: u8 = 0x90;
const FINAL_SECTION_HEADER: u8 = 0x91;
const EXTENSION_ENTRY: u8 = 0x44;
const BOOTABLE: u8 = 0x88;

const PLATFORM_ID: usize = 1;
const SECTION_ENTRY_COUNT: usize = 2;
const MEDIA_TYPE: usize = 1;
#[cfg(feature = "backend")]
const SECTOR_COUNT: usize = 6;
const LOAD_ADDRESS: usize = 8;

const NO_EMULATION: u8 = 0;

const PLATFORM_BIOS: u8 = 0x00;
const PLATFORM_UEFI: u8 = 0xef;

#[derive(Debug)]
pub(crate) struct BootEntry {
    platform_id: u8,
    media_type: u8,
    pub(crate) is_bootable: bool,
    /// The first block of the boot image.
    pub(crate) address: u32,
    /// How much of the boot image the firmware loads, in 512-byte sectors.
    #[cfg(feature = "backend")]
    pub(crate) load_sectors: u16,
}

impl BootEntry {
    fn parse(platform_id: u8, entry: &[u8]) -> Self {
        Self {
            platform_id,
            media_type: entry[MEDIA_TYPE] & 0x0f,
            is_bootable: entry[0] == BOOTABLE,
            address: le_u32(entry, LOAD_ADDRESS),
            #[cfg(feature = "backend")]
            load_sectors: le_u16(entry, SECTOR_COUNT),
        }
    }

    pub(super) fn boots_bios(&self) -> bool {
        self.is_bootable && self.platform_id == PLATFORM_BIOS
    }

    pub(super) fn boots_uefi(&self) -> bool {
        self.is_bootable && self.platform_id == PLATFORM_UEFI
    }

    pub(super) fn emulates_disk(&self) -> bool {
        self.media_type != NO_EMULATION
    }
}

/// The names that `inspect` shows.
#[cfg(feature = "backend")]
impl BootEntry {
    pub(crate) fn platform(&self) -> &'static str {
        match self.platform_id {
            PLATFORM_BIOS => "BIOS",
            0x01 => "PowerPC",
            0x02 => "Mac",
            PLATFORM_UEFI => "UEFI",
            _ => "unknown",
        }
    }

    pub(crate) fn emulation(&self) -> &'static str {
        match self.media_type {
            NO_EMULATION => "none",
            1 => "1.2 MB floppy",
            2 => "1.44 MB floppy",
            3 => "2.88 MB floppy",
            4 => "hard disk",
            _ => "unknown",
        }
    }
}

/// The entries of the disc's boot catalog, or `None` if it names one that is missing or damaged.
pub(crate) fn boot_entries(disc: &Disc, volume: &Volume) -> io::Result<Option<Vec<BootEntry>>> {
    let Some(first) = volume.boot_catalog else { return Ok(Some(Vec::new())) };
    let mut catalog = Vec::new();
    for address in first..first.saturating_add(MAX_CATALOG_BLOCKS) {
        catalog.extend(read_block(disc, address)?.into_iter().flatten());
    }
    Ok(parse_catalog(&catalog))
}

fn parse_catalog(catalog: &[u8]) -> Option<Vec<BootEntry>> {
    let mut records = catalog.chunks_exact(ENTRY_LEN).filter(|entry| entry[0] != EXTENSION_ENTRY);
    let validation = records.next().filter(|entry| is_validation_entry(entry))?;
    let mut entries = vec![BootEntry::parse(validation[PLATFORM_ID], records.next()?)];

    while let Some(header @ [SECTION_HEADER | FINAL_SECTION_HEADER, ..]) = records.next() {
        let section = records.by_ref().take(usize::from(le_u16(header, SECTION_ENTRY_COUNT)));
        entries.extend(section.map(|entry| BootEntry::parse(header[PLATFORM_ID], entry)));
        if header[0] == FINAL_SECTION_HEADER {
            break;
        }
    }
    Some(entries)
}

/// The checksum is not checked, as SeaBIOS boots a disc whose checksum is wrong.
fn is_validation_entry(entry: &[u8]) -> bool {
    entry[0] == VALIDATION_ENTRY && entry.ends_with(VALIDATION_KEY)
}
