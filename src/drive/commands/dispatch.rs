//! Runs a command: the checks that all share, and then its handler from the table.

use std::ops::Range;

use super::table::{self, Command, Data, Handler};
use super::{Action, Call, Handled, identify, is_repeatable};
use crate::disc::{BLOCK_LEN, Lba};
use crate::drive::fault::{Aftermath, Subject};
use crate::drive::power::Condition;
use crate::drive::transfer::Transfer;
use crate::drive::{Completion, Drive, Outcome, Profile, Request, Response, Time};
use crate::scsi::{Cdb, Field, Sense, Status};

pub(in crate::drive) fn dispatch(drive: &mut Drive, request: Request<'_>) -> Outcome {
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

pub(in crate::drive) fn execute(drive: &mut Drive, request: Request<'_>) -> Outcome {
    let (command, mut after) = (table::find(request.cdb), None);
    drive.flushes.begin_command();
    let outcome = run(drive, command, request, &mut after).unwrap_or_else(|refusal| {
        if let Some(sense) = refusal.sense {
            let name = command.map_or("an unknown command", |command| command.name);
            log::debug!("{name} {:02x?} failed with {sense}", request.cdb);
        }
        Outcome::Ready(Response::without_data(refusal))
    });
    drive.held_sense = None;
    let outcome = drive.apply_aftermath(outcome, after);
    drive.await_flushes(request.task, outcome)
}

fn run(
    drive: &mut Drive,
    command: Option<&Command>,
    request: Request<'_>,
    after: &mut Option<Aftermath>,
) -> Result<Outcome, Completion> {
    // Once it has done something, it is too late to have the command sent again.
    if drive.is_task_set_full() && !is_repeatable(request.cdb) {
        return Err(Completion::with_status(Status::TaskSetFull));
    }
    let subject = subject(drive, request);
    if let Some(refusal) = subject.as_ref().and_then(|subject| drive.strike_start(subject)) {
        return Err(refusal);
    }
    let (command, call) = admit(drive, command, request)?;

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
    *after = subject.map(|subject| drive.strike_success(subject, action.read()));
    let read = action.read().map(|read| &*read);
    let will_succeed = read.and_then(Transfer::shortfall).is_none();
    let sectors = read.map_or(drive.position..drive.position, Transfer::sectors);
    if turns_disc {
        drive.fetch_deferred_disc();
    }
    let done = match &action {
        Action::Record(change) => drive.schedule_change(change),
        _ if turns_disc => schedule_read(drive, &call, origin, sectors.clone())?,
        _ => drive.now,
    };
    let count = sectors.end.sectors_after(sectors.start);
    drive.log.reading.count_bytes(u64::from(count) * BLOCK_LEN as u64);
    if let Some(sense) = prediction.filter(|_| will_succeed && !command.passes_attention) {
        drive.report_prediction(sense, after.get_or_insert_default());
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

/// The checks that come before any handler, in the order in which their refusals count.
fn admit<'a, 'b>(
    drive: &mut Drive,
    command: Option<&'a Command>,
    request: Request<'b>,
) -> Result<(&'a Command, Call<'b>), Completion> {
    if !passes_attention(command) {
        drive.attentions.take().map_or(Ok(()), Err)?;
    }
    let command = command
        .filter(|command| command.is_offered_by(&drive.config.model))
        .ok_or(Sense::INVALID_OPCODE)?;
    if drive.config.model.is_atapi {
        check_packet(command, request.cdb)?;
    }
    let call = parse(command, request)?.ok_or(Completion::OVERRUN)?;
    if drive.is_reserved_for_other() && !(command.passes_reservation)(call.cdb) {
        return Err(Completion::with_status(Status::ReservationConflict));
    }
    if drive.power.condition == Condition::Sleep && !command.passes_attention {
        return Err(Sense::LOW_POWER_CONDITION.into());
    }
    Ok((command, call))
}

/// When the pickup, coming from `origin`, will have passed `sectors`.
fn schedule_read(
    drive: &mut Drive,
    call: &Call<'_>,
    origin: Lba,
    sectors: Range<Lba>,
) -> Result<Time, Sense> {
    let done = drive.schedule(origin, sectors);
    // A stream has begun by now, so its command cannot be sent again.
    if call.parameters.is_empty() {
        drive.check_time_out(call.cdb, done).inspect_err(|_| drive.position = origin)?;
    }
    Ok(done)
}

/// Twelve bytes, of which the control byte and all after it are zero (MMC-2 B.2.5).
fn check_packet(command: &Command, packet: &[u8]) -> Result<(), Sense> {
    const PACKET_LEN: u8 = 12;

    let packet = Cdb::new(packet.get(..PACKET_LEN.into()).ok_or(Sense::INVALID_FIELD_IN_CDB)?);
    (command.cdb_len - 1..PACKET_LEN).try_for_each(|byte| packet.require_zero(Field::byte(byte)))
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
///
/// edk2 2022.11 ends its scan of the bus at the first LUN that is missing. With `keeps_scan_going`,
/// INQUIRY reports a device of unknown type instead, for which firmware has no driver.
pub(crate) fn answer_for_missing_lun(request: Request<'_>, keeps_scan_going: bool) -> Response {
    let answer = || {
        let command = table::find(request.cdb).ok_or(Sense::LUN_NOT_SUPPORTED)?;
        let handler = command.without_unit.ok_or(Sense::LUN_NOT_SUPPORTED)?;
        let call = parse(command, request)?.ok_or(Sense::LUN_NOT_SUPPORTED)?;
        let is_disguised = keeps_scan_going && call.cdb.opcode() == identify::INQUIRY;
        let handler = if is_disguised { identify::inquiry_of_unknown_device } else { handler };
        Ok(Response::reply(handler(&call)?.cut_to(call.length)))
    };
    answer().unwrap_or_else(|sense| Response::without_data(Completion::failed(sense)))
}
