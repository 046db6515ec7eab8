//! The queue of messages for one client. Adding an event never waits for the client.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use parking_lot::{Condvar, Mutex, MutexGuard};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::{Value, json};

/// A client that falls this many messages behind is disconnected, so that it knows of the loss.
const MAX_BACKLOG: usize = 8192;

pub(super) fn line(message: &Value) -> Arc<str> {
    format!("{message}\r\n").into()
}

pub(super) fn event(name: &str, data: Value) -> Arc<str> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    line(&json!({
        "timestamp": { "seconds": now.as_secs(), "microseconds": now.subsec_micros() },
        "event": name,
        "data": data,
    }))
}

#[derive(Default)]
struct State {
    lines: VecDeque<Arc<str>>,
    added: u64,
    written: u64,
    wants_events: bool,
    is_closed: bool,
}

pub(super) struct Outbox {
    stream: UnixStream,
    state: Mutex<State>,
    changed: Condvar,
}

impl Outbox {
    pub(super) fn new(stream: UnixStream) -> Self {
        Self { stream, state: Mutex::default(), changed: Condvar::new() }
    }

    pub(super) fn stream(&self) -> &UnixStream {
        &self.stream
    }

    /// Returns once the message is written, so a client that does not read cannot run more
    /// commands. With `starts_events`, every event after this message is sent too.
    pub(super) fn reply(&self, message: &Value, starts_events: bool) -> io::Result<()> {
        let line = line(message);
        let mut state = self.state.lock();
        state.wants_events |= starts_events;
        self.add(&mut state, line);
        let added = state.added;
        self.changed.wait_while(&mut state, |state| state.written < added && !state.is_closed);
        if state.is_closed { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
    }

    /// Waits until what has been added so far is written.
    pub(super) fn drain(&self, deadline: Instant) {
        let mut state = self.state.lock();
        let added = state.added;
        let is_behind = |state: &mut State| state.written < added && !state.is_closed;
        self.changed.wait_while_until(&mut state, is_behind, deadline);
    }

    pub(super) fn post_event(&self, line: &Arc<str>) {
        let mut state = self.state.lock();
        if state.lines.len() >= MAX_BACKLOG {
            log::warn!("disconnected a control client that does not read its events");
            MutexGuard::unlocked(&mut state, || self.close());
        } else if state.wants_events && !state.is_closed {
            self.add(&mut state, Arc::clone(line));
        }
    }

    fn add(&self, state: &mut State, line: Arc<str>) {
        state.lines.push_back(line);
        state.added += 1;
        self.changed.notify_all();
    }

    /// Writes queued messages until the outbox is closed. The writer thread runs this.
    pub(super) fn write_until_closed(&self) {
        let mut state = self.state.lock();
        while !state.is_closed {
            if state.lines.is_empty() {
                self.changed.wait(&mut state);
                continue;
            }
            let count = state.lines.len() as u64;
            let text: String = state.lines.iter().map(|line| &**line).collect();
            state.lines.clear();
            let write =
                || (&self.stream).write_all(text.as_bytes()).unwrap_or_else(|_| self.close());
            MutexGuard::unlocked(&mut state, write);
            state.written += count;
            self.changed.notify_all();
        }
    }

    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        state.lines.clear();
        // This fails only if the client has gone first.
        let _ = self.stream.shutdown(Shutdown::Both);
        self.changed.notify_all();
    }

    /// Whether the client has closed both directions of the connection.
    pub(super) fn is_abandoned(&self) -> bool {
        let mut fds = [PollFd::new(&self.stream, PollFlags::empty())];
        poll(&mut fds, Some(&Timespec::default())).is_ok()
            && fds[0].revents().contains(PollFlags::HUP)
    }
}
