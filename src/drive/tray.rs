//! The tray, the disc on it and the host's locks (MMC-2 4.1.7).

use super::Time;
use crate::disc::Disc;
use crate::scsi::Sense;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Position {
    Closed,
    Open,
}

#[derive(Debug)]
pub(super) struct Tray {
    /// It stays on an open tray, so closing the tray brings it back.
    disc: Option<Disc>,
    /// Where the tray is, or where it is going.
    position: Position,
    arrival: Option<Time>,
    /// Stops both the eject button and the host's own eject.
    pub(super) prevent: bool,
    /// Stops only the button (5.2.10).
    pub(super) persistent_prevent: bool,
}

impl Tray {
    pub(super) fn closed_on(disc: Option<Disc>) -> Self {
        Self {
            disc,
            position: Position::Closed,
            arrival: None,
            prevent: false,
            persistent_prevent: false,
        }
    }

    /// The disc that can be read, or why there is none.
    pub(super) fn mounted(&self) -> Result<&Disc, Sense> {
        match (self.position, &self.disc, self.arrival) {
            (Position::Open, ..) | (_, None, Some(_)) => Err(Sense::NO_MEDIUM_TRAY_OPEN),
            (Position::Closed, None, None) => Err(Sense::NO_MEDIUM_TRAY_CLOSED),
            (Position::Closed, Some(_), Some(_)) => Err(Sense::BECOMING_READY),
            (Position::Closed, Some(disc), None) => Ok(disc),
        }
    }

    /// A moving tray counts as open.
    pub(super) fn is_open(&self) -> bool {
        self.position == Position::Open || self.arrival.is_some()
    }

    pub(super) fn destination(&self) -> Position {
        self.position
    }

    /// When a moving tray will stop.
    pub(super) fn arrival(&self) -> Option<Time> {
        self.arrival
    }

    pub(super) fn start_moving(&mut self, to: Position, arrival: Time) {
        self.position = to;
        self.arrival = Some(arrival);
    }

    /// Stops the tray if it has arrived, and says whether it did.
    pub(super) fn stop_if_arrived(&mut self, now: Time) -> bool {
        self.arrival.take_if(|arrival| *arrival <= now).is_some()
    }

    pub(super) fn release_locks(&mut self) {
        self.prevent = false;
        self.persistent_prevent = false;
    }
}
