//! The commands that describe a disc: its capacity, table of contents, tracks and structures.

mod control_blocks;
pub(super) mod disc_info;
pub(super) mod dvd;
mod pregroove;
pub(super) mod toc;
pub(super) mod track_info;

use crate::drive::model::DriveConfig;
use crate::drive::unit::mode::ModeValues;
use crate::drive::write::Recorder;

/// What a description depends on, besides the disc.
#[derive(Clone, Copy)]
pub(crate) struct DiscParts<'a> {
    pub(crate) config: &'a DriveConfig,
    pub(crate) mode: &'a ModeValues,
    pub(crate) recorder: &'a Recorder,
}
