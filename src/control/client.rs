//! A QMP client.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use vmm_sys_util::sock_ctrl_msg::ScmSocket;

use super::descriptors::MAX_PER_MESSAGE;
use super::error::QmpError;
use super::protocol::{NEGOTIATE, PASS_FILES};
use crate::bus::events::names;
use crate::image::link::Progress;

/// How long to wait for the greeting. A vhost-user socket, if named by mistake, never sends one.
const GREETING_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub(crate) enum ClientError {
    #[error("{0}; start the backend with this path as its --control")]
    Unreachable(io::Error),
    #[error("it does not speak QMP; name the backend's --control socket, not its --socket-path")]
    NotQmp,
    #[error(
        "it does not answer; name the backend's --control socket, not its --socket-path, and see that its process is not stopped"
    )]
    Silent,
    #[error("the backend closed the connection")]
    Closed,
    #[error("the backend has no drive; add one with `ctl add`")]
    NoDrive,
    #[error("timed out")]
    TimedOut,
    #[error(transparent)]
    Refused(QmpError),
}

pub(crate) struct Client {
    stream: BufReader<UnixStream>,
    /// Events that came while a reply was awaited.
    events: VecDeque<Value>,
    /// The time at which any wait fails with a timeout.
    deadline: Option<Instant>,
    progress: Progress,
}

impl Client {
    /// Connects and negotiates. No later event is missed. Commands time out at `deadline`.
    /// Unless the socket `is_known` to speak QMP, it has to greet soon.
    pub(crate) fn connect(
        path: &Path,
        is_known: bool,
        deadline: Option<Instant>,
    ) -> Result<Self, ClientError> {
        let stream = UnixStream::connect(path).map_err(ClientError::Unreachable)?;
        Self::negotiate(stream, (!is_known).then(|| Instant::now() + GREETING_TIMEOUT), deadline)
    }

    /// Negotiates with a server that has connected to us, with no timeout.
    pub(crate) fn over(stream: UnixStream) -> Result<Self, ClientError> {
        Self::negotiate(stream, None, None)
    }

    fn negotiate(
        stream: UnixStream,
        greeting_deadline: Option<Instant>,
        deadline: Option<Instant>,
    ) -> Result<Self, ClientError> {
        let first_deadline = deadline.into_iter().chain(greeting_deadline).min();
        let is_callers_deadline = first_deadline == deadline;
        let mut client = Self {
            stream: BufReader::new(stream),
            events: VecDeque::new(),
            deadline: first_deadline,
            progress: Progress::default(),
        };
        match client.receive() {
            Ok(greeting) if greeting.get("QMP").is_some() => {}
            Err(ClientError::TimedOut) if is_callers_deadline => return Err(ClientError::TimedOut),
            Err(ClientError::TimedOut) => return Err(ClientError::Silent),
            Ok(_) => return Err(ClientError::NotQmp),
            Err(error) => return Err(error),
        }
        client.deadline = deadline;
        client.execute(NEGOTIATE, json!({}))?;
        Ok(client)
    }

    /// Sets the callback for the progress of downloads that this client's commands cause.
    pub(crate) fn reporting_to(self, progress: Progress) -> Self {
        Self { progress, ..self }
    }

    pub(crate) fn execute(
        &mut self,
        command: &str,
        arguments: Value,
    ) -> Result<Value, ClientError> {
        let request = format!("{}\n", json!({ "execute": command, "arguments": arguments }));
        self.stream.get_ref().write_all(request.as_bytes()).map_err(|_| ClientError::Closed)?;
        self.reply()
    }

    /// Gives the backend these files for the next command that opens any.
    pub(crate) fn pass_files(
        &mut self,
        files: impl Iterator<Item = File>,
    ) -> Result<(), ClientError> {
        let request = format!("{}\n", json!({ "execute": PASS_FILES }));
        let mut files = files.peekable();
        while files.peek().is_some() {
            let batch: Vec<File> = files.by_ref().take(MAX_PER_MESSAGE).collect();
            let fds: Vec<RawFd> = batch.iter().map(File::as_raw_fd).collect();
            match self.stream.get_ref().send_with_fds(&[request.as_bytes()], &fds) {
                Ok(sent) if sent == request.len() => self.reply()?,
                _ => return Err(ClientError::Closed),
            };
        }
        Ok(())
    }

    fn reply(&mut self) -> Result<Value, ClientError> {
        loop {
            let mut message = self.receive()?;
            if let Some(value) = message.get_mut("return") {
                return Ok(value.take());
            }
            let count = |name: &str| message["data"][name].as_u64();
            let activity = serde_json::from_value(message["data"]["activity"].clone());
            match count("done").filter(|_| message["event"] == names::DOWNLOAD_PROGRESS) {
                Some(done) => {
                    _ = (self.progress.0)(activity.unwrap_or_default(), done, count("total"))
                }
                None => self.events.push_back(message),
            }
        }
    }

    pub(crate) fn next_event(&mut self, deadline: Option<Instant>) -> Result<Value, ClientError> {
        let for_replies = std::mem::replace(&mut self.deadline, deadline);
        let event = self.events.pop_front().map_or_else(|| self.receive(), Ok);
        self.deadline = for_replies;
        event
    }

    fn receive(&mut self) -> Result<Value, ClientError> {
        const SHORTEST_TIMEOUT: Duration = Duration::from_micros(1);

        let left = |deadline: Instant| (deadline - Instant::now()).max(SHORTEST_TIMEOUT);
        let mut line = String::new();
        let read = self.stream.get_ref().set_read_timeout(self.deadline.map(left));
        match read.and_then(|()| self.stream.read_line(&mut line)) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Err(ClientError::TimedOut),
            Ok(_) if line.ends_with('\n') => parse(&line),
            _ => Err(ClientError::Closed),
        }
    }
}

fn parse(line: &str) -> Result<Value, ClientError> {
    let mut message: Value = serde_json::from_str(line).map_err(|_| ClientError::NotQmp)?;
    match message.get_mut("error") {
        Some(error) => {
            Err(serde_json::from_value(error.take())
                .map_or(ClientError::NotQmp, ClientError::Refused))
        }
        None => Ok(message),
    }
}
