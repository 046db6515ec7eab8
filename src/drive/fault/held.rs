//! Commands that a delay or a hang keeps from starting.

use super::{FaultId, Stall};
use crate::drive::{Drive, Outcome, Request, TaskId, Time, commands};

#[derive(Debug)]
pub(in crate::drive) struct Held {
    pub(in crate::drive) task: TaskId,
    cdb: Vec<u8>,
    data_out: Vec<u8>,
    hangs: Vec<FaultId>,
    not_before: Time,
}

impl Held {
    /// `None` while it hangs.
    pub(in crate::drive) fn start(&self) -> Option<Time> {
        self.hangs.is_empty().then_some(self.not_before)
    }
}

impl Drive {
    /// Starts the commands that hang, and keeps the rules.
    pub fn release_hung_commands(&mut self, now: Time) {
        self.advance(now);
        self.release_hangs(None);
    }

    pub(super) fn release_hangs(&mut self, id: Option<FaultId>) {
        for held in &mut self.held {
            held.hangs.retain(|own| id.is_some_and(|id| id != *own));
        }
        self.advance(self.now);
    }

    pub(in crate::drive) fn hold(&mut self, request: Request<'_>, stall: Stall) -> Outcome {
        self.refusal_when_full().unwrap_or_else(|| {
            let Request { task, cdb, data_out } = request;
            let not_before = self.now + stall.delay;
            self.held.push(Held {
                task,
                cdb: cdb.into(),
                data_out: data_out.into(),
                hangs: stall.hangs,
                not_before,
            });
            Outcome::Pending
        })
    }

    /// Starts the command now if only a delay holds it.
    pub(in crate::drive) fn end_delay(&mut self, task: TaskId) {
        let now = self.now;
        self.held
            .iter_mut()
            .filter(|held| held.task == task)
            .for_each(|held| held.not_before = now);
        self.start_held_commands();
    }

    pub(in crate::drive) fn start_held_commands(&mut self) {
        let now = self.now;
        let is_due = |held: &Held| held.start().is_some_and(|start| start <= now);
        while let Some(index) = self.held.iter().position(is_due) {
            let Held { task, cdb, data_out, .. } = self.held.remove(index);
            let request = Request::new(task, &cdb).with_data_out(&data_out);
            self.faults.latest.clear();
            if let Outcome::Ready(response) = commands::execute(self, request) {
                self.finish(task, response);
            }
        }
    }
}
