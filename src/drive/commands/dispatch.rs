//! The way to a command's handler: the checks that all commands share.

use super::call::{Call, Handled};
use super::command::{Command, Data, Handler};
use super::parts::Parts;
use super::table;
use super::unit::identify;
use crate::drive::completion::Completion;
use crate::drive::model::{Profile, Quirk};
use crate::drive::tasks::{Request, Response};
use crate::scsi::{Cdb, Field, Sense, Status};

pub(crate) fn passes_attention(command: Option<&Command>) -> bool {
    command.is_some_and(|command| command.passes_attention)
}

/// The checks that come before any handler, in the order in which their refusals count.
pub(crate) fn admit<'a, 'b>(
    parts: &mut Parts<'_>,
    command: Option<&'a Command>,
    request: Request<'b>,
) -> Result<(&'a Command, Call<'b>), Completion> {
    if !passes_attention(command) {
        parts.unit.attentions.take().map_or(Ok(()), Err)?;
    }
    let command = command
        .filter(|command| command.is_offered_by(&parts.config.model))
        .ok_or(Sense::INVALID_OPCODE)?;
    if parts.config.model.has(Quirk::AtapiPackets) {
        check_packet(command, request.cdb)?;
    }
    let call = parse(command, request)?.ok_or(Completion::OVERRUN)?;
    if parts.unit.reservation.is_for_third_party() && !(command.passes_reservation)(call.cdb) {
        return Err(Completion::with_status(Status::ReservationConflict));
    }
    if parts.unit.power.is_asleep() && !command.passes_attention {
        return Err(Sense::LOW_POWER_CONDITION.into());
    }
    Ok((command, call))
}

/// Twelve bytes, of which the control byte and all after it are zero (MMC-2 B.2.5).
fn check_packet(command: &Command, packet: &[u8]) -> Result<(), Sense> {
    const PACKET_LEN: u8 = 12;

    let packet = Cdb::new(packet.get(..PACKET_LEN.into()).ok_or(Sense::INVALID_FIELD_IN_CDB)?);
    (command.cdb_len - 1..PACKET_LEN).try_for_each(|byte| packet.require_zero(Field::byte(byte)))
}

pub(crate) fn handle(parts: &mut Parts<'_>, command: &Command, call: &Call<'_>) -> Handled {
    let handler = match command.handler {
        Handler::Unit(handler) => return handler(parts, call),
        Handler::Medium(handler) => handler,
    };
    let disc = parts.ready_disc()?;
    let (model, profile) = (&parts.config.model, Some(Profile::of(disc.kind())));
    match command.features.iter().any(|&feature| feature.suits(profile) && model.offers(feature)) {
        true => handler(parts, &disc, call),
        false if command.features[0].is_for_recording() && command.stops_play => {
            Err(Sense::CANNOT_WRITE_MEDIUM)
        }
        false if model.has(Quirk::DvdOpcodesInvalidOnCd) && disc.is_cd() => {
            Err(Sense::INVALID_OPCODE)
        }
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
