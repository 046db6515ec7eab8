//! READ TOC/PMA/ATIP (MMC-2 6.1.22). A DVD has no table of contents, so one is made up for it.

use super::{DiscParts, pregroove};
use crate::disc::recording::CD_LEAD_IN_START;
use crate::disc::subchannel::{ADR_POINTER, ADR_POSITION, points};
use crate::disc::{Disc, Lba, Msf, Session, SessionNumber, Track, TrackNumber};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::draft;
use crate::drive::commands::fields::address;
use crate::drive::commands::layout::Layout;
use crate::drive::model::Quirk;
use crate::scsi::{Field, Reply, Sense};

const MSF: Field = Field::bit(1, 1);
const FORMAT: Field = Field::bits(2, 3, 0);
const TRACK_OR_SESSION: Field = Field::byte(6);
/// Where SFF-8020 had the format, and where Linux still puts it.
const OLD_FORMAT: Field = Field::bits(9, 7, 6);

pub(crate) const READ_TOC_CDB: Layout =
    &[("msf", MSF), ("format", FORMAT), ("track", TRACK_OR_SESSION), ("old_format", OLD_FORMAT)];

const TRACKS: u8 = 0;
const SESSION_INFO: u8 = 1;
const FULL_TOC: u8 = 2;
const PMA: u8 = 3;
const ATIP: u8 = 4;
const CD_TEXT: u8 = 5;

pub(crate) fn read_toc(parts: DiscParts<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    draft::require_cd(&parts.config.model, disc)?;
    let format = if call.cdb.flag(FORMAT) || parts.config.model.has(Quirk::IgnoresOldTocFormat) {
        FORMAT
    } else {
        OLD_FORMAT
    };
    let (first, as_msf) = (call.cdb.u8(TRACK_OR_SESSION), call.cdb.flag(MSF));
    let (closed, has_pregroove) = (&disc.as_pressed(), disc.is_cd() && disc.recording().is_some());
    let body = match call.cdb.u8(format) {
        PMA if has_pregroove => pregroove::pma(parts, disc),
        ATIP if has_pregroove => disc.with_metadata(pregroove::atip).unwrap_or_default(),
        _ if closed.sessions().is_empty() => return Err(format.invalid()),
        TRACKS => tracks(closed, TrackNumber(first), as_msf)?,
        SESSION_INFO => session_info(closed, as_msf),
        FULL_TOC if disc.is_cd() => full_toc(closed, &Room::on(disc), SessionNumber(first))?,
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

/// The addresses that the pointer entries of a lead-in report.
struct Room {
    first_lead_in: Msf,
    /// The pre-gap of a session that may yet be recorded.
    next_session: Option<Lba>,
    last_lead_out: Lba,
}

impl Room {
    fn on(disc: &Disc) -> Self {
        /// 95:00:00.
        const PRESSED_LEAD_IN_START: Lba = Lba(-22_650);

        let of_recordable = disc.with_metadata(|metadata| Self {
            first_lead_in: CD_LEAD_IN_START.into(),
            next_session: (!metadata.is_final).then(|| metadata.program_area()),
            last_lead_out: Lba::ZERO + metadata.capacity(),
        });
        let first_lead_in = PRESSED_LEAD_IN_START.into();
        of_recordable.unwrap_or(Self {
            first_lead_in,
            next_session: None,
            last_lead_out: disc.lead_out(),
        })
    }
}

fn full_toc(disc: &Disc, room: &Room, from: SessionNumber) -> Result<Reply, Sense> {
    if from > disc.last_session().number {
        return Err(TRACK_OR_SESSION.invalid());
    }
    let sessions = disc.sessions().iter().filter(|session| session.number >= from);
    let entries = sessions.map(|session| lead_in(session).append(pointers(disc, room, session)));
    Ok(session_range(disc).append(entries.collect()))
}

/// The Q sub-channel entries of a session's lead-in (table 146).
fn lead_in(session: &Session) -> Reply {
    let entry = |track: &Track, point: u8, value: [u8; 3]| {
        entry(session, ADR_POSITION << 4 | track.control(), point, [0; 4], value)
    };
    let (first, last) = (session.first_track(), session.last_track());
    let starts = session.tracks.iter().map(|t| entry(t, t.number.0, Msf::from(t.start).to_bytes()));
    entry(first, points::FIRST_TRACK, [first.number.0, session.format(), 0])
        .append(entry(last, points::LAST_TRACK, [last.number.0, 0, 0]))
        .append(entry(last, points::LEAD_OUT, Msf::from(session.lead_out()).to_bytes()))
        .append(starts.collect())
}

/// The entries that lead from a session to the next, if there is one.
fn pointers(disc: &Disc, room: &Room, session: &Session) -> Reply {
    let next = disc.sessions().get(usize::from(session.number.0));
    let Some(next) = next.map(|next| next.first_track().pregap_start()).or(room.next_session)
    else {
        return Reply::new();
    };
    let adr_and_control = ADR_POINTER << 4 | session.last_track().control();
    let is_first = session.number == SessionNumber::FIRST;
    let [minute, second, frame] = Msf::from(next).to_bytes();
    let time_and_count = [minute, second, frame, 1 + u8::from(is_first)];
    let last_lead_out = Msf::from(room.last_lead_out).to_bytes();
    let to_next =
        entry(session, adr_and_control, points::NEXT_SESSION, time_and_count, last_lead_out);
    match is_first {
        true => to_next.append(entry(
            session,
            adr_and_control,
            points::FIRST_LEAD_IN,
            [0; 4],
            room.first_lead_in.to_bytes(),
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
