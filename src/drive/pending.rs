//! Commands that end later, while others are served.

use super::fault::{Distortion, TransportFailure};
use super::stream::Ticket;
use super::{Completion, Drive, Flush, Outcome, PlayEnd, Response, TaskId, Time, commands};
use crate::scsi::{Sense, Status};

/// Beyond this a command that would wait gets TASK SET FULL.
const MAX_PENDING: usize = 256;

/// What a pending command waits for.
#[derive(Debug)]
pub(super) enum Awaited {
    /// The tray or the changer to stop.
    Motion,
    /// The pickup to have done its work, at this time.
    Pickup(Time, Box<Response>),
    PlayEnd,
    /// A stream to have stopped, paused or resumed.
    Stream(Ticket),
    /// An event in one of these classes.
    Event {
        classes: u8,
        allocation_len: usize,
    },
}

impl Awaited {
    fn ticket(&self) -> Option<Ticket> {
        if let Self::Stream(ticket) = self { Some(*ticket) } else { None }
    }
}

#[derive(Debug)]
pub(super) struct PendingTask {
    task: TaskId,
    awaited: Awaited,
    pub(super) distortion: Option<Box<Distortion>>,
    flushes: Vec<Flush>,
}

impl PendingTask {
    fn has_changed_disc(&self) -> bool {
        !self.flushes.is_empty()
            || matches!(&self.awaited, Awaited::Pickup(_, response) if response.must_finish())
    }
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
        self.held.retain(|held| held.task != task);
        let position = self.pending.iter().position(|pending| pending.task == task);
        match position.map(|at| self.pending.remove(at).awaited) {
            Some(Awaited::PlayEnd) => self.stop_play(),
            Some(Awaited::Stream(ticket)) => self.streamer.withdraw(Some(ticket)),
            _ => {}
        }
        self.free_pickup();
        let position = self.finished.iter().position(|(finished, _)| *finished == task)?;
        self.finished.remove(position).map(|(_, response)| response)
    }

    /// As [`Self::abort`], but a command that has changed a disc ends, and gives its response.
    pub(crate) fn abort_unless_recorded(&mut self, task: TaskId, now: Time) -> Option<Response> {
        if self.pending.iter().any(|pending| pending.task == task && pending.has_changed_disc()) {
            self.hurry(task, now);
        }
        self.abort(task)
    }

    /// Ends a pending command now, with the status that it would have had. A play or a stream goes
    /// on, as if the command had set Immed. One that hangs, or awaits an event, stays pending.
    pub(crate) fn hurry(&mut self, task: TaskId, now: Time) {
        self.advance(now);
        self.end_delay(task);
        let Some(index) = self.pending.iter().position(|pending| pending.task == task) else {
            return;
        };
        let good = || Box::new(Response::without_data(Completion::GOOD));
        match &mut self.pending[index].awaited {
            Awaited::Event { .. } => return,
            Awaited::Motion => {
                // A tray that arrives starts the disc spinning, which is a motion too.
                while let Some((_, arrival)) = &mut self.mechanism.motion {
                    *arrival = self.now;
                    self.finish_motion();
                }
            }
            Awaited::Pickup(time, _) => {
                if self.pickup.ready_at == std::mem::replace(time, self.now) {
                    (self.pickup.ready_at, self.pickup.spun_up_at) = (self.now, self.now);
                }
            }
            awaited @ (Awaited::PlayEnd | Awaited::Stream(_)) => {
                *awaited = Awaited::Pickup(self.now, good())
            }
        }
        self.settle_pending();
        self.free_pickup();
    }

    /// Makes the answer to the command that has just run wait for the flushes that it has caused.
    pub(super) fn await_flushes(&mut self, task: TaskId, outcome: Outcome) -> Outcome {
        let flushes = self.flushes.end_command();
        match outcome {
            _ if flushes.is_empty() => outcome,
            Outcome::Ready(response) => Outcome::Ready(response.after(flushes)),
            Outcome::Pending => {
                let pending = self.pending.iter_mut().find(|pending| pending.task == task);
                pending.into_iter().for_each(|pending| pending.flushes.clone_from(&flushes));
                Outcome::Pending
            }
        }
    }

    pub(super) fn is_task_set_full(&self) -> bool {
        self.pending.len() + self.held.len() >= MAX_PENDING
    }

    pub(crate) fn has_finished(&self) -> bool {
        !self.finished.is_empty()
    }

    pub(super) fn wait_for(&mut self, task: TaskId, awaited: Awaited) -> Outcome {
        match self.response_once(awaited) {
            Ok(response) => Outcome::Ready(response),
            Err(awaited) => match self.refusal_when_full() {
                Some(refusal) => {
                    self.streamer.withdraw(awaited.ticket());
                    refusal
                }
                None => {
                    self.pending.push(PendingTask {
                        task,
                        awaited,
                        distortion: None,
                        flushes: Vec::new(),
                    });
                    Outcome::Pending
                }
            },
        }
    }

    /// For a command whose response has to wait for the pickup until `time`.
    pub(super) fn respond_at(&mut self, task: TaskId, time: Time, response: Response) -> Outcome {
        if time <= self.now {
            return Outcome::Ready(response);
        }
        self.wait_for(task, Awaited::Pickup(time, response.into()))
    }

    pub(super) fn refusal_when_full(&mut self) -> Option<Outcome> {
        self.is_task_set_full().then(|| {
            self.free_pickup();
            Outcome::Ready(Response::without_data(Completion::with_status(Status::TaskSetFull)))
        })
    }

    pub(super) fn finish(&mut self, task: TaskId, response: Response) {
        self.finished.push_back((task, response.ready_at(self.now)));
    }

    fn deadlines(&self) -> impl Iterator<Item = Time> {
        self.pending.iter().filter_map(|pending| match pending.awaited {
            Awaited::Pickup(time, _) => Some(time),
            _ => None,
        })
    }

    pub(super) fn next_deadline(&self) -> Option<Time> {
        self.deadlines().min()
    }

    /// It stops work that no command waits for any more.
    pub(super) fn free_pickup(&mut self) {
        let operation_end = self.recorder.operation.map(|operation| operation.end);
        self.pickup.free_at =
            self.deadlines().chain(operation_end).fold(self.pickup.spun_up_at, Time::max);
    }

    /// Ends every command whose wait is over, the oldest first.
    pub(super) fn settle_pending(&mut self) {
        if self.pending.is_empty() {
            return;
        }
        for PendingTask { task, awaited, distortion, flushes } in std::mem::take(&mut self.pending)
        {
            match self.response_once(awaited) {
                Ok(response) => self.finish(task, response.distorted(distortion).after(flushes)),
                Err(awaited) => {
                    self.pending.push(PendingTask { task, awaited, distortion, flushes })
                }
            }
        }
    }

    /// A command that has changed a disc gets its own status, or it would be sent again.
    pub(super) fn abort_all_pending(&mut self) {
        let recorded = self.pending.iter().filter(|pending| pending.has_changed_disc());
        for task in recorded.map(|pending| pending.task).collect::<Vec<TaskId>>() {
            self.hurry(task, self.now);
        }
        let completion = Completion::lost(TransportFailure::Reset);
        self.pending.iter().for_each(|pending| self.streamer.withdraw(pending.awaited.ticket()));
        self.end_pending(|_| true, completion);
        for held in std::mem::take(&mut self.held) {
            self.finish(held.task, Response::without_data(completion));
        }
        self.free_pickup();
    }

    /// The disc has left.
    pub(super) fn fail_commands_awaiting_pickup(&mut self) {
        let is_affected = |awaited: &Awaited| matches!(awaited, Awaited::Pickup(..));
        self.end_pending(is_affected, Completion::failed(Sense::NO_MEDIUM));
    }

    /// Another motion has taken the place of the one that they wait for.
    pub(super) fn fail_commands_awaiting_motion(&mut self) {
        let is_affected = |awaited: &Awaited| matches!(awaited, Awaited::Motion);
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
        for pending in std::mem::take(&mut self.pending) {
            match is_affected(&pending.awaited) {
                true => self.finish(pending.task, Response::without_data(completion)),
                false => self.pending.push(pending),
            }
        }
    }

    /// The command's response, if what it waits for has happened.
    fn response_once(&mut self, awaited: Awaited) -> Result<Response, Awaited> {
        match awaited {
            Awaited::Motion if self.mechanism.motion.is_none() => {
                Ok(Response::without_data(Completion::GOOD))
            }
            Awaited::Stream(ticket) if !self.streamer.owes(ticket) => {
                Ok(Response::without_data(Completion::GOOD))
            }
            Awaited::Pickup(time, response) if time <= self.now => Ok(*response),
            Awaited::Event { classes, allocation_len } if commands::has_event(self, classes) => {
                Ok(commands::event_response(self, classes, allocation_len))
            }
            awaited => Err(awaited),
        }
    }
}
