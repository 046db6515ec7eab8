//! Ends tasks early: for a queue that stops, for task management, and for the program's end.
//! docs/restarts.md has the table of what each does to each kind of command.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::device::Device;
use super::exchange::Exchange;
use super::reader::Job;
use super::rings::QueueIndex;
use super::tasks::{Task, TaskState};
use super::wire::ResponseCode;
use crate::bus::TargetId;
use crate::disc::Wait;
use crate::drive::TaskId;

/// How long a stopping queue lets its reads go on.
const READ_GRACE: Duration = Duration::from_secs(2);
/// The worker may take the news of a task's end first, so a waiting thread also looks by itself.
const RECHECK_INTERVAL: Duration = Duration::from_millis(5);

/// Answers everything taken from the queues that are stopping, as the VMM cannot account for a
/// request in flight. The other queues are served meanwhile.
pub(super) fn quiesce(device: &Mutex<Device>, is_stopping: impl Fn(QueueIndex) -> bool) {
    let deadline = Instant::now() + READ_GRACE;
    wait_until(device, |device| device.try_to_quiesce(&is_stopping, Instant::now() >= deadline));
}

/// Takes no more requests, and answers those that have done something. The rest stay in their
/// rings, for the backend that the VMM reconnects to.
pub(super) fn shut_down(device: &Mutex<Device>) {
    wait_until(device, |device| {
        device.is_shut_down = true;
        device.hurry(|_| true);
        device.follow_up();
        !device.tasks.iter().any(Task::must_finish) && !device.management.is_waiting()
    });
}

fn wait_until(device: &Mutex<Device>, mut is_done: impl FnMut(&mut Device) -> bool) {
    loop {
        let mut locked = device.lock();
        let (is_done, inbox) = (is_done(&mut locked), locked.inbox.clone());
        locked.rings.notify_guest();
        drop(locked);
        if is_done {
            return;
        }
        inbox.wait_for_read(RECHECK_INTERVAL);
    }
}

impl Device {
    /// BUSY makes most guests send a command again, but not firmware, OpenBSD or NetBSD. So it is
    /// kept for a command that has done nothing and cannot be brought to its end.
    fn try_to_quiesce(&mut self, is_stopping: impl Fn(QueueIndex) -> bool, is_late: bool) -> bool {
        let is_affected = |task: &Task| is_stopping(task.queue);
        self.follow_up();
        self.hurry(is_affected);
        let is_stuck = |task: &Task| {
            is_affected(task)
                && (task.is_in_drive() || (is_late && !task.is_dormant() && !task.must_finish()))
        };
        // A dormant task must not get ahead of one that will be sent again, nor wait for another queue.
        let is_obstacle = |task: &&Task| is_stuck(task) || (is_late && !is_affected(task));
        let blocked: Vec<TargetId> =
            self.tasks.iter().filter(is_obstacle).map(|task| task.target).collect();
        let is_blocked =
            |task: &Task| is_affected(task) && task.is_dormant() && blocked.contains(&task.target);
        self.cancel(|task| is_stuck(task) || is_blocked(task), ResponseCode::Busy);
        self.follow_up();
        !(self.tasks.iter().any(is_affected)
            || (is_stopping(QueueIndex::CONTROL) && self.management.is_waiting()))
    }

    /// Lets the chosen tasks that wait only for the drive's own timing end now.
    fn hurry(&mut self, is_chosen: impl Fn(&Task) -> bool) {
        for (target, id) in self.ids_of(|task| task.is_in_drive() && is_chosen(task)) {
            self.bus.with(target, |drive, now| drive.hurry(id, now));
            self.collect_finished(target);
        }
    }

    /// The oldest first.
    fn ids_of(&self, is_chosen: impl Fn(&Task) -> bool) -> Vec<(TargetId, TaskId)> {
        let chosen = self.tasks.iter().filter(|task| is_chosen(task));
        let mut ids: Vec<_> = chosen.map(|task| (task.target, task.id)).collect();
        ids.sort_by_key(|&(_, id)| id);
        ids
    }

    /// Ends the chosen tasks with `code`, unless they have just ended by themselves. Those that
    /// have changed a disc go on to their own end instead, and are returned.
    pub(super) fn cancel(
        &mut self,
        is_chosen: impl Fn(&Task) -> bool,
        code: ResponseCode,
    ) -> Vec<TaskId> {
        let mut chosen = self.ids_of(is_chosen);
        for &(target, id) in &chosen {
            if self.tasks.get(id).is_none_or(Task::must_finish) {
                continue;
            }
            let reading = self.readers.get(&target).and_then(|reader| reader.cancel(id));
            self.collect_reads();
            match (self.tasks.remove(id).map(|task| task.state), reading) {
                (Some(TaskState::InDrive(exchange)), _) => {
                    self.withdraw(target, id, exchange, code)
                }
                (Some(TaskState::Dormant(exchange, _)), _) | (_, Some(exchange)) => {
                    self.refuse(exchange, code)
                }
                _ => {}
            }
        }
        chosen.retain(|&(_, id)| self.tasks.get(id).is_some());
        chosen.into_iter().map(|(_, id)| id).collect()
    }

    /// Takes a pending command back from its drive. If it has ended meanwhile, its answer stands.
    pub(super) fn withdraw(
        &mut self,
        target: TargetId,
        task: TaskId,
        mut exchange: Exchange,
        code: ResponseCode,
    ) {
        let ended = self.bus.with(target, |drive, now| drive.abort_unless_recorded(task, now));
        let Some(mut response) = ended else { return self.refuse(exchange, code) };
        if response.must_finish() {
            return self.deliver(target, Job { task, exchange, response });
        }
        exchange.note_response(&response);
        match response.step(&mut exchange.data_in(), Wait::No) {
            Some(completion) => self.complete(target, exchange, &completion),
            None => self.refuse(exchange, code),
        }
    }
}
