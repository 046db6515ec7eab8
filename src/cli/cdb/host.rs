//! The initiator: it owns a drive, and a clock that moves only while it waits.

use std::io;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::disc::Disc;
use crate::drive::fault::{Rule, RuleError, TransportFailure};
use crate::drive::{
    Completion, Drive, Model, Operation, Outcome, Refusal, Request, Reset, Response, TaskId, Time,
};
use crate::names::name_of;
use crate::scsi::{Sense, Status};

/// A reply that is longer than this ends as an overrun.
const MAX_DATA_IN: usize = 16 << 20;
/// Only one command is pending at a time.
const TASK: TaskId = TaskId(0);
const TEST_UNIT_READY: [u8; 6] = [0; 6];

pub(super) struct Answer {
    /// `None` if the command timed out, and was aborted.
    pub(super) completion: Option<Completion>,
    pub(super) data: Vec<u8>,
    pub(super) sent_at: Time,
    pub(super) duration: Duration,
}

impl Answer {
    const TIMEOUT: &str = "timeout";

    /// Every name that [`Self::outcome`] may give.
    pub(super) fn outcomes() -> impl Iterator<Item = &'static str> {
        let statuses = Status::ALL.map(|(name, _)| name);
        let failures = TransportFailure::ALL.map(|(name, _)| name);
        let others = failures.into_iter().filter(move |name| !statuses.contains(name));
        statuses.into_iter().chain(others).chain([Self::TIMEOUT])
    }

    /// The status, or what stood in its place.
    pub(super) fn outcome(&self) -> &'static str {
        let Some(done) = self.completion else { return Self::TIMEOUT };
        match done.failure_in_place_of_status() {
            Some(failure) => name_of(&TransportFailure::ALL, failure),
            None => name_of(&Status::ALL, done.status),
        }
    }

    pub(super) fn sense(&self) -> Option<Sense> {
        self.completion.filter(|done| !done.overrun)?.sense
    }
}

pub(super) struct Host {
    drive: Drive,
    now: Time,
    buffer: Vec<u8>,
}

impl Host {
    pub(super) fn new(drive: Drive) -> Self {
        Self { drive, now: Time::ZERO, buffer: vec![0; MAX_DATA_IN] }
    }

    pub(super) fn model(&self) -> &Model {
        &self.drive.config().model
    }

    /// Waits for the disc to spin up, and collects the unit attentions, as a driver does first.
    pub(super) fn await_ready(&mut self) {
        loop {
            let answer = self.send(&TEST_UNIT_READY, &[], Duration::ZERO);
            match (answer.sense(), self.next_wake()) {
                (Some(sense), _) if sense.is_attention() => {}
                (Some(sense), Some(wake)) if sense.code() == Sense::BECOMING_READY.code() => {
                    self.move_clock(wake);
                }
                _ => return,
            }
        }
    }

    fn next_wake(&self) -> Option<Time> {
        self.drive.next_wake().filter(|&wake| wake > self.now)
    }

    pub(super) fn send(&mut self, cdb: &[u8], data_out: &[u8], timeout: Duration) -> Answer {
        let (sent_at, request) = (self.now, Request::new(TASK, cdb).with_data_out(data_out));
        let response = match self.drive.submit(request, sent_at) {
            Outcome::Ready(response) => Some(response),
            Outcome::Pending => self.await_response(sent_at + timeout),
        };
        let completion = response.map(|response| self.drive.deliver(response, &mut self.buffer));
        let data = self.buffer[..completion.map_or(0, |done| done.data_in_len)].to_vec();
        Answer { completion, data, sent_at, duration: self.now.since(sent_at) }
    }

    fn await_response(&mut self, deadline: Time) -> Option<Response> {
        while self.now < deadline {
            self.move_clock(self.next_wake().map_or(deadline, |wake| wake.min(deadline)));
            if let Some((_, response)) = self.drive.take_finished() {
                return Some(response);
            }
        }
        self.drive.abort_unless_recorded(TASK, self.now)
    }

    pub(super) fn advance(&mut self, duration: Duration) {
        self.move_clock(self.now + duration);
    }

    /// An AV stream records silence, and what it plays is dropped.
    fn move_clock(&mut self, now: Time) {
        self.now = now;
        self.drive.carry_stream(&mut io::empty(), &mut io::sink(), now);
    }

    pub(super) fn add_fault(&mut self, rule: Rule) -> Result<(), RuleError> {
        self.drive.add_fault(rule, self.now).map(drop)
    }

    pub(super) fn clear_faults(&mut self) {
        self.drive.clear_faults(None, self.now);
    }

    pub(super) fn insert(&mut self, disc: Disc) -> Result<(), Refusal> {
        self.drive.operate(&Operation::Insert { slot: None, disc }, self.now)
    }

    pub(super) fn eject(&mut self) -> Result<(), Refusal> {
        self.drive.operate(&Operation::Eject { slot: None }, self.now)
    }

    pub(super) fn reset(&mut self) {
        self.drive.reset(Reset::LogicalUnit, self.now);
    }

    /// Stores a recordable disc.
    pub(super) fn finish(mut self) -> Result<()> {
        self.drive.defer_flushes();
        self.drive.finish_recording();
        let flushes = self.drive.take_flushes();
        flushes.iter().try_for_each(|flush| flush.run()).context("cannot store the disc")
    }
}
