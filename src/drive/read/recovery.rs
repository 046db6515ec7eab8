//! What a read makes of damaged sectors, as mode page 01h or 07h asks (MMC-2 table 234).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::transfer::{Damage, Transfer};
use crate::disc::Lba;
use crate::drive::unit::Counters;
use crate::drive::unit::mode::{ModeValues, Recovery};
use crate::scsi::Sense;

/// How hard a scratched sector is to read. Mode page 01h says how hard the drive tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum Depth {
    /// It reads after this many retries.
    Retries(u8),
    /// A data sector's own error correction repairs it. Audio has none.
    Correctable,
    /// Nothing helps.
    Unreadable,
}

/// Marks or cuts `transfer`, and counts the retries and corrections.
pub(crate) fn apply_scratches(
    transfer: &mut Transfer,
    scratches: &[(Range<Lba>, Depth)],
    mode: &ModeValues,
    counters: &mut Counters,
) {
    let recovery = if transfer.is_verification() { mode.verifying } else { mode.reading };
    let recovery = if transfer.is_from_cd() { recovery } else { recovery.for_dvd() };
    let end = transfer.sectors().end;
    let (mut lost, mut recovered) = (Vec::new(), Vec::new());
    for (sectors, depth) in scratches.iter().filter(|(sectors, _)| sectors.start < end) {
        let can_correct = !recovery.has(Recovery::DISABLE_CORRECTION) && !transfer.is_audio();
        let result = recover(*depth, can_correct, recovery.retries);
        let count = sectors.end.min(end).sectors_after(sectors.start);
        match depth {
            _ if result.is_err() => counters.count_retries(recovery.retries.into()),
            Depth::Retries(needed) => counters.count_reread(count, *needed),
            _ => counters.count_corrected(count),
        }
        if result != Ok(Sense::RECOVERED_WITH_RETRIES) {
            transfer.damage.push(Damage { sectors: sectors.clone(), is_corrected: result.is_ok() });
        }
        match result {
            Ok(sense) => {
                recovered.extend([sectors.start, sectors.end.min(end) - 1].map(|lba| (lba, sense)))
            }
            Err(sense) => lost.push((sectors.start, sense)),
        }
    }
    // A ripper that asks for C2 pointers judges the samples itself.
    if transfer.is_streaming || (transfer.is_audio() && transfer.has_error_flags()) {
        return;
    }

    let address = |&(lba, _): &(Lba, Sense)| lba;
    let first_lost = lost.into_iter().min_by_key(address);
    let first_recovered = recovered.iter().copied().min_by_key(address);
    let last_recovered = recovered.into_iter().max_by_key(address);
    let stops = [
        first_lost.filter(|_| !recovery.has(Recovery::READ_CONTINUOUS)),
        first_recovered.filter(|_| recovery.has(Recovery::STOP_ON_ERROR)),
    ];
    if let Some((lba, sense)) = stops.into_iter().flatten().min_by_key(address) {
        transfer
            .cut(lba + u32::from(recovery.has(Recovery::TRANSFER_BLOCK)), sense.at_sector(lba.0));
    } else if let Some((lba, sense)) =
        first_lost.or(last_recovered.filter(|_| recovery.has(Recovery::POST_ERROR)))
    {
        transfer.cut(end, sense.at_sector(lba.0));
    }
}

/// How the data was recovered, or why it was not.
fn recover(depth: Depth, can_correct: bool, retries: u8) -> Result<Sense, Sense> {
    match depth {
        Depth::Retries(needed) if needed <= retries => Ok(Sense::RECOVERED_WITH_RETRIES),
        Depth::Retries(_) => Err(Sense::RETRIES_EXHAUSTED),
        Depth::Correctable if can_correct => Ok(Sense::RECOVERED_WITH_CORRECTION),
        Depth::Correctable => Err(Sense::CIRC_UNRECOVERED),
        Depth::Unreadable => Err(Sense::UNRECOVERED_READ_ERROR),
    }
}
