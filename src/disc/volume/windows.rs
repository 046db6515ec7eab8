//! Recognises the discs of Windows Setup and Windows PE, which have no virtio drivers.

use std::io;
use std::ops::Range;

use super::{Block, BootEntry, FIRST_DESCRIPTOR, read_block};
use crate::disc::Disc;

const PUBLISHER: Range<usize> = 318..446;
const APPLICATION: Range<usize> = 574..702;
const CREATION_YEAR: Range<usize> = 813..817;
/// Microsoft's mastering tools, in the application identifier.
const TOOLS: [&[u8]; 2] = [b"CDIMAGE ", b"OSCDIMG "];
/// Each message of Windows' BIOS boot image begins with this. A remastered disc keeps that image.
const BOOT_MESSAGE: &[u8] = b"CDBOOT:";
const BOOT_IMAGE_BLOCKS: u32 = 2;
/// The volume names of Windows 7 and Server 2008 R2 begin so, also on discs that were made later.
const WINDOWS_7: [&str; 2] = ["GRM", "GSP1RM"];
/// Windows 8 came out then, with the first xHCI driver.
const FIRST_XHCI_YEAR: &[u8] = b"2012";

#[derive(Clone, Copy, Debug)]
pub(crate) struct WindowsSetup {
    pub(crate) has_xhci_driver: bool,
}

pub(super) fn recognise(
    disc: &Disc,
    name: Option<&str>,
    entries: &[BootEntry],
) -> io::Result<Option<WindowsSetup>> {
    let Some(first) = entries.iter().find(|entry| entry.is_bootable) else { return Ok(None) };
    let Some(primary) = read_block(disc, FIRST_DESCRIPTOR)? else { return Ok(None) };
    let mut boot_image = Vec::new();
    for block in (0..BOOT_IMAGE_BLOCKS).filter(|_| first.boots_bios()) {
        boot_image
            .extend(read_block(disc, first.address.saturating_add(block))?.into_iter().flatten());
    }
    if !is_from_microsoft(&primary) && !contains(&boot_image, BOOT_MESSAGE) {
        return Ok(None);
    }
    let is_old = (&b"1990"[..]..FIRST_XHCI_YEAR).contains(&&primary[CREATION_YEAR])
        || contains(&boot_image, b"NTLDR")
        || name.is_some_and(|name| WINDOWS_7.iter().any(|start| name.starts_with(start)));
    Ok(Some(WindowsSetup { has_xhci_driver: !is_old }))
}

fn is_from_microsoft(primary: &Block) -> bool {
    primary[PUBLISHER].to_ascii_uppercase().starts_with(b"MICROSOFT CORPORATION")
        || TOOLS.iter().any(|tool| primary[APPLICATION].starts_with(tool))
}

fn contains(bytes: &[u8], text: &[u8]) -> bool {
    bytes.windows(text.len()).any(|window| window == text)
}
