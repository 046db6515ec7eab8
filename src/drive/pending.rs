//! Commands that end later, while others are served.

use super::{Completion, Drive, Outcome, PlayEnd, Response, TaskId, commands};
use crate::scsi::{Sense, Status};

/// Beyond this a command that would wait gets TASK SET FULL.
const MAX_PENDING: usize = 256;

/// What a pending command waits for.
#[derive(Debug)]
pub(super) enum Awaited {
    /// The tray or the changer to stop. Then the command has this response.
    Motion(Response),
    PlayEnd,
    MediaEvent {
        allocation_len: usize,
    },
}

impl Awaited {
    pub(super) fn end_of_motion() -> Self {
        Self::Motion(Response::without_data(Completion::GOOD))
    }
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

    /// Forgets a pending command. Its audio stops, but a tray that it set moving keeps moving.
    ///
    /// If the command had ended but was not yet collected, this returns its response.
    pub fn abort(&mut self, task: TaskId) -> Option<Response> {
        let position = self.pending.iter().position(|pending| pending.task == task);
        if position.is_some_and(|at| matches!(self.pending.remove(at).awaited, Awaited::PlayEnd)) {
            self.stop_play();
        }
        let position = self.finished.iter().position(|(finished, _)| *finished == task)?;
        self.finished.remove(position).map(|(_, response)| response)
    }

    pub(crate) fn has_finished(&self) -> bool {
        !self.finished.is_empty()
    }

    pub(super) fn wait_for(&mut self, task: TaskId, awaited: Awaited) -> Outcome {
        match self.response_once(awaited) {
            Ok(response) => Outcome::Ready(response),
            Err(_) if self.pending.len() >= MAX_PENDING => {
                Outcome::Ready(Response::without_data(Completion::with_status(Status::TaskSetFull)))
            }
            Err(awaited) => {
                self.pending.push(PendingTask { task, awaited });
                Outcome::Pending
            }
        }
    }

    /// Ends every command whose wait is over, the oldest first.
    pub(super) fn settle_pending(&mut self) {
        if self.pending.is_empty() {
            return;
        }
        for PendingTask { task, awaited } in std::mem::take(&mut self.pending) {
            match self.response_once(awaited) {
                Ok(response) => self.finished.push_back((task, response)),
                Err(awaited) => self.pending.push(PendingTask { task, awaited }),
            }
        }
    }

    pub(super) fn abort_all_pending(&mut self) {
        self.end_pending(|_| true, Completion::with_status(Status::TaskAborted));
    }

    /// Another motion has taken the place of the one that they wait for.
    pub(super) fn fail_commands_awaiting_motion(&mut self) {
        let is_affected = |awaited: &Awaited| matches!(awaited, Awaited::Motion(_));
        self.end_pending(is_affected, Completion::failed(Sense::PROCESS_TERMINATED));
    }

    pub(super) fn end_commands_awaiting_play(&mut self, end: PlayEnd) {
        let completion = match end {
            PlayEnd::Completed => Completion::GOOD,
            PlayEnd::Stopped => Completion::failed(Sense::PROCESS_TERMINATED),
            PlayEnd::Failed => Completion::failed(Sense::UNRECOVERED_READ_ERROR),
        };
        self.end_pending(|awaited| matches!(awaited, Awaited::PlayEnd), completion);
    }

    fn end_pending(&mut self, is_affected: impl Fn(&Awaited) -> bool, completion: Completion) {
        self.pending.retain(|pending| {
            let ends = is_affected(&pending.awaited);
            if ends {
                self.finished.push_back((pending.task, Response::without_data(completion)));
            }
            !ends
        });
    }

    /// The command's response, if what it waits for has happened.
    fn response_once(&mut self, awaited: Awaited) -> Result<Response, Awaited> {
        match awaited {
            Awaited::Motion(response) if self.mechanism.motion.is_none() => Ok(response),
            Awaited::MediaEvent { allocation_len } if self.media_events.peek().is_some() => {
                Ok(commands::media_event_response(self, allocation_len))
            }
            awaited => Err(awaited),
        }
    }
}
