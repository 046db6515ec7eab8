//! Messages from other threads to the worker.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use vmm_sys_util::eventfd::{EFD_CLOEXEC, EFD_NONBLOCK, EventFd};

use super::rings::QueueIndex;
use crate::bus::{Observer, TargetId};
use crate::drive::DriveEvent;

/// A message for the worker. Duplicates are merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hint {
    MediaEvent(TargetId),
    /// The drive has been added, or removed.
    Plugged(TargetId, bool),
    /// The queue's turn ended before it was empty.
    Backlog(QueueIndex),
}

pub(super) struct Inbox {
    hints: Mutex<VecDeque<Hint>>,
    doorbell: EventFd,
    /// The doorbell's state, to be read with no system call.
    is_ringing: AtomicBool,
}

impl Inbox {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            hints: Mutex::default(),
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

    /// Resets the doorbell, and returns the number of waiting hints.
    pub(super) fn open(&self) -> usize {
        self.is_ringing.store(false, Ordering::Relaxed);
        // This fails only if the eventfd is already zero.
        let _ = self.doorbell.read();
        self.hints.lock().len()
    }

    pub(super) fn take_hint(&self) -> Option<Hint> {
        self.hints.lock().pop_front()
    }

    pub(super) fn is_ringing(&self) -> bool {
        self.is_ringing.load(Ordering::Relaxed)
    }

    /// Wakes the worker for another round.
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
    fn plugged(&self, target: TargetId, is_there: bool) {
        // The guest has to see a drive's latest hot-plug event last.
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
