//! A slot for one disc. A drive that is not a changer has a single slot.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::disc::Disc;

/// The number of a changer's slot, from 0.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct SlotNumber(pub u8);

impl SlotNumber {
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

impl fmt::Display for SlotNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug)]
pub(super) struct Slot {
    /// It stays on an open tray, so closing the tray brings it back.
    pub(super) disc: Option<Disc>,
    pub(super) history: History,
    /// The guest's lock, which stops both the eject button and the guest's own eject.
    pub(super) prevent: bool,
}

/// What has happened since the slot was last filled or emptied.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct History {
    /// Cleared by a load (MMC-2 6.1.6).
    pub(super) is_changed: bool,
    /// The drive knows its table of contents, so a load may be delayed (6.1.5).
    pub(super) was_loaded: bool,
    pub(super) was_read: bool,
    /// Firmware has read one of its boot loaders.
    pub(super) was_booted: bool,
}

impl Slot {
    pub(super) fn holding(disc: Option<Disc>) -> Self {
        Self { disc, history: History::default(), prevent: false }
    }
}
