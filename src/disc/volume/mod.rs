//! What a data disc says about itself: ISO 9660 (ECMA-119) and UDF (ECMA-167) volume descriptors.

mod boot_loader;
mod el_torito;
mod fat;
mod root;
#[cfg(feature = "backend")]
mod windows;

use std::io;
use std::ops::Range;

use crate::disc::binary::{le_u16, le_u32};
use crate::disc::{BLOCK_LEN, Disc, Lba, Session};
pub(crate) use boot_loader::BootLoader;
#[cfg(feature = "backend")]
pub(crate) use boot_loader::{Architecture, Firmware};
#[cfg(feature = "backend")]
pub(crate) use el_torito::BootEntry;
pub(crate) use el_torito::boot_entries;
pub(crate) use root::RootDirectory;
#[cfg(feature = "backend")]
pub(crate) use windows::WindowsSetup;

type Block = [u8; BLOCK_LEN];

pub(crate) const FIRST_DESCRIPTOR: u32 = 16;
/// Real discs have few descriptors. This limit keeps a crafted disc from being read to its end.
const MAX_DESCRIPTORS: u32 = 64;
const STANDARD_ID: Range<usize> = 1..6;

const BOOT_RECORD: u8 = 0;
const EL_TORITO_ID: &[u8] = b"EL TORITO SPECIFICATION";
const BOOT_SYSTEM_ID: usize = 7;
const BOOT_CATALOG: usize = 71;

const PRIMARY_VOLUME: u8 = 1;
const VOLUME_ID: Range<usize> = 40..72;
const VOLUME_SPACE_SIZE: usize = 80;
const LOGICAL_BLOCK_SIZE: usize = 128;

const UDF_ANCHOR_BLOCK: u32 = 256;
const UDF_ANCHOR_TAG: u16 = 2;
const UDF_MAIN_SEQUENCE: usize = 20;
const UDF_LOGICAL_VOLUME_TAG: u16 = 6;
const UDF_LOGICAL_VOLUME_ID: Range<usize> = 84..212;

/// Facts that are read once when a disc is opened, so that a drive never waits for them.
#[derive(Debug, Default)]
pub(super) struct Summary {
    #[cfg(feature = "backend")]
    pub(super) name: Option<String>,
    #[cfg(feature = "backend")]
    pub(super) windows_setup: Option<WindowsSetup>,
    pub(super) boot_loaders: Vec<BootLoader>,
}

impl Summary {
    pub(super) fn read(disc: &Disc) -> io::Result<Self> {
        let volume = Volume::read(disc)?;
        let entries = boot_entries(disc, &volume)?.unwrap_or_default();
        let catalog = volume.boot_catalog.map(|address| Lba::ZERO + address);
        Ok(Self {
            #[cfg(feature = "backend")]
            windows_setup: windows::recognise(disc, volume.name.as_deref(), &entries)?,
            #[cfg(feature = "backend")]
            name: volume.name,
            boot_loaders: boot_loader::find(disc, catalog, &entries)?,
        })
    }
}

#[derive(Debug, Default)]
pub(crate) struct Volume {
    has_iso_9660: bool,
    has_udf: bool,
    pub(crate) name: Option<String>,
    /// The size in bytes that the ISO 9660 volume claims.
    pub(crate) declared_len: Option<u64>,
    /// The block of the El Torito boot catalog.
    boot_catalog: Option<u32>,
}

impl Volume {
    pub(crate) fn read(disc: &Disc) -> io::Result<Self> {
        let mut volume = Self::default();
        // As guests do, look at the newest session that has data.
        let track = disc.sessions().iter().rev().find_map(Session::first_data_track);
        let first =
            track.map_or(0, |track| track.start.sectors_after(Lba::ZERO)) + FIRST_DESCRIPTOR;
        for address in first..first + MAX_DESCRIPTORS {
            let Some(block) = read_block(disc, address)? else { break };
            match &block[STANDARD_ID] {
                b"CD001" => volume.take_iso_9660(&block),
                b"NSR02" | b"NSR03" => volume.has_udf = true,
                b"BEA01" | b"BOOT2" | b"TEA01" => {}
                _ => break,
            }
        }
        if volume.has_udf && volume.name.is_none() {
            volume.name = udf_name(disc)?;
        }
        Ok(volume)
    }

    pub(crate) fn file_systems(&self) -> Vec<&'static str> {
        let all = [("ISO 9660", self.has_iso_9660), ("UDF", self.has_udf)];
        all.into_iter().filter_map(|(name, is_present)| is_present.then_some(name)).collect()
    }

    fn take_iso_9660(&mut self, block: &Block) {
        match block[0] {
            BOOT_RECORD if block[BOOT_SYSTEM_ID..].starts_with(EL_TORITO_ID) => {
                self.boot_catalog = Some(le_u32(block, BOOT_CATALOG));
            }
            PRIMARY_VOLUME if !self.has_iso_9660 => {
                self.has_iso_9660 = true;
                self.name = trimmed(&String::from_utf8_lossy(&block[VOLUME_ID]));
                let block_len = u64::from(le_u16(block, LOGICAL_BLOCK_SIZE));
                self.declared_len = Some(u64::from(le_u32(block, VOLUME_SPACE_SIZE)) * block_len);
            }
            _ => {}
        }
    }
}

fn udf_name(disc: &Disc) -> io::Result<Option<String>> {
    let anchor = read_block(disc, UDF_ANCHOR_BLOCK)?;
    let Some(anchor) = anchor.filter(|block| le_u16(block, 0) == UDF_ANCHOR_TAG) else {
        return Ok(None);
    };
    let first = le_u32(&anchor, UDF_MAIN_SEQUENCE);
    for address in first..first.saturating_add(MAX_DESCRIPTORS) {
        let Some(block) = read_block(disc, address)? else { break };
        if le_u16(&block, 0) == UDF_LOGICAL_VOLUME_TAG {
            return Ok(udf_string(&block[UDF_LOGICAL_VOLUME_ID]));
        }
    }
    Ok(None)
}

/// The first byte gives the bits to a character, and the last the length in use (UDF 2.1.3).
fn udf_string(field: &[u8]) -> Option<String> {
    let (&used, field) = field.split_last()?;
    let text: String = match field.get(..usize::from(used))?.split_first()? {
        (8, latin_1) => latin_1.iter().copied().map(char::from).collect(),
        (16, utf_16) => {
            let units = utf_16.chunks_exact(2).map(|unit| u16::from_be_bytes([unit[0], unit[1]]));
            String::from_utf16_lossy(&units.collect::<Vec<u16>>())
        }
        _ => return None,
    };
    trimmed(&text)
}

fn trimmed(name: &str) -> Option<String> {
    Some(name.trim_end_matches([' ', '\0']).to_owned()).filter(|name| !name.is_empty())
}

/// The block at an address that the image itself supplied, if the disc has it.
fn read_block(disc: &Disc, address: u32) -> io::Result<Option<Block>> {
    disc.read_block(Lba::ZERO + address)
}
