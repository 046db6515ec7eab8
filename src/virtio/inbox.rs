//! Messages from other threads to the worker.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use vmm_sys_util::eventfd::{EFD_CLOEXEC, EFD_NONBLOCK, EventFd};

use super::queue_index::QueueIndex;
use crate::bus::{Observer, TargetId};
use crate::drive::DriveEvent;

/// A message for the worker. Duplicates are merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Message {
    MediaEvent(TargetId),
    /// The drive has been added, or removed.
    Plugged(TargetId, bool),
    /// The queue's turn ended before it was empty.
    Backlog(QueueIndex),
}

pub(super) struct Inbox {
    messages: Mutex<VecDeque<Message>>,
    doorbell: EventFd,
    /// The doorbell's state, to be read with no system call.
    is_ringing: AtomicBool,
}

impl Inbox {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            messages: Mutex::default(),
            doorbell: EventFd::new(EFD_NONBLOCK | EFD_CLOEXEC)?,
            is_ringing: AtomicBool::new(false),
        })
    }

    pub(super) fn post_message(&self, message: Message) {
        let mut messages = self.messages.lock();
        if !messages.contains(&message) {
            messages.push_back(message);
            self.ring();
        }
    }

    /// Resets the doorbell, and returns the number of waiting messages.
    pub(super) fn acknowledge(&self) -> usize {
        self.is_ringing.store(false, Ordering::Relaxed);
        // This fails only if the eventfd is already zero.
        let _ = self.doorbell.read();
        self.messages.lock().len()
    }

    pub(super) fn take_message(&self) -> Option<Message> {
        self.messages.lock().pop_front()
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
        let message = Message::Plugged(target, is_there);
        self.messages.lock().retain(|earlier| *earlier != message);
        self.post_message(message);
    }

    fn drive_event(&self, target: TargetId, event: &DriveEvent) {
        if matches!(event, DriveEvent::MediaEvent) {
            self.post_message(Message::MediaEvent(target));
        }
    }
}
