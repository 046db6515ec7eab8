//! A drive's own thread, for the reads that have to wait for storage.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::exchange::Exchange;
use super::inbox::Inbox;
use crate::bus::Target;
use crate::disc::Wait;
use crate::drive::{Response, TaskId};

pub(super) struct Job {
    pub(super) task: TaskId,
    pub(super) exchange: Exchange,
    pub(super) response: Response,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Job>,
    /// The job in hand, until it is cancelled.
    wanted: Option<TaskId>,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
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

    /// Takes a job back. One that is writing to guest memory comes back through the inbox.
    pub(super) fn cancel(&self, task: TaskId) -> Option<Job> {
        let mut state = self.0.state.lock();
        state.wanted.take_if(|wanted| *wanted == task);
        let position = state.waiting.iter().position(|job| job.task == task)?;
        state.waiting.remove(position)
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
        let mut state = self.state.lock();
        while !state.is_closed {
            let Some(mut job) = state.waiting.pop_front() else {
                self.changed.wait(&mut state);
                continue;
            };
            state.wanted = Some(job.task);
            let completion = MutexGuard::unlocked(&mut state, || {
                job.response.step(&mut job.exchange.data_in(), Wait::Yes)
            });
            if state.wanted.take().is_some() && completion.is_none() {
                state.waiting.push_back(job);
            } else {
                MutexGuard::unlocked(&mut state, || inbox.post_read((job, completion)));
            }
        }
    }
}
