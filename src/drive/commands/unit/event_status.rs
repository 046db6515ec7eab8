//! GET EVENT STATUS NOTIFICATION and SEND EVENT (MMC-2 5.2.8, in the layouts of the final MMC).

use std::time::Duration;

use crate::drive::commands::call::{Action, Call, Control, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::loader::Mechanism;
use crate::drive::model::{Model, Quirk};
use crate::drive::tasks::Awaited;
use crate::drive::unit::{Button, Class, Condition, Events, UnitEvent};
use crate::scsi::{Field, Reply, Sense, flags};

const POLLED: Field = Field::bit(1, 0);
const REQUESTED_CLASSES: Field = Field::byte(4);

pub(crate) const GET_EVENT_CDB: Layout = &[("polled", POLLED), ("classes", REQUESTED_CLASSES)];
pub(crate) const SEND_EVENT_CDB: Layout = &[("immed", Field::bit(1, 0))];

const NO_EVENT_AVAILABLE: u8 = 0x80;
const NO_CHANGE: u8 = 0;
const EXTERNAL_REQUEST: u8 = 3;
const HEADER_LEN: usize = 4;

/// The event queues, and the state that a descriptor reports beside an event.
pub(crate) struct EventParts<'a> {
    pub(crate) model: &'a Model,
    pub(crate) events: &'a mut Events,
    pub(crate) mechanism: &'a Mechanism,
    pub(crate) power: Condition,
    pub(crate) is_reserved_for_third_party: bool,
    /// What is left of a long operation.
    pub(crate) busy_for: Option<Duration>,
}

pub(crate) fn get_event_status(mut parts: EventParts<'_>, call: &Call<'_>) -> Handled {
    let supported = parts.events.supported_classes();
    let classes = call.cdb.u8(REQUESTED_CLASSES) & supported;
    let is_empty_poll = call.cdb.flag(POLLED) && !parts.has_event(classes);
    if classes == 0 || (is_empty_poll && parts.model.has(Quirk::EmptyPollHasNoDescriptor)) {
        let header = Reply::new().u8(NO_EVENT_AVAILABLE).u8(supported);
        Ok(Action::Reply(Reply::new().sized_u16(header)))
    } else if call.cdb.flag(POLLED) {
        Ok(Action::Reply(parts.report(classes, call.length)))
    } else {
        Ok(Action::Wait(Awaited::Event { classes, allocation_len: call.length }))
    }
}

/// Class n is bit n of `classes`.
fn among(classes: u8) -> impl Iterator<Item = Class> {
    Class::ALL.into_iter().filter(move |class| classes & class.bit() != 0)
}

impl EventParts<'_> {
    pub(crate) fn has_event(&self, classes: u8) -> bool {
        among(classes).any(|class| self.events.has_event_in(class))
    }

    /// Reports the lowest class that has an event. With none it reports a state, as Linux asks for
    /// the tray's state this way.
    pub(crate) fn report(&mut self, classes: u8, allocation_len: usize) -> Reply {
        let class = (among(classes).find(|&class| self.events.has_event_in(class)))
            .or_else(|| among(classes).min_by_key(|&class| class != Class::Media))
            .unwrap_or(Class::Media);
        let descriptor = descriptor(self, class);
        // An event stays queued if the allocation length covers only the header.
        if allocation_len > HEADER_LEN {
            self.events.consume(class);
        }
        let header = Reply::new().u8(class as u8).u8(self.events.supported_classes());
        Reply::new().sized_u16(header.append(descriptor))
    }
}

fn descriptor(parts: &EventParts<'_>, class: Class) -> Reply {
    const CHANGED: u8 = 1;
    const STATE_MAY_HAVE_CHANGED: u8 = 2;
    const FEATURES_CHANGED: u16 = 1;
    const CONTROL_GRANTED: u8 = 2;
    const CONTROL_RELEASED: u8 = 3;
    const PERSISTENTLY_PREVENTED: u8 = 1 << 7;
    const PREVENTED_BY_OTHER_HOST: u8 = 1;

    let lock = flags([(PERSISTENTLY_PREVENTED, parts.mechanism.has_persistent_prevent())]);
    let control = lock | flags([(PREVENTED_BY_OTHER_HOST, parts.is_reserved_for_third_party)]);
    let (code, status, data) = match (parts.events.peek(class), class) {
        (_, Class::Media) => return media_descriptor(parts),
        (Some(UnitEvent::FeaturesChanged), _) => (STATE_MAY_HAVE_CHANGED, lock, FEATURES_CHANGED),
        (Some(UnitEvent::Power(condition)), _) => (CHANGED, condition as u8, 0),
        (Some(UnitEvent::Request(button)), _) => (EXTERNAL_REQUEST, control, button as u16),
        (Some(UnitEvent::ControlGranted), _) => (CONTROL_GRANTED, control, 0),
        (Some(UnitEvent::ControlReleased), _) => (CONTROL_RELEASED, control, 0),
        (event, Class::Busy) | (event @ Some(UnitEvent::Busy), _) => {
            let left = parts.busy_for.map(to_tenths);
            (event.map_or(NO_CHANGE, |_| CHANGED), left.is_some().into(), left.unwrap_or(0))
        }
        (None, Class::Operational) => (NO_CHANGE, lock, 0),
        (None, Class::Power) => (NO_CHANGE, parts.power as u8, 0),
        (None, Class::ExternalRequest | Class::MultiHost) => (NO_CHANGE, control, 0),
    };
    Reply::new().u8(code).u8(status).u16(data)
}

fn to_tenths(time: Duration) -> u16 {
    const MILLISECONDS_IN_TENTH: u128 = 100;

    time.as_millis().div_ceil(MILLISECONDS_IN_TENTH).try_into().unwrap_or(u16::MAX)
}

fn media_descriptor(parts: &EventParts<'_>) -> Reply {
    const TRAY_OPEN: u8 = 1 << 0;
    const MEDIA_PRESENT: u8 = 1 << 1;

    let current = parts.mechanism.current().0;
    let (event, slots) = parts
        .events
        .media
        .peek()
        .map_or((NO_CHANGE, current..=current), |q| (q.event as u8, q.slots));
    let status = flags([
        (TRAY_OPEN, parts.mechanism.is_open()),
        (MEDIA_PRESENT, parts.mechanism.mounted().is_ok()),
    ]);
    Reply::new().bytes(&[event, status, *slots.start(), *slots.end()])
}

/// The guest hands an external request back, for the drive to carry out.
pub(crate) fn send_event(call: &Call<'_>) -> Handled {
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
    Ok(Control::Press(button.ok_or(REQUEST.invalid_in_list(0))?.1).into())
}
