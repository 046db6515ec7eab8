//! Runs a command: the checks that all share, and then its handler from the table.

mod av;
mod buffer;
mod configuration;
mod control_blocks;
mod description;
mod diagnostics;
mod disc_info;
mod draft;
mod dvd;
mod event_status;
mod format;
mod identify;
mod keys;
mod layouts;
mod log;
mod mechanism;
mod mode;
mod play;
mod pregroove;
mod read;
mod read_cd;
mod reserve;
mod session;
mod speed;
mod status;
mod subchannel;
mod table;
mod toc;
mod track_info;
mod write;

use super::fault::{Aftermath, Subject};
use super::pending::Awaited;
use super::power::Condition;
use super::recorder::Change;
use super::transfer::Transfer;
use super::{Completion, Drive, Outcome, Profile, Request, Response};
use crate::disc::BLOCK_LEN;
use crate::scsi::{Cdb, Field, Reply, Sense, Status};
use table::{Command, Data, Handler};

pub use description::opcodes_named;
pub(crate) use description::{Description, describe};
pub(super) use event_status::{event_response, has_event};
pub(super) use session::MAX_CUE_SHEET_LEN;

/// What a handler is given.
struct Call<'a> {
    cdb: Cdb,
    /// The allocation length or parameter list length, where the CDB has one.
    length: usize,
    /// The data-out of a command that takes some: `length` bytes, or all if the handler counts.
    parameters: &'a [u8],
}

/// What a handler has decided.
enum Action {
    Good,
    Reply(Reply),
    Transfer(Transfer),
    /// A transfer from where the pickup is, which disturbs nothing.
    Glance(Transfer),
    Wait(Awaited),
    Record(Box<Change>),
}

type Handled = Result<Action, Sense>;

pub(super) fn dispatch(drive: &mut Drive, request: Request<'_>) -> Outcome {
    drive.faults.latest.clear();
    match subject(drive, request).and_then(|subject| drive.strike_arrival(&subject)) {
        Some(stall) => drive.hold(request, stall),
        None => execute(drive, request),
    }
}

/// Rules do not count a command that only collects an attention.
fn subject(drive: &Drive, request: Request<'_>) -> Option<Subject> {
    drive
        .subject(request.cdb)
        .filter(|_| drive.attentions.is_empty() || passes_attention(table::find(request.cdb)))
}

fn passes_attention(command: Option<&Command>) -> bool {
    command.is_some_and(|command| command.passes_attention)
}

pub(super) fn execute(drive: &mut Drive, request: Request<'_>) -> Outcome {
    let (command, mut after) = (table::find(request.cdb), None);
    let outcome = run(drive, command, request, &mut after).unwrap_or_else(|sense| {
        let name = command.map_or("an unknown command", |command| command.name);
        ::log::debug!("{name} {:02x?} failed with {sense}", request.cdb);
        Outcome::Ready(Response::without_data(Completion::failed(sense)))
    });
    drive.held_sense = None;
    if drive.faults.latest.is_empty()
        && after.as_ref().is_none_or(|after| after.distortion.sense.is_none())
    {
        return outcome;
    }
    let mut after = after.unwrap_or_default();
    after.distortion.firings.clone_from(&drive.faults.latest);
    let distortion = Some(Box::new(after.distortion));
    let outcome = match outcome {
        Outcome::Ready(response) => Outcome::Ready(response.distorted(distortion)),
        Outcome::Pending => {
            if let Some(pending) = drive.pending.last_mut() {
                pending.distortion = distortion;
            }
            Outcome::Pending
        }
    };
    if after.removes_disc {
        drive.pickup.loses_disc_at.get_or_insert(drive.pickup.free_at);
        drive.lose_disc_if_due();
    }
    outcome
}

