//! The task set: the requests that have left their queue and not yet been answered.

use super::exchange::Exchange;
use super::rings::QueueIndex;
use super::wire::{RequestHeader, TaskAttribute};
use crate::bus::TargetId;
use crate::disc::Lba;
use crate::drive::{Response, TaskId};

/// Beyond either limit, a request that may have to wait gets BUSY.
const MAX_TASKS: usize = 4096;
const MAX_SEGMENTS: usize = 1 << 17;

pub(super) struct Task {
    /// An older task has a lower one.
    pub(super) id: TaskId,
    pub(super) target: TargetId,
    pub(super) queue: QueueIndex,
    /// The guest's name for it.
    pub(super) tag: u64,
    pub(super) state: TaskState,
    attribute: TaskAttribute,
    segments: usize,
}

pub(super) enum TaskState {
    /// Its attribute, or that of an older task, keeps it from starting (SAM-3 8.5.4).
    Dormant(Exchange, RequestHeader),
    /// The command is pending in the drive.
    InDrive(Exchange),
    /// The drive's reader has it.
    InReader {
        /// Where its sectors end, if it is a read.
        end: Option<Lba>,
        /// It has changed the disc, so it must not be sent again.
        must_finish: bool,
    },
}

impl Task {
    pub(super) fn is_dormant(&self) -> bool {
        matches!(self.state, TaskState::Dormant(..))
    }

    pub(super) fn is_in_drive(&self) -> bool {
        matches!(self.state, TaskState::InDrive(_))
    }

    pub(super) fn must_finish(&self) -> bool {
        matches!(self.state, TaskState::InReader { must_finish: true, .. })
    }
}

#[derive(Default)]
pub(super) struct Tasks {
    tasks: Vec<Task>,
    segments: usize,
    /// How many are ORDERED or HEAD OF QUEUE.
    barriers: usize,
    /// A task has ended since the dormant ones were last looked at.
    may_enable: bool,
    dormant: usize,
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

    pub(super) fn add_dormant(
        &mut self,
        id: TaskId,
        target: TargetId,
        exchange: Exchange,
        header: RequestHeader,
    ) {
        self.dormant += 1;
        let task = self.add(id, target, &exchange);
        task.state = TaskState::Dormant(exchange, header);
    }

    pub(super) fn add_in_drive(&mut self, id: TaskId, target: TargetId, exchange: Exchange) {
        let task = self.add(id, target, &exchange);
        task.state = TaskState::InDrive(exchange);
    }

    pub(super) fn add_in_reader(
        &mut self,
        id: TaskId,
        target: TargetId,
        exchange: &Exchange,
        response: &Response,
    ) {
        let end = response.sectors_left().map(|(_, sectors)| sectors.end);
        self.add(id, target, exchange).state =
            TaskState::InReader { end, must_finish: response.must_finish() };
    }

    fn add(&mut self, id: TaskId, target: TargetId, exchange: &Exchange) -> &mut Task {
        let (queue, segments) = (exchange.queue(), exchange.segments());
        let (tag, attribute) = (exchange.tag, exchange.attribute);
        self.segments += segments;
        self.barriers += usize::from(attribute != TaskAttribute::Simple);
        let (index, state) =
            (self.tasks.len(), TaskState::InReader { end: None, must_finish: false });
        self.tasks.push(Task { id, target, queue, tag, state, attribute, segments });
        &mut self.tasks[index]
    }

    pub(super) fn get(&self, id: TaskId) -> Option<&Task> {
        self.tasks.iter().find(|task| task.id == id)
    }

    pub(super) fn remove(&mut self, id: TaskId) -> Option<Task> {
        let task = self.tasks.remove(self.tasks.iter().position(|task| task.id == id)?);
        self.segments -= task.segments;
        self.barriers -= usize::from(task.attribute != TaskAttribute::Simple);
        self.dormant -= usize::from(task.is_dormant());
        self.may_enable = true;
        Some(task)
    }

    /// Whether a task has to wait for an older one of its drive (SAM-3 8.6).
    pub(super) fn holds_back(
        &self,
        id: TaskId,
        target: TargetId,
        attribute: TaskAttribute,
    ) -> bool {
        let mut older = self.tasks.iter().filter(|task| task.target == target && task.id < id);
        match attribute {
            TaskAttribute::Simple => {
                self.barriers > 0 && older.any(|task| task.attribute != TaskAttribute::Simple)
            }
            TaskAttribute::Ordered => older.next().is_some(),
            TaskAttribute::HeadOfQueue => false,
        }
    }

    /// Takes out the oldest dormant task that may start now.
    pub(super) fn take_enabled(&mut self) -> Option<Task> {
        if self.dormant == 0 || !std::mem::take(&mut self.may_enable) {
            return None;
        }
        // They are in the order of their age, and only a drive's oldest can be next.
        let mut seen = [false; 1 << u8::BITS];
        let mut oldest = self.tasks.iter().filter(|task| {
            task.is_dormant()
                && !std::mem::replace(&mut seen[usize::from(task.target.number())], true)
        });
        let id = oldest.find(|task| !self.holds_back(task.id, task.target, task.attribute))?.id;
        self.remove(id)
    }

    /// Whether this is a long read that begins where the drive's latest waiting one ends. A try at
    /// it would break the order that the kernel's read-ahead goes by, and halve a cold image's rate.
    pub(super) fn is_continued_by(&self, target: TargetId, response: &Response) -> bool {
        /// 64 KiB. Shorter ones mostly lie within what the kernel has read ahead.
        const LEAST_SECTORS: u32 = 32;

        let Some((_, sectors)) = response.sectors_left() else { return false };
        let ends_there = |task: &Task| matches!(task.state, TaskState::InReader { end, .. } if end == Some(sectors.start));
        sectors.end.sectors_after(sectors.start) >= LEAST_SECTORS
            && self.tasks.iter().rfind(|task| task.target == target).is_some_and(ends_there)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Task> {
        self.tasks.iter()
    }
}
