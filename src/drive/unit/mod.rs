//! What every SCSI logical unit keeps, whatever its medium: conditions to report, settings and
//! logs.

mod attention;
mod button;
mod events;
mod exceptions;
mod firmware;
mod log;
mod media_events;
pub(super) mod mode;
mod power;
mod reservation;
pub(super) mod saved;

pub(crate) use self::log::{Counters, Log, LogPage};
pub(crate) use attention::Attentions;
pub use button::Button;
pub(crate) use events::{Class, Events, UnitEvent};
pub(crate) use exceptions::InformationalExceptions;
pub(crate) use firmware::Firmware;
pub(crate) use media_events::{MediaEvent, MediaEvents};
pub(crate) use power::{Condition, Power};
pub(crate) use reservation::{Holder, Reservation};

use super::model::Model;
use mode::ModePages;

/// A group of small parts. Each owns its state, and a handler borrows only those that it needs.
#[derive(Debug)]
pub(crate) struct Unit {
    pub(crate) attentions: Attentions,
    pub(crate) events: Events,
    pub(crate) mode: ModePages,
    pub(crate) power: Power,
    pub(crate) reservation: Reservation,
    pub(crate) firmware: Firmware,
    pub(crate) exceptions: InformationalExceptions,
    pub(crate) log: Log,
}

impl Unit {
    pub(crate) fn new(model: &Model) -> Self {
        Self {
            attentions: Attentions::default(),
            events: Events::new(model),
            mode: ModePages::default(),
            power: Power::default(),
            reservation: Reservation::default(),
            firmware: Firmware::default(),
            exceptions: InformationalExceptions::default(),
            log: Log::default(),
        }
    }
}
