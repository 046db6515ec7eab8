//! The requests that have left their queue and not yet been answered.

use super::exchange::Exchange;
use super::rings::QueueIndex;
use crate::bus::Target;
use crate::disc::Lba;
use crate::drive::{Response, TaskId};

/// Beyond either limit, a request that cannot be answered at once gets BUSY.
const MAX_TASKS: usize = 4096;
const MAX_SEGMENTS: usize = 1 << 17;

pub(super) struct Task {
    pub(super) id: TaskId,
    pub(super) target: Target,
    pub(super) queue: QueueIndex,
    /// The guest's name for it.
    pub(super) tag: u64,
    /// Here while the command is pending in the drive. Otherwise the drive's reader has it.
    pub(super) exchange: Option<Exchange>,
    /// Where its sectors end, if it is a read that the reader has.
    pub(super) end: Option<Lba>,
    segments: usize,
}

#[derive(Default)]
pub(super) struct Tasks {
    tasks: Vec<Task>,
    segments: usize,
    last_id: u64,
}

impl Tasks {
    pub(super) fn next_id(&mut self) -> TaskId {
        self.last_id += 1;
        TaskId(self.last_id)
    }

    pub(super) fn has_room_for(&self, exchange: &Exchange) -> bool {
        self.tasks.len() < MAX_TASKS && self.segments + exchange.segments() <= MAX_SEGMENTS
    }

    /// Records a task. Its exchange is left for the caller to place.
    pub(super) fn add(&mut self, id: TaskId, target: Target, exchange: &Exchange) -> &mut Task {
        let (queue, tag, segments) = (exchange.queue(), exchange.tag, exchange.segments());
        self.segments += segments;
        let index = self.tasks.len();
        self.tasks.push(Task { id, target, queue, tag, exchange: None, end: None, segments });
        &mut self.tasks[index]
    }

    pub(super) fn remove(&mut self, id: TaskId) -> Option<Task> {
        let task = self.tasks.remove(self.tasks.iter().position(|task| task.id == id)?);
        self.segments -= task.segments;
        Some(task)
    }

    /// Whether this is a long read that begins where the drive's latest waiting one ends. A try at
    /// it would break the order that the kernel's read-ahead goes by, and halve a cold image's rate.
    pub(super) fn is_continued_by(&self, target: Target, response: &Response) -> bool {
        /// 64 KiB. Shorter ones mostly lie within what the kernel has read ahead.
        const LEAST_SECTORS: u32 = 32;

        let Some((_, sectors)) = response.sectors_left() else { return false };
        let latest = || self.tasks.iter().rfind(|task| task.target == target);
        sectors.end.sectors_after(sectors.start) >= LEAST_SECTORS
            && latest().is_some_and(|task| task.end == Some(sectors.start))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Task> {
        self.tasks.iter()
    }
}
