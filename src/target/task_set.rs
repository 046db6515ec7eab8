//! The task set: the commands that wait, and the order in which they may start.

use super::command::{Command, Job};
use super::transport::{TaskAttribute, TransportRequest};
use crate::bus::TargetId;
use crate::disc::Lba;
use crate::drive::{Response, TaskId};

/// Beyond either limit, a request that may have to wait gets BUSY.
const MAX_TASKS: usize = 4096;
const MAX_SEGMENTS: usize = 1 << 17;

pub(super) struct Task<R> {
    pub(super) id: TaskId,
    pub(super) target: TargetId,
    pub(super) queue: u8,
    pub(super) tag: u64,
    pub(super) state: TaskState<R>,
    attribute: TaskAttribute,
    segments: usize,
}

pub(super) enum TaskState<R> {
    /// Its attribute, or that of an older task, keeps it from starting (SAM-3 8.5.4). The number is
    /// the drive's count of resets when the command arrived.
    Dormant(Command<R>, u64),
    /// The command is pending in the drive.
    InDrive(Command<R>),
    /// The drive's I/O worker has the command.
    InWorker {
        /// The sector after the last one, if the command is a read.
        end: Option<Lba>,
        /// It has changed the disc, so it must not be sent again.
        must_finish: bool,
    },
}

impl<R: TransportRequest> Task<R> {
    fn new(command: &Command<R>, end: Option<Lba>, must_finish: bool) -> Self {
        let Command { task, target, header, ref request, .. } = *command;
        Self {
            id: task,
            target,
            queue: header.queue,
            tag: header.tag,
            state: TaskState::InWorker { end, must_finish },
            attribute: header.attribute,
            segments: request.segments(),
        }
    }

    pub(super) fn is_dormant(&self) -> bool {
        matches!(self.state, TaskState::Dormant(..))
    }

    pub(super) fn is_in_drive(&self) -> bool {
        matches!(self.state, TaskState::InDrive(_))
    }

    pub(super) fn must_finish(&self) -> bool {
        matches!(self.state, TaskState::InWorker { must_finish: true, .. })
    }
}

pub(super) struct TaskSet<R> {
    tasks: Vec<Task<R>>,
    segments: usize,
    /// How many are ORDERED or HEAD OF QUEUE.
    barriers: usize,
    /// A task has ended since the dormant ones were last looked at.
    may_enable: bool,
    dormant: usize,
    last_id: u64,
}

impl<R: TransportRequest> TaskSet<R> {
    pub(super) fn new() -> Self {
        Self {
            tasks: Vec::new(),
            segments: 0,
            barriers: 0,
            may_enable: false,
            dormant: 0,
            last_id: 0,
        }
    }

    pub(super) fn next_id(&mut self) -> TaskId {
        self.last_id += 1;
        TaskId(self.last_id)
    }

    pub(super) fn has_room_for(&self, command: &Command<R>) -> bool {
        self.tasks.len() < MAX_TASKS && self.segments + command.request.segments() <= MAX_SEGMENTS
    }

    pub(super) fn add_dormant(&mut self, command: Command<R>, resets: u64) {
        let task = Task::new(&command, None, false);
        self.add(Task { state: TaskState::Dormant(command, resets), ..task });
    }

    pub(super) fn add_in_drive(&mut self, command: Command<R>) {
        let task = Task::new(&command, None, false);
        self.add(Task { state: TaskState::InDrive(command), ..task });
    }

    pub(super) fn add_in_worker(&mut self, Job { command, response }: &Job<R>) {
        let end = response.sectors_left().map(|(_, sectors)| sectors.end);
        self.add(Task::new(command, end, response.must_finish()));
    }

    fn add(&mut self, task: Task<R>) {
        self.segments += task.segments;
        self.barriers += usize::from(task.attribute != TaskAttribute::Simple);
        self.dormant += usize::from(task.is_dormant());
        self.tasks.push(task);
    }

    pub(super) fn get(&self, id: TaskId) -> Option<&Task<R>> {
        self.tasks.iter().find(|task| task.id == id)
    }

    /// The oldest first.
    pub(super) fn select(&self, is_chosen: impl Fn(&Task<R>) -> bool) -> Vec<(TargetId, TaskId)> {
        let chosen = self.tasks.iter().filter(|task| is_chosen(task));
        let mut ids: Vec<_> = chosen.map(|task| (task.target, task.id)).collect();
        ids.sort_by_key(|&(_, id)| id);
        ids
    }

    pub(super) fn remove(&mut self, id: TaskId) -> Option<Task<R>> {
        let task = self.tasks.remove(self.tasks.iter().position(|task| task.id == id)?);
        self.segments -= task.segments;
        self.barriers -= usize::from(task.attribute != TaskAttribute::Simple);
        self.dormant -= usize::from(task.is_dormant());
        self.may_enable = true;
        Some(task)
    }

    /// Whether a task has to wait for an older one of its drive (SAM-3 8.6).
    pub(super) fn must_wait(&self, id: TaskId, target: TargetId, attribute: TaskAttribute) -> bool {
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
    pub(super) fn take_enabled(&mut self) -> Option<Task<R>> {
        if self.dormant == 0 || !std::mem::take(&mut self.may_enable) {
            return None;
        }
        // Dormant tasks are in order of arrival, and only each drive's oldest can start next.
        let mut seen = [false; 1 << u8::BITS];
        let mut oldest = self.tasks.iter().filter(|task| {
            task.is_dormant()
                && !std::mem::replace(&mut seen[usize::from(task.target.number())], true)
        });
        let id = oldest.find(|task| !self.must_wait(task.id, task.target, task.attribute))?.id;
        self.remove(id)
    }

    /// Whether this is a long read that begins where the drive's latest queued read ends. Trying it
    /// at once would reorder the two, defeat the kernel's read-ahead, and halve the throughput of
    /// an uncached image.
    pub(super) fn is_continued_by(&self, target: TargetId, response: &Response) -> bool {
        /// 64 KiB. Shorter ones mostly lie within what the kernel has read ahead.
        const LEAST_SECTORS: u32 = 32;

        let Some((_, sectors)) = response.sectors_left() else { return false };
        let ends_there = |task: &Task<R>| matches!(task.state, TaskState::InWorker { end, .. } if end == Some(sectors.start));
        sectors.end.sectors_after(sectors.start) >= LEAST_SECTORS
            && self.tasks.iter().rfind(|task| task.target == target).is_some_and(ends_there)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Task<R>> {
        self.tasks.iter()
    }
}
