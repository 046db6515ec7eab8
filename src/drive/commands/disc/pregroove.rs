//! What a recordable CD says outside its sessions: the PMA and the ATIP (MMC-2 6.1.22.5 and 6).

use super::DiscParts;
use super::track_info::bounded_tracks;
use crate::disc::recording::{CD_LEAD_IN_START, DiscMetadata};
use crate::disc::subchannel::ADR_POSITION;
use crate::disc::{Disc, Lba, MediumKind, Msf};
use crate::drive::commands::fields::address;
use crate::scsi::{Reply, flags};

pub(crate) fn pma(parts: DiscParts<'_>, disc: &Disc) -> Reply {
    let entries = bounded_tracks(parts, disc).map(|(track, stop)| {
        Reply::new()
            .bytes(&[0, ADR_POSITION << 4 | track.control, 0, track.number])
            .bytes(&Msf::from(stop).to_bytes())
            .append(address(track.start, true))
    });
    Reply::new().zeros(2).append(entries.collect())
}

/// Table 150.
pub(crate) fn atip(metadata: &DiscMetadata) -> Reply {
    const ALWAYS_SET: u8 = 1 << 7;
    const MIDDLE_WRITING_POWER: u8 = 4 << 4;
    const REFERENCE_SPEED_2X: u8 = 1;
    const UNRESTRICTED_USE: u8 = 1 << 6;
    const REWRITABLE: u8 = 1 << 6;
    const BODY_LEN: usize = 26;

    let is_rewritable = metadata.medium == MediumKind::CdRw;
    Reply::new()
        .zeros(2)
        .u8(ALWAYS_SET | MIDDLE_WRITING_POWER | flags([(REFERENCE_SPEED_2X, is_rewritable)]))
        .u8(UNRESTRICTED_USE)
        .u8(ALWAYS_SET | flags([(REWRITABLE, is_rewritable)]))
        .append(address(CD_LEAD_IN_START, true))
        .append(address(Lba::ZERO + metadata.capacity(), true))
        .zeros_up_to(BODY_LEN)
}
