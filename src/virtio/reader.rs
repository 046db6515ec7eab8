//! A drive's own thread, for the reads that have to wait for storage or a decoder.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::exchange::Exchange;
use super::inbox::Inbox;
use super::loan::Loan;
use crate::bus::TargetId;
use crate::disc::Wait;
use crate::drive::{ReadAhead, Response, TaskId};

pub(super) struct Job {
    pub(super) task: TaskId,
    pub(super) exchange: Exchange,
    pub(super) response: Response,
}

/// How many threads of a drive may be left behind in reads that were cancelled.
const MAX_STRAGGLERS: usize = 4;

#[derive(Default)]
struct State {
    waiting: VecDeque<Job>,
    /// That of the thread that takes the jobs.
    in_hand: Arc<Loan>,
    threads: usize,
    is_closed: bool,
}

struct Shared {
    target: TargetId,
    inbox: Arc<Inbox>,
    state: Mutex<State>,
    changed: Condvar,
}

pub(super) struct Reader(Arc<Shared>);

impl Reader {
    pub(super) fn spawn(target: TargetId, inbox: Arc<Inbox>) -> io::Result<Self> {
        let shared = Shared { target, inbox, state: Mutex::default(), changed: Condvar::new() };
        let reader = Self(Arc::new(shared));
        reader.take_over(&mut reader.0.state.lock())?;
        Ok(reader)
    }

    /// Starts a thread, which takes the jobs from now on.
    fn take_over(&self, state: &mut State) -> io::Result<()> {
        let (shared, loan) = (Arc::clone(&self.0), Arc::<Loan>::default());
        let (name, own) = (format!("reader {}", shared.target.number()), Arc::clone(&loan));
        thread::Builder::new().name(name).spawn(move || shared.work(&own))?;
        (state.in_hand, state.threads) = (loan, state.threads + 1);
        Ok(())
    }

    pub(super) fn push(&self, job: Job) {
        self.0.state.lock().waiting.push_back(job);
        self.0.changed.notify_one();
    }

    /// Takes a job back at once, however slow its read. `None` if it is in the inbox already.
    pub(super) fn cancel(&self, task: TaskId) -> Option<Exchange> {
        let mut state = self.0.state.lock();
        if let Some(position) = state.waiting.iter().position(|job| job.task == task) {
            return state.waiting.remove(position).map(|job| job.exchange);
        }
        let exchange = state.in_hand.recall(task)?;
        if state.threads <= MAX_STRAGGLERS {
            // Without another thread, the next job waits for this read.
            let _ = self.take_over(&mut state);
        }
        Some(exchange)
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
    fn work(&self, loan: &Arc<Loan>) {
        let (mut state, mut ahead) = (self.state.lock(), ReadAhead::default());
        while !state.is_closed && Arc::ptr_eq(&state.in_hand, loan) {
            let Some(Job { task, exchange, mut response }) = state.waiting.pop_front() else {
                match ahead.has_work() {
                    true => MutexGuard::unlocked(&mut state, || ahead.step()),
                    false => self.changed.wait(&mut state),
                }
                continue;
            };
            let mut buffer = loan.lend(task, exchange);
            let completion =
                MutexGuard::unlocked(&mut state, || response.step(&mut buffer, Wait::Yes));
            match (loan.recall(task), completion) {
                (Some(exchange), Some(completion)) => {
                    self.inbox.post_read((task, exchange, completion));
                    MutexGuard::unlocked(&mut state, || ahead.follow(response));
                }
                (Some(exchange), None) => state.waiting.push_back(Job { task, exchange, response }),
                (None, _) => MutexGuard::unlocked(&mut state, || drop(response)),
            }
        }
        state.threads -= 1;
    }
}
