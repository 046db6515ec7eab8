//! The commands that end later, while others are served.

mod held;
mod request;
mod response;

use std::collections::VecDeque;

use super::av::Ticket;
use super::completion::Completion;
use super::faults::{FaultId, ResponseFault};
use super::time::Time;
use super::write::Flush;
use held::Held;
pub use request::{Outcome, Request, TaskId};
pub use response::Response;

/// Beyond this a command that would wait gets TASK SET FULL.
const MAX_PENDING: usize = 256;

/// What a pending command waits for.
#[derive(Debug)]
pub(crate) enum Awaited {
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
    pub(crate) fn good_at(time: Time) -> Self {
        Self::Pickup(time, Response::without_data(Completion::GOOD).into())
    }

    pub(crate) fn ticket(&self) -> Option<Ticket> {
        if let Self::Stream(ticket) = self { Some(*ticket) } else { None }
    }
}

#[derive(Debug)]
struct Pending {
    task: TaskId,
    awaited: Awaited,
    fault: Option<Box<ResponseFault>>,
    flushes: Vec<Flush>,
}

impl Pending {
    /// A command that has changed the disc must never get a status that makes the guest retry it.
    fn has_changed_disc(&self) -> bool {
        !self.flushes.is_empty()
            || matches!(&self.awaited, Awaited::Pickup(_, response) if response.must_finish())
    }
}

#[derive(Debug, Default)]
pub(crate) struct TaskSet {
    held: Vec<Held>,
    /// The oldest first.
    pending: Vec<Pending>,
    finished: VecDeque<(TaskId, Response)>,
}

impl TaskSet {
    pub(crate) fn is_full(&self) -> bool {
        self.pending.len() + self.held.len() >= MAX_PENDING
    }

    pub(crate) fn has_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    pub(crate) fn hold(&mut self, request: Request<'_>, hangs: Vec<FaultId>, not_before: Time) {
        self.held.push(Held::new(request, hangs, not_before));
    }

    /// Releases the commands that hang because of a rule, or of any rule with `None`.
    pub(crate) fn release_hangs(&mut self, id: Option<FaultId>) {
        for held in &mut self.held {
            held.hangs.retain(|own| id.is_some_and(|id| id != *own));
        }
    }

    pub(crate) fn end_delay(&mut self, task: TaskId, now: Time) {
        self.held
            .iter_mut()
            .filter(|held| held.task == task)
            .for_each(|held| held.not_before = now);
    }

    pub(crate) fn add(&mut self, task: TaskId, awaited: Awaited) {
        self.pending.push(Pending { task, awaited, fault: None, flushes: Vec::new() });
    }

    /// Attaches a fault and the flushes to wait for to the command that has just run, whether it is
    /// ready or pending.
    pub(crate) fn attach(
        &mut self,
        outcome: Outcome,
        fault: Option<Box<ResponseFault>>,
        flushes: Vec<Flush>,
    ) -> Outcome {
        match (outcome, self.pending.last_mut()) {
            (Outcome::Ready(response), _) => {
                Outcome::Ready(response.with_fault(fault).after(flushes))
            }
            (Outcome::Pending, pending) => {
                if let Some(pending) = pending {
                    (pending.fault, pending.flushes) = (fault, flushes);
                }
                Outcome::Pending
            }
        }
    }

    pub(crate) fn awaited_by(&mut self, task: TaskId) -> Option<&mut Awaited> {
        self.pending
            .iter_mut()
            .find(|pending| pending.task == task)
            .map(|pending| &mut pending.awaited)
    }

    /// The pending commands that have changed a disc.
    pub(crate) fn that_changed_disc(&self) -> Vec<TaskId> {
        self.pending
            .iter()
            .filter(|pending| pending.has_changed_disc())
            .map(|pending| pending.task)
            .collect()
    }

    pub(crate) fn tickets(&self) -> impl Iterator<Item = Ticket> {
        self.pending.iter().filter_map(|pending| pending.awaited.ticket())
    }

    /// Forgets a command that has not ended, and returns what it waited for.
    pub(crate) fn remove(&mut self, task: TaskId) -> Option<Awaited> {
        self.held.retain(|held| held.task != task);
        let position = self.pending.iter().position(|pending| pending.task == task)?;
        Some(self.pending.remove(position).awaited)
    }

    pub(crate) fn finish(&mut self, task: TaskId, mut response: Response, now: Time) {
        response.ready_at = Some(now);
        self.finished.push_back((task, response));
    }

    /// Ends every command for which `resolve` has a response, the oldest first.
    pub(crate) fn finish_resolved(
        &mut self,
        now: Time,
        mut resolve: impl FnMut(Awaited) -> Result<Response, Awaited>,
    ) {
        for Pending { task, awaited, fault, flushes } in std::mem::take(&mut self.pending) {
            match resolve(awaited) {
                Ok(response) => self.finish(task, response.with_fault(fault).after(flushes), now),
                Err(awaited) => self.pending.push(Pending { task, awaited, fault, flushes }),
            }
        }
    }

    /// Ends the chosen pending commands with `completion`. A write keeps its own status, and a
    /// command that has caused flushes still waits for them.
    pub(crate) fn finish_with(
        &mut self,
        is_chosen: fn(&Awaited) -> bool,
        completion: Completion,
        now: Time,
    ) {
        for pending in std::mem::take(&mut self.pending) {
            if !is_chosen(&pending.awaited) {
                self.pending.push(pending);
                continue;
            }
            let response = match pending.awaited {
                Awaited::Pickup(_, response) if response.must_finish() => {
                    response.with_fault(pending.fault)
                }
                _ => Response::without_data(completion),
            };
            self.finish(pending.task, response.after(pending.flushes), now);
        }
    }

    /// Ends the pending and the held commands with `completion`.
    pub(crate) fn finish_all(&mut self, completion: Completion, now: Time) {
        self.finish_with(|_| true, completion, now);
        for held in std::mem::take(&mut self.held) {
            self.finish(held.task, Response::without_data(completion), now);
        }
    }

    #[cfg(feature = "backend")]
    pub(crate) fn has_finished(&self) -> bool {
        !self.finished.is_empty()
    }

    pub(crate) fn take_finished(&mut self) -> Option<(TaskId, Response)> {
        self.finished.pop_front()
    }

    pub(crate) fn take_response_of(&mut self, task: TaskId) -> Option<Response> {
        let position = self.finished.iter().position(|(finished, _)| *finished == task)?;
        self.finished.remove(position).map(|(_, response)| response)
    }

    /// When each command that waits for the pickup will be done.
    pub(crate) fn deadlines(&self) -> impl Iterator<Item = Time> {
        self.pending.iter().filter_map(|pending| match pending.awaited {
            Awaited::Pickup(time, _) => Some(time),
            _ => None,
        })
    }

    pub(crate) fn next_wake(&self) -> Option<Time> {
        self.deadlines().chain(self.held.iter().filter_map(Held::start)).min()
    }

    /// Returns the next held command that is due to start.
    pub(crate) fn advance(&mut self, now: Time) -> Option<Held> {
        let is_due = |held: &Held| held.start().is_some_and(|start| start <= now);
        Some(self.held.remove(self.held.iter().position(is_due)?))
    }
}
