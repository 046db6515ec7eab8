//! Commands that a delay or a hang keeps from starting.

use super::{FaultId, Strike};
use crate::drive::{Drive, Outcome, Request, TaskId, Time, commands};

#[derive(Debug)]
pub(in crate::drive) struct Held {
    pub(in crate::drive) task: TaskId,
    cdb: Vec<u8>,
    data_out: Vec<u8>,
    strike: Strike,
    not_before: Time,
}

impl Held {
    /// `None` while it hangs.
    pub(in crate::drive) fn start(&self) -> Option<Time> {
        self.strike.hang.is_none().then_some(self.not_before)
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
            held.strike.hang.take_if(|own| id.is_none_or(|id| id == *own));
        }
        self.advance(self.now);
    }

    pub(in crate::drive) fn hold(&mut self, request: Request<'_>, strike: Strike) -> Outcome {
        self.refusal_when_full().unwrap_or_else(|| {
            let Request { task, cdb, data_out } = request;
            let not_before = self.now + strike.delay;
            self.held.push(Held {
                task,
                cdb: cdb.into(),
                data_out: data_out.into(),
                strike,
                not_before,
            });
            Outcome::Pending
        })
    }

    pub(in crate::drive) fn start_held_commands(&mut self) {
        let now = self.now;
        let is_due = |held: &Held| held.start().is_some_and(|start| start <= now);
        while let Some(index) = self.held.iter().position(is_due) {
            let Held { task, cdb, data_out, strike, .. } = self.held.remove(index);
            let request = Request::new(task, &cdb).with_data_out(&data_out);
            if let Outcome::Ready(response) = commands::execute(self, request, strike) {
                self.finish(task, response);
            }
        }
    }
}
