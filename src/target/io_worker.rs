//! A drive's own thread, for the reads and writes that have to wait for storage or a decoder.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::command::{Command, Job};
use super::mailbox::Mailbox;
use super::revocable_buffer::ActiveCommand;
use super::transport::TransportRequest;
use crate::bus::TargetId;
use crate::disc::Wait;
use crate::drive::{ReadAhead, TaskId};

/// The most threads of one drive that may stay blocked in cancelled reads.
const MAX_ABANDONED: usize = 4;

struct State<R> {
    waiting: VecDeque<Job<R>>,
    /// The active thread's command. A thread exits when this is no longer its own.
    active: Arc<ActiveCommand<R>>,
    threads: usize,
    is_closed: bool,
}

struct Shared<R> {
    target: TargetId,
    mailbox: Arc<Mailbox<R>>,
    state: Mutex<State<R>>,
    changed: Condvar,
}

pub(super) struct IoWorker<R>(Arc<Shared<R>>);

impl<R: TransportRequest> IoWorker<R> {
    pub(super) fn spawn(target: TargetId, mailbox: Arc<Mailbox<R>>) -> io::Result<Self> {
        let active = ActiveCommand::none().into();
        let state = State { waiting: VecDeque::new(), active, threads: 0, is_closed: false };
        let worker = Self(Arc::new(Shared {
            target,
            mailbox,
            state: state.into(),
            changed: Condvar::new(),
        }));
        worker.start_thread(&mut worker.0.state.lock())?;
        Ok(worker)
    }

    /// The new thread takes the jobs from now on.
    fn start_thread(&self, state: &mut State<R>) -> io::Result<()> {
        let (shared, active) = (Arc::clone(&self.0), Arc::new(ActiveCommand::none()));
        let (name, own) = (format!("reader {}", shared.target.number()), Arc::clone(&active));
        thread::Builder::new().name(name).spawn(move || shared.work(&own))?;
        (state.active, state.threads) = (active, state.threads + 1);
        Ok(())
    }

    pub(super) fn push(&self, job: Job<R>) {
        self.0.state.lock().waiting.push_back(job);
        self.0.changed.notify_one();
    }

    /// Takes a command back at once, even if its read is blocked. `None` if it has already
    /// completed.
    pub(super) fn cancel(&self, task: TaskId) -> Option<Command<R>> {
        let mut state = self.0.state.lock();
        if let Some(position) = state.waiting.iter().position(|job| job.command.task == task) {
            return state.waiting.remove(position).map(|job| job.command);
        }
        let command = state.active.revoke(task)?;
        if state.threads <= MAX_ABANDONED {
            // Without another thread, the next job waits for this read.
            let _ = self.start_thread(&mut state);
        }
        Some(command)
    }
}

impl<R> Drop for IoWorker<R> {
    fn drop(&mut self) {
        self.0.state.lock().is_closed = true;
        self.0.changed.notify_one();
    }
}

impl<R: TransportRequest> Shared<R> {
    /// Jobs take turns, a step each, so that a long one does not hold up the rest.
    fn work(&self, active: &Arc<ActiveCommand<R>>) {
        let (mut state, mut ahead) = (self.state.lock(), ReadAhead::default());
        while !state.is_closed && Arc::ptr_eq(&state.active, active) {
            let Some(Job { command, mut response }) = state.waiting.pop_front() else {
                match ahead.has_work() {
                    true => MutexGuard::unlocked(&mut state, || ahead.step()),
                    false => self.changed.wait(&mut state),
                }
                continue;
            };
            let (task, mut buffer) = (command.task, active.set(command));
            let completion =
                MutexGuard::unlocked(&mut state, || response.step(&mut buffer, Wait::Yes));
            match (active.revoke(task), completion) {
                (Some(command), Some(completion)) => {
                    self.mailbox.post(command, completion);
                    MutexGuard::unlocked(&mut state, || {
                        response.into_transfer().map(|read| ahead.follow(read))
                    });
                }
                (Some(command), None) => state.waiting.push_back(Job { command, response }),
                (None, _) => MutexGuard::unlocked(&mut state, || drop(response)),
            }
        }
        state.threads -= 1;
    }
}
