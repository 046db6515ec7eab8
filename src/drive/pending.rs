//! Commands that end later, while others are served.

use super::{Completion, Drive, Outcome, Response, TaskId, commands};
use crate::scsi::Status;

/// Beyond this a command that would wait gets TASK SET FULL.
const MAX_PENDING: usize = 256;

/// What a pending command waits for.
#[derive(Clone, Copy, Debug)]
pub(super) enum Awaited {
    TrayStop,
    MediaEvent { allocation_len: usize },
}

#[derive(Debug)]
pub(super) struct PendingTask {
    task: TaskId,
    awaited: Awaited,
}

impl Drive {
    /// The next pending command that has ended. Any call that is given the time may end one.
    pub fn take_finished(&mut self) -> Option<(TaskId, Response)> {
        self.finished.pop_front()
    }

    /// Forgets a pending command. A tray that it set moving keeps moving.
    ///
    /// If the command had ended but was not yet collected, this returns its response.
    pub fn abort(&mut self, task: TaskId) -> Option<Response> {
        self.pending.retain(|pending| pending.task != task);
        let position = self.finished.iter().position(|(finished, _)| *finished == task)?;
        self.finished.remove(position).map(|(_, response)| response)
    }

    pub(crate) fn has_finished(&self) -> bool {
        !self.finished.is_empty()
    }

    pub(super) fn wait_for(&mut self, task: TaskId, awaited: Awaited) -> Outcome {
        if let Some(response) = self.response_once(awaited) {
            return Outcome::Ready(response);
        }
        if self.pending.len() >= MAX_PENDING {
            let full = Completion::with_status(Status::TaskSetFull);
            return Outcome::Ready(Response::without_data(full));
        }
        self.pending.push(PendingTask { task, awaited });
        Outcome::Pending
    }

    /// Ends every command whose wait is over, the oldest first.
    pub(super) fn settle_pending(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        pending.retain(|waiter| match self.response_once(waiter.awaited) {
            Some(response) => {
                self.finished.push_back((waiter.task, response));
                false
            }
            None => true,
        });
        self.pending = pending;
    }

    pub(super) fn abort_all_pending(&mut self) {
        let aborted = Completion::with_status(Status::TaskAborted);
        let ended = self.pending.drain(..).map(|w| (w.task, Response::without_data(aborted)));
        self.finished.extend(ended);
    }

    /// The command's response, if what it waits for has happened.
    fn response_once(&mut self, awaited: Awaited) -> Option<Response> {
        match awaited {
            Awaited::TrayStop => {
                self.tray.arrival().is_none().then(|| Response::without_data(Completion::GOOD))
            }
            Awaited::MediaEvent { allocation_len } => {
                self.media_events.peek()?;
                Some(commands::media_event_response(self, allocation_len))
            }
        }
    }
}
