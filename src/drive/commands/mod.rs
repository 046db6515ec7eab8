//! The SCSI commands: their table, the checks that all share, and the handlers by subject.
//!
//! A handler is given the parts that it needs. What involves several parts, it asks of the drive
//! with an [`Action`].

mod audio;
mod av;
mod call;
mod command;
mod description;
mod disc;
mod dispatch;
mod draft;
mod fields;
mod keys;
mod layout;
mod loader;
mod mode;
mod parts;
mod read;
mod table;
mod unit;
mod write;

pub(super) use audio::play::status_after_start;
pub(super) use call::{Action, Call, Control, Handled};
pub(super) use command::Command;
pub(crate) use description::is_repeatable;
pub(super) use description::traits_of;
pub use description::{Description, Direction, describe, opcodes_named};
pub(crate) use dispatch::answer_for_missing_lun;
pub(super) use dispatch::{admit, handle, passes_attention};
pub(super) use parts::Parts;
pub(super) use table::find;
