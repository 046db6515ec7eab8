//! READ TOC/PMA/ATIP (MMC-2 6.1.22). A DVD has no table of contents, so one is made up for it.

use super::{Action, Call, Handled};
use crate::disc::{Disc, Lba, Msf, Session, SessionNumber, Track, TrackNumber};
use crate::drive::Drive;
use crate::scsi::{Field, Reply, Sense};

const MSF: Field = Field::bit(1, 1);
const FORMAT: Field = Field::bits(2, 3, 0);
const TRACK_OR_SESSION: Field = Field::byte(6);
/// Where SFF-8020 had the format, and where Linux still puts it.
const OLD_FORMAT: Field = Field::bits(9, 7, 6);

const TRACKS: u8 = 0;
const SESSION_INFO: u8 = 1;
const FULL_TOC: u8 = 2;

/// ADR 1 in the high nibble: the Q sub-channel holds a position.
const ADR_POSITION: u8 = 0x10;

pub(super) fn read_toc(_: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let format = if call.cdb.flag(FORMAT) { FORMAT } else { OLD_FORMAT };
    let (first, as_msf) = (call.cdb.u8(TRACK_OR_SESSION), call.cdb.flag(MSF));
    let body = match call.cdb.u8(format) {
        TRACKS => tracks(disc, TrackNumber(first), as_msf)?,
        SESSION_INFO => session_info(disc, as_msf),
        FULL_TOC if disc.is_cd() => full_toc(disc, SessionNumber(first))?,
        _ => return Err(format.invalid()),
    };
    Ok(Action::Reply(Reply::new().sized_u16(body)))
}

fn tracks(disc: &Disc, from: TrackNumber, as_msf: bool) -> Result<Reply, Sense> {
    let (first, last) = (disc.first_session().first_track(), disc.last_session().last_track());
    if from > last.number && from != TrackNumber::LEAD_OUT {
        return Err(TRACK_OR_SESSION.invalid());
    }
    let descriptors = disc
        .tracks()
        .filter(|(_, track)| track.number >= from)
        .map(|(_, track)| descriptor(track, track.number, track.start, as_msf));
    Ok(Reply::new()
        .u8(first.number.0)
        .u8(last.number.0)
        .append(descriptors.collect())
        .append(descriptor(last, TrackNumber::LEAD_OUT, disc.lead_out(), as_msf)))
}

fn session_info(disc: &Disc, as_msf: bool) -> Reply {
    let track = disc.last_session().first_track();
    session_range(disc).append(descriptor(track, track.number, track.start, as_msf))
}

fn session_range(disc: &Disc) -> Reply {
    Reply::new().u8(disc.first_session().number.0).u8(disc.last_session().number.0)
}

fn descriptor(track: &Track, number: TrackNumber, address: Lba, as_msf: bool) -> Reply {
    let reply = Reply::new().zeros(1).u8(ADR_POSITION | track.control()).u8(number.0).zeros(1);
    if as_msf {
        reply.zeros(1).bytes(&Msf::from(address).to_bytes())
    } else {
        reply.bytes(&address.to_be_bytes())
    }
}

fn full_toc(disc: &Disc, from: SessionNumber) -> Result<Reply, Sense> {
    if from > disc.last_session().number {
        return Err(TRACK_OR_SESSION.invalid());
    }
    let sessions = disc.sessions().iter().filter(|session| session.number >= from);
    Ok(session_range(disc).append(sessions.map(lead_in).collect()))
}

/// The Q sub-channel entries of a session's lead-in (table 146).
fn lead_in(session: &Session) -> Reply {
    const FIRST_TRACK_POINT: u8 = 0xa0;
    const LAST_TRACK_POINT: u8 = 0xa1;
    const LEAD_OUT_POINT: u8 = 0xa2;
    const CD_DA_OR_CD_ROM: u8 = 0x00;

    let entry = |track: &Track, point: u8, value: [u8; 3]| {
        Reply::new()
            .u8(session.number.0)
            .u8(ADR_POSITION | track.control())
            .zeros(1) // TNO
            .u8(point)
            .zeros(4) // the entry's own time, and ZERO
            .bytes(&value)
    };
    let (first, last) = (session.first_track(), session.last_track());
    let starts = session.tracks.iter().map(|t| entry(t, t.number.0, Msf::from(t.start).to_bytes()));
    entry(first, FIRST_TRACK_POINT, [first.number.0, CD_DA_OR_CD_ROM, 0])
        .append(entry(last, LAST_TRACK_POINT, [last.number.0, 0, 0]))
        .append(entry(last, LEAD_OUT_POINT, Msf::from(session.lead_out()).to_bytes()))
        .append(starts.collect())
}
