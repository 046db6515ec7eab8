//! The SCSI commands: their table, the way to a handler, and the handlers by subject.

mod av;
mod buffer;
mod configuration;
mod control_blocks;
mod description;
mod diagnostics;
mod disc_info;
mod dispatch;
mod draft;
mod dvd;
mod event_status;
mod format;
mod identify;
mod keys;
mod layout;
mod log;
mod mechanism;
mod mode;
mod play;
mod pregroove;
mod read;
mod read_cd;
mod reserve;
mod session;
mod speed;
mod status;
mod subchannel;
mod table;
mod toc;
mod track_info;
mod write;

use super::pending::Awaited;
use super::recorder::Change;
use super::transfer::Transfer;
use crate::scsi::{Cdb, Reply, Sense};

pub use description::opcodes_named;
pub(crate) use description::{Description, describe, is_repeatable};
pub(crate) use dispatch::answer_for_missing_lun;
pub(super) use dispatch::{dispatch, execute};
pub(super) use event_status::{event_response, has_event};

/// What a handler is given.
struct Call<'a> {
    cdb: Cdb,
    /// The allocation length or parameter list length, where the CDB has one.
    length: usize,
    /// The data-out of a command that takes some: `length` bytes, or all if the handler counts.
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
    Record(Box<Change>),
}

impl Action {
    fn read(&mut self) -> Option<&mut Transfer> {
        match self {
            Self::Transfer(transfer) => Some(transfer),
            Self::Record(change) => change.verification.as_mut(),
            _ => None,
        }
    }
}

type Handled = Result<Action, Sense>;
