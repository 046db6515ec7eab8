//! A drive's own thread, for the reads that have to wait for storage or a decoder.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::exchange::Exchange;
use super::inbox::Inbox;
use super::loan::Loan;
use crate::bus::Target;
use crate::disc::Wait;
use crate::drive::{ReadAhead, Response, TaskId};

pub(super) struct Job {
    pub(super) task: TaskId,
    pub(super) exchange: Exchange,
    pub(super) response: Response,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Job>,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    in_hand: Loan,
}

pub(super) struct Reader(Arc<Shared>);

impl Reader {
    pub(super) fn spawn(target: Target, inbox: Arc<Inbox>) -> io::Result<Self> {
        let shared = Arc::new(Shared::default());
        let reader = Self(Arc::clone(&shared));
        let name = format!("reader {}", target.number());
        thread::Builder::new().name(name).spawn(move || shared.work(&inbox))?;
        Ok(reader)
    }

    pub(super) fn push(&self, job: Job) {
        self.0.state.lock().waiting.push_back(job);
        self.0.changed.notify_one();
    }

    /// Takes a job back at once, however slow its read. `None` if it is in the inbox already.
    pub(super) fn cancel(&self, task: TaskId) -> Option<Exchange> {
        let mut state = self.0.state.lock();
        match state.waiting.iter().position(|job| job.task == task) {
            Some(position) => state.waiting.remove(position).map(|job| job.exchange),
            None => self.0.in_hand.recall(task),
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.0.state.lock().is_closed = true;
        self.0.changed.notify_one();
    }
}

impl Shared {
    /// Jobs take turns, a step each, so that a long one does not hold up the rest.
    fn work(&self, inbox: &Inbox) {
        let (mut state, mut ahead) = (self.state.lock(), ReadAhead::default());
        while !state.is_closed {
            let Some(Job { task, exchange, mut response }) = state.waiting.pop_front() else {
                match ahead.has_work() {
                    true => MutexGuard::unlocked(&mut state, || ahead.step()),
                    false => self.changed.wait(&mut state),
                }
                continue;
            };
            let mut buffer = self.in_hand.lend(task, exchange);
            let completion =
                MutexGuard::unlocked(&mut state, || response.step(&mut buffer, Wait::Yes));
            match (self.in_hand.recall(task), completion) {
                (Some(exchange), Some(completion)) => {
                    inbox.post_read((task, exchange, completion));
                    MutexGuard::unlocked(&mut state, || ahead.follow(response));
                }
                (Some(exchange), None) => state.waiting.push_back(Job { task, exchange, response }),
                (None, _) => MutexGuard::unlocked(&mut state, || drop(response)),
            }
        }
    }
}
