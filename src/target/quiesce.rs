//! Ends tasks when a queue stops or the program exits. The table on [`Transport`] says what happens
//! to each kind of command.

use std::time::{Duration, Instant};

use super::task_set::Task;
use super::{Target, Transport};
use crate::bus::TargetId;
use crate::drive::fault::TransportFailure;

/// How long a stopping queue lets its reads go on.
const READ_GRACE: Duration = Duration::from_secs(2);

/// The stopping of some queues, which may take several calls of [`Target::try_quiesce`].
pub(crate) struct Quiesce<F> {
    is_stopping: F,
    deadline: Instant,
}

impl<F: Fn(u8) -> bool> Quiesce<F> {
    pub(crate) fn of_queues(is_stopping: F) -> Self {
        Self { is_stopping, deadline: Instant::now() + READ_GRACE }
    }
}

impl<T: Transport> Target<T> {
    /// Returns whether every command of those queues has been answered. The other queues can be
    /// served between calls.
    ///
    /// Most guests retry after BUSY, but firmware, OpenBSD and NetBSD do not. BUSY is therefore
    /// used only for a command that has had no effect and cannot be completed.
    pub(crate) fn try_quiesce(
        &mut self,
        quiesce: &Quiesce<impl Fn(u8) -> bool>,
        transport: &mut T,
    ) -> bool {
        self.end_batch(transport);
        let is_late = Instant::now() >= quiesce.deadline;
        let is_affected = |task: &Task<T::Request>| (quiesce.is_stopping)(task.queue);
        self.poll(transport);
        self.finish_now(is_affected, transport);
        let is_stuck = |task: &Task<T::Request>| {
            is_affected(task)
                && (task.is_in_drive() || (is_late && !task.is_dormant() && !task.must_finish()))
        };
        // A dormant task must not get ahead of one that will be sent again, nor wait for another
        // queue.
        let obstacles =
            self.tasks.iter().filter(|task| is_stuck(task) || (is_late && !is_affected(task)));
        let blocked: Vec<TargetId> = obstacles.map(|task| task.target).collect();
        let is_blocked = |task: &Task<T::Request>| {
            is_affected(task) && task.is_dormant() && blocked.contains(&task.target)
        };
        self.cancel(|task| is_stuck(task) || is_blocked(task), TransportFailure::Busy, transport);
        self.poll(transport);
        !self.tasks.iter().any(is_affected)
    }

    pub(crate) fn has_waiting_functions(&self) -> bool {
        !self.functions.is_empty()
    }

    /// Starts no more commands, and returns whether all that have changed a disc are answered. The
    /// rest stay unanswered, for the backend that the VMM reconnects to.
    pub(crate) fn try_shut_down(&mut self, transport: &mut T) -> bool {
        self.is_shut_down = true;
        self.end_batch(transport);
        self.finish_now(|_| true, transport);
        self.poll(transport);
        !self.tasks.iter().any(Task::must_finish) && !self.has_waiting_functions()
    }

    /// Lets the chosen tasks that wait only for the drive's own timing end now.
    fn finish_now(&mut self, is_chosen: impl Fn(&Task<T::Request>) -> bool, transport: &mut T) {
        for (target, id) in self.tasks.select(|task| task.is_in_drive() && is_chosen(task)) {
            self.bus.with(target, |drive, now| drive.finish_now(id, now));
            self.collect_from_drive(target, transport);
        }
    }
}
