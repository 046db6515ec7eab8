//! GET EVENT STATUS NOTIFICATION (MMC-2 5.2.8, in the layout of the final MMC).

use super::{Action, Call, Handled};
use crate::drive::events::UnitEvent;
use crate::drive::pending::Awaited;
use crate::drive::{Drive, Response};
use crate::scsi::{Field, Reply, flags};

const POLLED: Field = Field::bit(1, 0);
const REQUESTED_CLASSES: Field = Field::byte(4);

const MEDIA_CLASS: u8 = 4;
const NO_EVENT_AVAILABLE: u8 = 0x80;
const NO_CHANGE: u8 = 0;
const HEADER_LEN: usize = 4;

pub(super) fn get_event_status(drive: &mut Drive, call: &Call<'_>) -> Handled {
    let classes = call.cdb.u8(REQUESTED_CLASSES) & supported_classes(drive);
    let is_empty_poll = call.cdb.flag(POLLED) && !has_event(drive, classes);
    if classes == 0 || (is_empty_poll && drive.config.model.follows_draft) {
        let header = Reply::new().u8(NO_EVENT_AVAILABLE).u8(supported_classes(drive));
        Ok(Action::Reply(Reply::new().sized_u16(header)))
    } else if call.cdb.flag(POLLED) {
        Ok(Action::Reply(report(drive, classes, call.length)))
    } else {
        Ok(Action::Wait(Awaited::Event { classes, allocation_len: call.length }))
    }
}

/// Class n is bit n, here and in every `classes`.
fn supported_classes(drive: &Drive) -> u8 {
    let offered =
        UnitEvent::ALL.into_iter().filter(|event| drive.config.model.offers(event.feature()));
    offered.fold(1 << MEDIA_CLASS, |classes, event| classes | event.bit())
}

fn waiting_classes(drive: &Drive) -> u8 {
    drive.unit_events | flags([(1 << MEDIA_CLASS, drive.media_events.peek().is_some())])
}

pub(in crate::drive) fn has_event(drive: &Drive, classes: u8) -> bool {
    waiting_classes(drive) & classes != 0
}

pub(in crate::drive) fn event_response(
    drive: &mut Drive,
    classes: u8,
    allocation_len: usize,
) -> Response {
    Response::reply(report(drive, classes, allocation_len).cut_to(allocation_len))
}

/// The lowest class with an event. With none it gives a state, as Linux asks for the tray's this way.
fn report(drive: &mut Drive, classes: u8, allocation_len: usize) -> Reply {
    let choices = [waiting_classes(drive) & classes, classes & 1 << MEDIA_CLASS, classes];
    let class = choices.into_iter().find(|&bits| bits != 0).unwrap_or(0).trailing_zeros() as u8;
    let event = UnitEvent::ALL.into_iter().find(|&event| event as u8 == class);
    let descriptor =
        event.map_or_else(|| media_descriptor(drive), |event| unit_descriptor(drive, event));
    // A host that takes only the header has not been told.
    if allocation_len > HEADER_LEN {
        match event {
            Some(event) => drive.unit_events &= !event.bit(),
            None => drive.media_events.consume(),
        }
    }
    Reply::new().sized_u16(Reply::new().u8(class).u8(supported_classes(drive)).append(descriptor))
}

fn media_descriptor(drive: &Drive) -> Reply {
    const TRAY_OPEN: u8 = 1 << 0;
    const MEDIA_PRESENT: u8 = 1 << 1;

    let current = drive.mechanism.current.0;
    let (event, slots) = drive
        .media_events
        .peek()
        .map_or((NO_CHANGE, current..=current), |q| (q.event as u8, q.slots));
    let status = flags([
        (TRAY_OPEN, drive.mechanism.is_open()),
        (MEDIA_PRESENT, drive.mechanism.mounted().is_ok()),
    ]);
    Reply::new().bytes(&[event, status, *slots.start(), *slots.end()])
}

fn unit_descriptor(drive: &Drive, event: UnitEvent) -> Reply {
    const CHANGED: u8 = 1;
    const STATE_MAY_HAVE_CHANGED: u8 = 2;
    const PERSISTENTLY_PREVENTED: u8 = 1 << 7;
    const FEATURES_CHANGED: u16 = 1;
    const MILLISECONDS_IN_TENTH: u128 = 100;

    let is_new = drive.unit_events & event.bit() != 0;
    let code = |code: u8| Reply::new().u8(if is_new { code } else { NO_CHANGE });
    match event {
        UnitEvent::Operational => code(STATE_MAY_HAVE_CHANGED)
            .u8(flags([(PERSISTENTLY_PREVENTED, drive.mechanism.persistent_prevent)]))
            .u16(if is_new { FEATURES_CHANGED } else { 0 }),
        UnitEvent::Power => code(CHANGED).u8(drive.power.condition as u8).zeros(2),
        UnitEvent::Busy => {
            let end = drive.recorder.operation.map(|operation| operation.end);
            let left = end.unwrap_or(drive.now).since(drive.now);
            let tenths = left.as_millis().div_ceil(MILLISECONDS_IN_TENTH);
            code(CHANGED).u8(end.is_some().into()).u16(tenths.try_into().unwrap_or(u16::MAX))
        }
    }
}
