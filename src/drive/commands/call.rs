//! What a handler is given, and what it returns.

use crate::disc::{Disc, Lba};
use crate::drive::audio::PlayRequest;
use crate::drive::av::{Element, Mode};
use crate::drive::read::Transfer;
use crate::drive::tasks::Awaited;
use crate::drive::unit::mode::ModeValues;
use crate::drive::unit::{Button, Condition};
use crate::drive::write::Change;
use crate::scsi::{Cdb, Reply, Sense};

pub(crate) struct Call<'a> {
    pub(crate) cdb: Cdb,
    /// The allocation length or parameter list length, where the CDB has one.
    pub(crate) length: usize,
    /// The data-out of a command that takes some: `length` bytes, or all if the handler counts.
    pub(crate) parameters: &'a [u8],
}

pub(crate) type Handled = Result<Action, Sense>;

/// What a handler has decided.
pub(crate) enum Action {
    Good,
    Reply(Reply),
    /// The pickup goes to the transfer's sectors, and passes them up to `end`.
    Read {
        transfer: Transfer,
        end: Lba,
    },
    /// A read from where the pickup is, which does not disturb play.
    ReadWithoutSeek(Transfer),
    Record(Box<Change>),
    Wait(Awaited),
    Control(Box<Control>),
}

/// A change that involves several parts, and so is made by the drive.
pub(crate) enum Control {
    SetPower(Condition),
    StopDisc,
    StartDisc { is_immediate: bool },
    Play(PlayRequest),
    Scan(PlayRequest),
    Press(Button),
    SetMode { values: Option<ModeValues>, saves: bool },
    StartStream(Disc, Mode, Vec<Element>),
}

impl From<Control> for Action {
    fn from(control: Control) -> Self {
        Self::Control(control.into())
    }
}

impl Action {
    /// The sectors that fault rules can cut or scratch.
    pub(crate) fn read(&mut self) -> Option<&mut Transfer> {
        match self {
            Self::Read { transfer, .. } => Some(transfer),
            Self::Record(change) => change.verification.as_mut(),
            _ => None,
        }
    }
}
