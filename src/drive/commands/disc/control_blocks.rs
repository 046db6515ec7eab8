//! A DVD+R's disc control blocks (DVD+R 4.15, in the layout of ECMA-349).

use std::ops::Range;

use crate::disc::dvd::{DATA_START, ECC_BLOCK_SECTORS};
use crate::disc::recording::DiscMetadata;
use crate::disc::{BLOCK_LEN, Disc, Lba};
use crate::drive::commands::call::Call;
use crate::scsi::{Field, Reply, Sense};

pub(crate) const LEN: usize = ECC_BLOCK_SECTORS as usize * BLOCK_LEN;

const ADDRESS: Field = Field::bytes(2, 5);
const SESSION: Field = Field::byte(6);
const SESSION_BLOCK: u32 = u32::from_be_bytes(*b"SDC\0");
/// The identifier as table 14 misprints it.
const SESSION_BLOCK_MISPRINTED: u32 = u32::from_be_bytes(*b"SDB\0");
const LIST_OF_BLOCKS: u32 = u32::MAX;

const DRIVE_ID_LEN: usize = 32;
const ITEMS_OFFSET: usize = 128;
const ITEM_LEN: usize = 16;

pub(crate) fn read(vendor: &str, disc: &Disc, call: &Call<'_>) -> Result<Reply, Sense> {
    let sessions = disc.with_metadata(DiscMetadata::fragments).unwrap_or_default();
    let head = |descriptor: u32, actions: u32| {
        Reply::new().u32(descriptor).u32(actions).text(vendor, DRIVE_ID_LEN)
    };
    match call.cdb.get(ADDRESS) as u32 {
        LIST_OF_BLOCKS => {
            let readable =
                Reply::new().u32(SESSION_BLOCK).cut_to(if sessions.is_empty() { 0 } else { 4 });
            let counts = [0, u8::from(!sessions.is_empty()), 0, 0];
            Ok(head(LIST_OF_BLOCKS, 0).bytes(&counts).append(readable))
        }
        SESSION_BLOCK | SESSION_BLOCK_MISPRINTED => {
            // A drive that does not know the block may not record, format or overwrite it.
            const ACTIONS: u32 = 0x0d;

            let number = call.cdb.u8(SESSION);
            let sessions = sessions.get(..number.into()).and_then(<[_]>::split_last);
            let (own, earlier) = sessions.ok_or(SESSION.invalid())?;
            let head = head(SESSION_BLOCK, ACTIONS).u16(number.into()).zeros_up_to(ITEMS_OFFSET);
            Ok(head.append(items(own, earlier)).zeros_up_to(LEN))
        }
        _ => Err(ADDRESS.invalid()),
    }
}

/// The session's fragments and then the sessions before it, each with the newest first.
fn items(own: &[Range<Lba>], earlier: &[Vec<Range<Lba>>]) -> Reply {
    let item = |tag: &[u8], number: usize, start: Lba, end: Lba| {
        let physical = |lba: Lba| DATA_START + lba.sectors_after(Lba::ZERO);
        let reply = Reply::new().bytes(tag).u16(number as u16);
        reply.u24(physical(start)).u24(physical(end - 1)).zeros_up_to(ITEM_LEN)
    };
    let first = 1 + earlier.iter().map(Vec::len).sum::<usize>();
    let fragments = own.iter().enumerate().rev();
    let fragments = fragments.map(|(index, own)| item(b"FRG", first + index, own.start, own.end));
    let sessions = earlier.iter().enumerate().rev().filter_map(|(index, fragments)| {
        Some(item(b"PRS", index + 1, fragments.first()?.start, fragments.last()?.end))
    });
    fragments.chain(sessions).collect()
}
