//! READ SUB-CHANNEL (MMC-2 6.1.21).

use crate::disc::subchannel::{ADR_ISRC, ADR_POSITION};
use crate::disc::{Disc, Lba, Msf, Session, TrackNumber};
use crate::drive::audio::{PlayEnd, PlayState, Player, Reporter};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::fields::address;
use crate::drive::commands::layout::Layout;
use crate::drive::model::{Feature, Model};
use crate::drive::pickup::Pickup;
use crate::scsi::{Field, Reply, Sense};

const MSF: Field = Field::bit(1, 1);
const WANTS_Q: Field = Field::bit(2, 6);
const FORMAT: Field = Field::byte(3);
const TRACK: Field = Field::byte(6);

pub(crate) const READ_SUBCHANNEL_CDB: Layout =
    &[("msf", MSF), ("subq", WANTS_Q), ("format", FORMAT), ("track", TRACK)];

const POSITION: u8 = 1;
const CATALOG: u8 = 2;
const ISRC: u8 = 3;
const CODE_REPLY_LEN: usize = 20;
const CANNOT_PLAY: u8 = 0x00;
const NO_AUDIO_STATUS: u8 = 0x15;
/// The length of the reply up to and including the audio status.
const STATUS_END: usize = 2;

pub(crate) fn read_subchannel(
    model: &Model,
    player: &mut Player,
    pickup: &Pickup,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    let data = match call.cdb.u8(FORMAT) {
        _ if !call.cdb.flag(WANTS_Q) => Reply::new(),
        POSITION => position(disc, pickup.position(), call.cdb.flag(MSF))?,
        CATALOG => with_code(
            Reply::new().u8(CATALOG).zeros(3),
            disc.catalog().as_ref().map(|code| &code.0[..]),
        ),
        ISRC => {
            let track = disc.track(TrackNumber(call.cdb.u8(TRACK))).ok_or(TRACK.invalid())?;
            let head = Reply::new()
                .u8(ISRC)
                .u8(ADR_ISRC << 4 | track.control())
                .u8(track.number.0)
                .zeros(1);
            with_code(head, track.isrc.as_ref().map(|code| &code.0[..]))
        }
        _ => return Err(FORMAT.invalid()),
    };
    let end = player.unreported_end(Reporter::ReadSubchannel);
    if call.length >= STATUS_END {
        player.mark_end_reported(Reporter::ReadSubchannel);
    }
    let status = audio_status(player.state(), end).unwrap_or(NO_AUDIO_STATUS);
    let status = if model.offers(Feature::AudioPlay) { status } else { CANNOT_PLAY };
    Ok(Action::Reply(Reply::new().zeros(1).u8(status).sized_u16(data)))
}

/// The audio status (table 131). `end` is the end of a play that has not been reported yet.
pub(crate) fn audio_status(state: PlayState, end: Option<PlayEnd>) -> Option<u8> {
    match (state, end) {
        (PlayState::Playing | PlayState::Scanning, _) => Some(0x11),
        (PlayState::Paused, _) => Some(0x12),
        (_, Some(PlayEnd::Completed)) => Some(0x13),
        (_, Some(PlayEnd::Failed)) => Some(0x14),
        (_, Some(PlayEnd::Stopped) | None) => None,
    }
}

fn position(disc: &Disc, lba: Lba, as_msf: bool) -> Result<Reply, Sense> {
    let track = disc.track_at(lba).or(disc.sessions().last().map(Session::last_track));
    let track = track.ok_or(Sense::INCOMPATIBLE_FORMAT)?;
    // In a pre-gap the address is negative, and the time counts down.
    let relative = match as_msf {
        true => {
            Reply::new().zeros(1).bytes(&Msf::lasting(lba.sectors_after(track.start)).to_bytes())
        }
        false => Reply::new().bytes(&(lba.0 - track.start.0).to_be_bytes()),
    };
    Ok(Reply::new()
        .u8(POSITION)
        .u8(ADR_POSITION << 4 | track.control())
        .u8(track.number.0)
        .u8(track.index_at(lba))
        .append(address(lba, as_msf))
        .append(relative))
}

fn with_code(head: Reply, code: Option<&[u8]>) -> Reply {
    const VALID: u8 = 0x80;

    let reply = match code {
        Some(code) => head.u8(VALID).bytes(code),
        None => head,
    };
    reply.zeros_up_to(CODE_REPLY_LEN)
}
