//! Runs a command: the checks that all share, and then its handler from the table.

mod configuration;
mod disc_info;
mod dvd;
mod event_status;
mod identify;
mod mechanism;
mod mode;
mod play;
mod read;
mod read_cd;
mod speed;
mod status;
mod subchannel;
mod table;
mod toc;

use super::pending::Awaited;
use super::transfer::Transfer;
use super::{Completion, Drive, Outcome, Request, Response};
use crate::scsi::{Cdb, Field, Reply, Sense};
use table::{Command, Data, Handler};

pub(super) use event_status::media_event_response;

/// What a handler is given.
struct Call<'a> {
    cdb: Cdb,
    /// The allocation length or parameter list length, where the CDB has one.
    length: usize,
    /// The data-out of a command that takes some: `length` bytes.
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
}

type Handled = Result<Action, Sense>;

pub(super) fn dispatch(drive: &mut Drive, request: Request<'_>) -> Outcome {
    let command = table::find(request.cdb);
    let outcome = run(drive, command, request);
    drive.held_sense = None;
    outcome.unwrap_or_else(|sense| {
        let name = command.map_or("an unknown command", |command| command.name);
        log::debug!("{name} {:02x?} failed with {sense}", request.cdb);
        Outcome::Ready(Response::without_data(Completion::failed(sense)))
    })
}

fn run(
    drive: &mut Drive,
    command: Option<&Command>,
    request: Request<'_>,
) -> Result<Outcome, Sense> {
    if !command.is_some_and(|command| command.passes_attention) {
        drive.attentions.take().map_or(Ok(()), Err)?;
    }
    let command = command
        .filter(|command| command.features.iter().any(|&feature| drive.model.offers(feature)))
        .ok_or(Sense::INVALID_OPCODE)?;
    let Some(call) = parse(command, request)? else {
        return Ok(Outcome::Ready(Response::without_data(Completion::OVERRUN)));
    };

    let action = match command.handler {
        Handler::Unit(handler) => handler(drive, &call)?,
        Handler::Medium(handler) => {
            let disc = drive.mechanism.mounted()?.clone();
            if !command.features.iter().any(|feature| feature.is_current(drive.profile())) {
                return Err(Sense::INCOMPATIBLE_FORMAT);
            }
            handler(drive, &disc, &call)?
        }
    };
    let moves_pickup = command.stops_play && !matches!(action, Action::Glance(_));
    if moves_pickup {
        drive.stop_play();
    }
    let response = match action {
        Action::Good => Response::without_data(Completion {
            data_out_len: call.parameters.len(),
            ..Completion::GOOD
        }),
        Action::Reply(reply) => Response::reply(reply.cut_to(call.length)),
        Action::Transfer(transfer) | Action::Glance(transfer) => Response::sectors(transfer),
        Action::Wait(awaited) => return Ok(drive.wait_for(request.task, awaited)),
    };
    let needs_disc = moves_pickup && matches!(command.handler, Handler::Medium(_));
    if needs_disc && !drive.fetch_deferred_disc() {
        return Ok(drive.wait_for(request.task, Awaited::Motion(response)));
    }
    Ok(Outcome::Ready(response))
}

/// `None` if the request holds less data than its CDB announces.
fn parse<'a>(command: &Command, request: Request<'a>) -> Result<Option<Call<'a>>, Sense> {
    let cdb = request.cdb.get(..command.cdb_len.into()).ok_or(Sense::INVALID_FIELD_IN_CDB)?;
    let cdb = Cdb::new(cdb);
    let naca_flag_and_link = Field::bits(command.cdb_len - 1, 2, 0);
    cdb.require_zero(naca_flag_and_link)?;

    let length = match command.data {
        Data::None | Data::InCounted => usize::MAX,
        Data::In(field) | Data::Out(field) => cdb.get(field) as usize,
    };
    let parameters = match command.data {
        Data::Out(_) => request.data_out.get(..length),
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
