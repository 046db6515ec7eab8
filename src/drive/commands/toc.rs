//! READ TOC/PMA/ATIP (MMC-2 6.1.22). A DVD has no table of contents, so one is made up for it.

use super::{Action, Call, Handled, draft};
use crate::disc::subchannel::ADR_POSITION;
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
const CD_TEXT: u8 = 5;

pub(super) fn read_toc(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    draft::require_cd(drive, disc)?;
    let format =
        if call.cdb.flag(FORMAT) || drive.config.model.follows_draft { FORMAT } else { OLD_FORMAT };
    let (first, as_msf) = (call.cdb.u8(TRACK_OR_SESSION), call.cdb.flag(MSF));
    let body = match call.cdb.u8(format) {
        TRACKS => tracks(disc, TrackNumber(first), as_msf)?,
        SESSION_INFO => session_info(disc, as_msf),
        FULL_TOC if disc.is_cd() => full_toc(disc, SessionNumber(first))?,
        CD_TEXT if disc.is_cd() => Reply::new().zeros(2).bytes(disc.text().bytes()),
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

fn descriptor(track: &Track, number: TrackNumber, lba: Lba, as_msf: bool) -> Reply {
    let reply = Reply::new().zeros(1).u8(ADR_POSITION << 4 | track.control()).u8(number.0).zeros(1);
    reply.append(address(lba, as_msf))
}

/// Four bytes, in the form that a command's MSF bit chose (4.1.1).
pub(super) fn address(lba: Lba, as_msf: bool) -> Reply {
    match as_msf {
        true => Reply::new().zeros(1).bytes(&Msf::from(lba).to_bytes()),
        false => Reply::new().bytes(&lba.to_be_bytes()),
    }
}

fn full_toc(disc: &Disc, from: SessionNumber) -> Result<Reply, Sense> {
    if from > disc.last_session().number {
        return Err(TRACK_OR_SESSION.invalid());
    }
    let sessions = disc.sessions().iter().filter(|session| session.number >= from);
    let entries = sessions.map(|session| lead_in(session).append(pointers(disc, session)));
    Ok(session_range(disc).append(entries.collect()))
}

/// The Q sub-channel entries of a session's lead-in (table 146).
fn lead_in(session: &Session) -> Reply {
    const FIRST_TRACK_POINT: u8 = 0xa0;
    const LAST_TRACK_POINT: u8 = 0xa1;
    const LEAD_OUT_POINT: u8 = 0xa2;

    let entry = |track: &Track, point: u8, value: [u8; 3]| {
        entry(session, ADR_POSITION << 4 | track.control(), point, [0; 4], value)
    };
    let (first, last) = (session.first_track(), session.last_track());
    let starts = session.tracks.iter().map(|t| entry(t, t.number.0, Msf::from(t.start).to_bytes()));
    entry(first, FIRST_TRACK_POINT, [first.number.0, session.format(), 0])
        .append(entry(last, LAST_TRACK_POINT, [last.number.0, 0, 0]))
        .append(entry(last, LEAD_OUT_POINT, Msf::from(session.lead_out()).to_bytes()))
        .append(starts.collect())
}

/// The entries that lead from a session to the next, if there is one.
fn pointers(disc: &Disc, session: &Session) -> Reply {
    const ADR_POINTER: u8 = 5;
    const NEXT_SESSION_POINT: u8 = 0xb0;
    const FIRST_LEAD_IN_POINT: u8 = 0xc0;
    const FIRST_LEAD_IN: [u8; 3] = [95, 0, 0];

    let Some(next) = disc.sessions().get(usize::from(session.number.0)) else {
        return Reply::new();
    };
    let adr_and_control = ADR_POINTER << 4 | session.last_track().control();
    let is_first = session.number == SessionNumber::FIRST;
    let [minute, second, frame] = Msf::from(next.first_track().pregap_start()).to_bytes();
    let time_and_count = [minute, second, frame, 1 + u8::from(is_first)];
    let last_lead_out = Msf::from(disc.lead_out()).to_bytes();
    let to_next =
        entry(session, adr_and_control, NEXT_SESSION_POINT, time_and_count, last_lead_out);
    match is_first {
        true => to_next.append(entry(
            session,
            adr_and_control,
            FIRST_LEAD_IN_POINT,
            [0; 4],
            FIRST_LEAD_IN,
        )),
        false => to_next,
    }
}

fn entry(
    session: &Session,
    adr_and_control: u8,
    point: u8,
    own_time: [u8; 4],
    value: [u8; 3],
) -> Reply {
    const LEAD_IN_TRACK: u8 = 0;

    Reply::new()
        .bytes(&[session.number.0, adr_and_control, LEAD_IN_TRACK, point])
        .bytes(&own_time)
        .bytes(&value)
}
