//! Messages from other threads to the worker.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use vmm_sys_util::eventfd::{EFD_CLOEXEC, EFD_NONBLOCK, EventFd};

use super::exchange::Exchange;
use super::rings::QueueIndex;
use crate::bus::{Observer, TargetId};
use crate::drive::{Completion, DriveEvent, TaskId};

/// Something to look at. Each is in the inbox at most once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hint {
    TasksFinished(TargetId),
    MediaEvent(TargetId),
    /// It has come, or gone.
    Plugged(TargetId, bool),
    /// The queue's turn ended before it was empty.
    Backlog(QueueIndex),
}

/// A job that a reader thread has finished.
pub(super) type EndedRead = (TaskId, Exchange, Completion);

pub(super) struct Inbox {
    hints: Mutex<VecDeque<Hint>>,
    reads: Mutex<VecDeque<EndedRead>>,
    read_ended: Condvar,
    doorbell: EventFd,
    /// The doorbell's state, to be read with no system call.
    is_ringing: AtomicBool,
}

impl Inbox {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            hints: Mutex::default(),
            reads: Mutex::default(),
            read_ended: Condvar::new(),
            doorbell: EventFd::new(EFD_NONBLOCK | EFD_CLOEXEC)?,
            is_ringing: AtomicBool::new(false),
        })
    }

    pub(super) fn post_hint(&self, hint: Hint) {
        let mut hints = self.hints.lock();
        if !hints.contains(&hint) {
            hints.push_back(hint);
            self.ring();
        }
    }

    pub(super) fn post_read(&self, read: EndedRead) {
        self.reads.lock().push_back(read);
        self.read_ended.notify_one();
        self.ring();
    }

    /// Quiets the doorbell, and counts the hints that it rang for.
    pub(super) fn open(&self) -> usize {
        self.is_ringing.store(false, Ordering::Relaxed);
        // This fails only if the doorbell is quiet already.
        let _ = self.doorbell.read();
        self.hints.lock().len()
    }

    pub(super) fn take_hint(&self) -> Option<Hint> {
        self.hints.lock().pop_front()
    }

    pub(super) fn take_read(&self) -> Option<EndedRead> {
        self.reads.lock().pop_front()
    }

    /// Waits until a read has ended, or for `timeout`.
    pub(super) fn wait_for_read(&self, timeout: Duration) {
        let mut reads = self.reads.lock();
        if reads.is_empty() {
            self.read_ended.wait_for(&mut reads, timeout);
        }
    }

    pub(super) fn is_ringing(&self) -> bool {
        self.is_ringing.load(Ordering::Relaxed)
    }

    /// Makes the worker come round again.
    pub(super) fn ring(&self) {
        self.is_ringing.store(true, Ordering::Relaxed);
        // This fails only if the counter is full, and then the worker wakes anyway.
        let _ = self.doorbell.write(1);
    }
}

impl AsRawFd for Inbox {
    fn as_raw_fd(&self) -> RawFd {
        self.doorbell.as_raw_fd()
    }
}

impl Observer for Inbox {
    fn tasks_finished(&self, target: TargetId) {
        self.post_hint(Hint::TasksFinished(target));
    }

    fn flush_ended(&self) {
        self.ring();
    }

    fn plugged(&self, target: TargetId, is_there: bool) {
        // The last of these has to be the last that the guest hears.
        let hint = Hint::Plugged(target, is_there);
        self.hints.lock().retain(|earlier| *earlier != hint);
        self.post_hint(hint);
    }

    fn drive_event(&self, target: TargetId, event: &DriveEvent) {
        if matches!(event, DriveEvent::MediaEvent) {
            self.post_hint(Hint::MediaEvent(target));
        }
    }
}
