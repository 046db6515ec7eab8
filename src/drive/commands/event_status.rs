//! GET EVENT STATUS NOTIFICATION and SEND EVENT (MMC-2 5.2.8, in the layouts of the final MMC).

use super::layout::Layout;
use super::{Action, Call, Handled};
use crate::drive::events::{Class, UnitEvent};
use crate::drive::pending::Awaited;
use crate::drive::{Button, Drive, Response};
use crate::scsi::{Field, Reply, Sense, flags};

const POLLED: Field = Field::bit(1, 0);
const REQUESTED_CLASSES: Field = Field::byte(4);

pub(super) const GET_EVENT_CDB: Layout = &[("polled", POLLED), ("classes", REQUESTED_CLASSES)];
pub(super) const SEND_EVENT_CDB: Layout = &[("immed", Field::bit(1, 0))];

const NO_EVENT_AVAILABLE: u8 = 0x80;
const NO_CHANGE: u8 = 0;
const EXTERNAL_REQUEST: u8 = 3;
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
    flags(Class::ALL.map(|class| (class.bit(), drive.has_class(class))))
}

fn among(classes: u8) -> impl Iterator<Item = Class> {
    Class::ALL.into_iter().filter(move |class| classes & class.bit() != 0)
}

pub(in crate::drive) fn has_event(drive: &Drive, classes: u8) -> bool {
    among(classes).any(|class| drive.has_event_in(class))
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
    let class = (among(classes).find(|&class| drive.has_event_in(class)))
        .or_else(|| among(classes).min_by_key(|&class| class != Class::Media))
        .unwrap_or(Class::Media);
    let descriptor = descriptor(drive, class);
    // A host that takes only the header has not been told.
    if allocation_len > HEADER_LEN {
        match class {
            Class::Media => drive.media_events.consume(),
            _ => drive.events.consume(class),
        }
    }
    Reply::new()
        .sized_u16(Reply::new().u8(class as u8).u8(supported_classes(drive)).append(descriptor))
}

fn descriptor(drive: &Drive, class: Class) -> Reply {
    const CHANGED: u8 = 1;
    const STATE_MAY_HAVE_CHANGED: u8 = 2;
    const FEATURES_CHANGED: u16 = 1;
    const CONTROL_GRANTED: u8 = 2;
    const CONTROL_RELEASED: u8 = 3;
    const PERSISTENTLY_PREVENTED: u8 = 1 << 7;
    const PREVENTED_BY_OTHER_HOST: u8 = 1;

    let lock = flags([(PERSISTENTLY_PREVENTED, drive.mechanism.persistent_prevent)]);
    let control = lock | flags([(PREVENTED_BY_OTHER_HOST, drive.is_reserved_for_other())]);
    let (code, status, data) = match (drive.events.peek(class), class) {
        (_, Class::Media) => return media_descriptor(drive),
        (Some(UnitEvent::FeaturesChanged), _) => (STATE_MAY_HAVE_CHANGED, lock, FEATURES_CHANGED),
        (Some(UnitEvent::Power(condition)), _) => (CHANGED, condition as u8, 0),
        (Some(UnitEvent::Request(button)), _) => (EXTERNAL_REQUEST, control, button as u16),
        (Some(UnitEvent::ControlGranted), _) => (CONTROL_GRANTED, control, 0),
        (Some(UnitEvent::ControlReleased), _) => (CONTROL_RELEASED, control, 0),
        (event, Class::Busy) | (event @ Some(UnitEvent::Busy), _) => {
            let left = tenths_left(drive);
            (event.map_or(NO_CHANGE, |_| CHANGED), left.is_some().into(), left.unwrap_or(0))
        }
        (None, Class::Operational) => (NO_CHANGE, lock, 0),
        (None, Class::Power) => (NO_CHANGE, drive.power.condition as u8, 0),
        (None, Class::ExternalRequest | Class::MultiHost) => (NO_CHANGE, control, 0),
    };
    Reply::new().u8(code).u8(status).u16(data)
}

/// Of a long operation.
fn tenths_left(drive: &Drive) -> Option<u16> {
    const MILLISECONDS_IN_TENTH: u128 = 100;

    let left = drive.recorder.operation?.end.since(drive.now);
    Some(left.as_millis().div_ceil(MILLISECONDS_IN_TENTH).try_into().unwrap_or(u16::MAX))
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

/// The host hands an external request back, for the drive to carry out.
pub(super) fn send_event(drive: &mut Drive, call: &Call<'_>) -> Handled {
    const CLASS: Field = Field::bits(2, 2, 0);
    const EVENT: Field = Field::bits(4, 3, 0);
    const REQUEST: Field = Field::bytes(6, 7);
    const LIST_LEN: usize = 8;

    let list = call.parameters;
    match list.len() {
        0 => return Ok(Action::Good),
        LIST_LEN => {}
        _ => return Err(Sense::PARAMETER_LIST_LENGTH_ERROR),
    }
    for (field, value) in [(CLASS, Class::ExternalRequest as u8), (EVENT, EXTERNAL_REQUEST)] {
        if field.of(list) != u64::from(value) {
            return Err(field.invalid_in_list(0));
        }
    }
    let button = Button::ALL.into_iter().find(|&(_, button)| button as u64 == REQUEST.of(list));
    drive.obey(button.ok_or(REQUEST.invalid_in_list(0))?.1).map(|()| Action::Good)
}
