//! Passes completions from other threads to the thread that runs the target.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::command::Command;
use crate::bus::{Observer, TargetId};
use crate::drive::Completion;

/// The target's thread may consume a completion before a waiting thread sees it, so the waiting
/// thread also polls at this interval.
const RECHECK_INTERVAL: Duration = Duration::from_millis(5);

/// Makes the transport call [`Target::poll`](super::Target::poll) soon. It must not block.
pub(crate) type Doorbell = Box<dyn Fn() + Send + Sync>;

pub(crate) struct Mailbox<R> {
    /// The drives in which pending commands have ended.
    drives: Mutex<BTreeSet<TargetId>>,
    /// The commands that I/O workers have ended.
    completed: Mutex<VecDeque<(Command<R>, Completion)>>,
    has_completed: Condvar,
    doorbell: Doorbell,
}

impl<R> Mailbox<R> {
    pub(super) fn new(doorbell: Doorbell) -> Self {
        Self {
            drives: Mutex::default(),
            completed: Mutex::default(),
            has_completed: Condvar::new(),
            doorbell,
        }
    }

    pub(super) fn post(&self, command: Command<R>, completion: Completion) {
        self.completed.lock().push_back((command, completion));
        self.has_completed.notify_one();
        (self.doorbell)();
    }

    pub(super) fn take_completed(&self) -> Option<(Command<R>, Completion)> {
        self.completed.lock().pop_front()
    }

    pub(super) fn take_drives(&self) -> BTreeSet<TargetId> {
        std::mem::take(&mut self.drives.lock())
    }

    /// Calls `is_done` until it holds, and sleeps in between until a task may have ended.
    pub(crate) fn wait_until(&self, mut is_done: impl FnMut() -> bool) {
        while !is_done() {
            let mut completed = self.completed.lock();
            if completed.is_empty() {
                self.has_completed.wait_for(&mut completed, RECHECK_INTERVAL);
            }
        }
    }
}

impl<R: Send> Observer for Mailbox<R> {
    fn tasks_finished(&self, target: TargetId) {
        if self.drives.lock().insert(target) {
            (self.doorbell)();
        }
    }

    fn flush_ended(&self) {
        (self.doorbell)();
    }
}
