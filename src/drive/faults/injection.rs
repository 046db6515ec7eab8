//! What the rules have decided about one command, for the drive to carry out.

use std::ops::Range;
use std::time::Duration;

use super::{FaultId, ResponseFault};
use crate::disc::Lba;
use crate::drive::completion::Completion;
use crate::drive::read::Depth;
use crate::scsi::Sense;

/// A rule is tried only at the stage where its effect can happen, so a command that never gets that
/// far does not use it up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stage {
    Arrival,
    Start,
    /// The command's handler has accepted it.
    #[default]
    Success,
}

#[derive(Debug, Default)]
pub(crate) struct Injection {
    pub(super) stage: Stage,
    /// The command starts this much later.
    pub(crate) delay: Duration,
    /// The command does not start until these rules release it.
    pub(crate) hangs: Vec<FaultId>,
    /// The command ends with this, and does not run.
    pub(crate) refusal: Option<Completion>,
    /// Unit attentions and deferred errors to raise.
    pub(crate) attentions: Vec<Sense>,
    pub(crate) predicts_failure: bool,
    /// The disc is removed: at once in the `Start` stage, and otherwise when the read ends.
    pub(crate) removes_disc: bool,
    pub(crate) scratches: Vec<(Range<Lba>, Depth)>,
    pub(crate) response: ResponseFault,
}

impl Injection {
    pub(super) fn at(stage: Stage) -> Self {
        Self { stage, ..Self::default() }
    }

    pub(crate) fn holds_command(&self) -> bool {
        !self.hangs.is_empty() || !self.delay.is_zero()
    }
}