fn run(
    drive: &mut Drive,
    command: Option<&Command>,
    request: Request<'_>,
    after: &mut Option<Aftermath>,
) -> Result<Outcome, Sense> {
    let subject = subject(drive, request);
    if let Some(refusal) = subject.as_ref().and_then(|subject| drive.strike_start(subject)) {
        return Ok(Outcome::Ready(Response::without_data(refusal)));
    }
    if !passes_attention(command) {
        drive.attentions.take().map_or(Ok(()), Err)?;
    }
    let command =
        command.filter(|command| is_offered(drive, command)).ok_or(Sense::INVALID_OPCODE)?;
    if drive.config.model.is_atapi {
        check_packet(command, request.cdb)?;
    }
    let Some(call) = parse(command, request)? else {
        return Ok(Outcome::Ready(Response::without_data(Completion::OVERRUN)));
    };
    if drive.is_reserved_for_other() && !command.passes_reservation {
        let conflict = Completion::with_status(Status::ReservationConflict);
        return Ok(Outcome::Ready(Response::without_data(conflict)));
    }

    if drive.power.condition == Condition::Sleep && !command.passes_attention {
        return Err(Sense::LOW_POWER_CONDITION);
    }

    let (origin, prediction) = (drive.position, drive.due_prediction());
    let mut action = handle(drive, command, &call)?;
    let moves_pickup = command.stops_play && !matches!(action, Action::Glance(_));
    let turns_disc = moves_pickup && matches!(command.handler, Handler::Medium(_));
    if moves_pickup {
        drive.stop_play();
    }
    if turns_disc {
        drive.wake();
    }
    let mut read = match &mut action {
        Action::Transfer(transfer) => Some(transfer),
        Action::Record(change) => change.verification.as_mut(),
        _ => None,
    };
    if let Some(subject) = subject {
        *after = Some(drive.strike_success(subject, read.as_deref_mut()));
    }
    let will_succeed = read.as_deref().and_then(Transfer::shortfall).is_none();
    let sectors = read.map_or(drive.position..drive.position, |read| read.sectors());
    if turns_disc {
        drive.fetch_deferred_disc();
    }
    let done = match &action {
        Action::Record(change) => drive.schedule_change(change),
        _ if turns_disc => {
            let done = drive.schedule(origin, sectors.clone());
            // A stream has begun by now, so its command cannot be sent again.
            if call.parameters.is_empty() {
                drive.check_time_out(call.cdb, done).inspect_err(|_| drive.position = origin)?;
            }
            done
        }
        _ => drive.now,
    };
    drive
        .log
        .reading
        .count_bytes(u64::from(sectors.end.sectors_after(sectors.start)) * BLOCK_LEN as u64);
    if let Some(sense) = prediction.filter(|_| will_succeed && !command.passes_attention) {
        let reported = &mut after.get_or_insert_default().distortion.sense;
        if reported.get_or_insert(sense) == &sense {
            drive.count_prediction();
        }
    }
    let response = match action {
        Action::Good => Response::without_data(Completion {
            data_out_len: call.parameters.len(),
            ..Completion::GOOD
        }),
        Action::Reply(reply) => Response::reply(reply.cut_to(call.length)),
        Action::Transfer(transfer) | Action::Glance(transfer) => Response::sectors(transfer),
        Action::Wait(awaited) => return Ok(drive.wait_for(request.task, awaited)),
        Action::Record(change) => Response::change(change),
    };
    Ok(drive.respond_at(request.task, done, response))
}

/// Twelve bytes, of which the control byte and all after it are zero (MMC-2 B.2.5).
fn check_packet(command: &Command, packet: &[u8]) -> Result<(), Sense> {
    const PACKET_LEN: u8 = 12;

    let packet = Cdb::new(packet.get(..PACKET_LEN.into()).ok_or(Sense::INVALID_FIELD_IN_CDB)?);
    (command.cdb_len - 1..PACKET_LEN).try_for_each(|byte| packet.require_zero(Field::byte(byte)))
}

fn is_offered(drive: &Drive, command: &Command) -> bool {
    let model = &drive.config.model;
    command.features.iter().any(|&feature| model.offers(feature))
        && (command.is_in_draft || !model.follows_draft)
        && (command.is_in_atapi || !model.is_atapi)
}

fn handle(drive: &mut Drive, command: &Command, call: &Call<'_>) -> Handled {
    let handler = match command.handler {
        Handler::Unit(handler) => return handler(drive, call),
        Handler::Medium(handler) => handler,
    };
    let disc = drive.ready_disc()?;
    let (model, profile) = (&drive.config.model, Some(Profile::of(disc.kind())));
    match command.features.iter().any(|&feature| feature.suits(profile) && model.offers(feature)) {
        true => handler(drive, &disc, call),
        false if command.features[0].is_for_recording() && command.stops_play => {
            Err(Sense::CANNOT_WRITE_MEDIUM)
        }
        // The draft has this for a DVD command on a CD (6.1.17).
        false if model.follows_draft && disc.is_cd() => Err(Sense::INVALID_OPCODE),
        false => Err(Sense::INCOMPATIBLE_FORMAT),
    }
}

/// `None` if the request holds less data than its CDB announces.
fn parse<'a>(command: &Command, request: Request<'a>) -> Result<Option<Call<'a>>, Sense> {
    let cdb = request.cdb.get(..command.cdb_len.into()).ok_or(Sense::INVALID_FIELD_IN_CDB)?;
    let cdb = Cdb::new(cdb);
    let naca_flag_and_link = Field::bits(command.cdb_len - 1, 2, 0);
    cdb.require_zero(naca_flag_and_link)?;

    let length = match command.data {
        Data::None | Data::InCounted | Data::OutCounted => usize::MAX,
        Data::In(field) | Data::Out(field) => cdb.get(field) as usize,
    };
    let parameters = match command.data {
        Data::Out(_) => request.data_out.get(..length),
        Data::OutCounted => Some(request.data_out),
        _ => Some(&[][..]),
    };
    Ok(parameters.map(|parameters| Call { cdb, length, parameters }))
}

/// Answers a command that names a drive's target, but a LUN other than the drive's (SAM-3 5.9.4).
pub(crate) fn answer_for_missing_lun(request: Request<'_>) -> Response {
    let answer = || {
        let command = table::find(request.cdb).ok_or(Sense::LUN_NOT_SUPPORTED)?;
        let handler = command.without_unit.ok_or(Sense::LUN_NOT_SUPPORTED)?;
        let call = parse(command, request)?.ok_or(Sense::LUN_NOT_SUPPORTED)?;
        Ok(Response::reply(handler(&call)?.cut_to(call.length)))
    };
    answer().unwrap_or_else(|sense| Response::without_data(Completion::failed(sense)))
}
