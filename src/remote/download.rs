//! A range of one version of a file, across broken connections and partial answers.

use std::ops::Range;

use super::failure::Failure;
use super::http::{Response, UNKNOWN_END};
use super::resource::{Failover, Mirror, Resource};
use super::retry::Backoff;

/// A server that sends less than this within the timeout counts as stalled.
const MIN_PROGRESS: u64 = 16 << 10;
/// How often a range is asked for again before the whole file is taken in its place. A cache may
/// ignore a range only until it has the file.
const MAX_RANGE_RETRIES: usize = 2;

pub(super) struct Download<'a> {
    resource: &'a Resource,
    failover: &'a dyn Failover,
    /// The range that is yet to be received. It may end at [`UNKNOWN_END`].
    remaining: Range<u64>,
    /// The sender of the latest response.
    mirror: Mirror,
    has_begun: bool,
    body: Option<Body>,
    /// Whether to request the original URL. Every second retry does, as it may redirect to a
    /// better mirror by now.
    from_link: bool,
    range_retries: usize,
    received: Vec<u8>,
    /// Counts only the bytes that were wanted.
    progress: Pace,
}

struct Body {
    response: Response,
    /// The part of the file that the response has yet to send.
    remaining: Range<u64>,
    /// Also counts the bytes that are skipped.
    progress: Pace,
}

/// A timeout that starts anew with every [`MIN_PROGRESS`] bytes.
struct Pace {
    backoff: Backoff,
    bytes: u64,
}

impl Pace {
    fn advance(&mut self, len: u64) {
        self.bytes += len;
        if self.bytes >= MIN_PROGRESS {
            *self = self.restarted();
        }
    }

    fn restarted(&self) -> Self {
        Self { backoff: self.backoff.restarted(), bytes: 0 }
    }
}

impl<'a> Download<'a> {
    pub(super) fn new(
        resource: &'a Resource,
        range: Range<u64>,
        failover: &'a dyn Failover,
        backoff: Backoff,
    ) -> Self {
        Self {
            resource,
            failover,
            remaining: range,
            mirror: resource.mirror(),
            has_begun: false,
            body: None,
            from_link: false,
            range_retries: 0,
            received: Vec::new(),
            progress: Pace { backoff, bytes: 0 },
        }
    }

    /// The mirror that the bytes so far came from.
    pub(super) fn mirror(&self) -> &Mirror {
        &self.mirror
    }

    /// Sends the first request. If the answer is the whole file, extends the range to all of its
    /// `len` bytes and returns `true`.
    pub(super) fn widen_if_whole(&mut self, len: u64) -> Result<bool, Failure> {
        while self.body.is_none() {
            self.connect()?;
        }
        let is_whole = self.body.as_ref().is_some_and(|body| !body.response.is_partial());
        if is_whole {
            self.remaining = 0..len;
        }
        Ok(is_whole)
    }

    /// The next `len` bytes, or fewer at the end. A transient failure means that the download
    /// cannot be resumed, and may be started anew.
    pub(super) fn next(&mut self, len: usize) -> Result<Vec<u8>, Failure> {
        while self.received.len() < len && !self.remaining.is_empty() {
            match self.body.take() {
                Some(body) => self.receive(body).or_else(|failure| self.recover(failure))?,
                None => self.connect()?,
            }
        }
        let rest = self.received.split_off(len.min(self.received.len()));
        Ok(std::mem::replace(&mut self.received, rest))
    }

    /// Waits until the next request is due, or fails if there is to be none.
    fn recover(&mut self, failure: Failure) -> Result<(), Failure> {
        self.from_link = !self.from_link;
        if self.has_begun && self.resource.ranged_len().is_none() {
            return Err(failure);
        }
        self.progress.backoff.wait_to_retry(failure)
    }

    /// Makes one attempt to get a body.
    fn connect(&mut self) -> Result<(), Failure> {
        let answer = self.resource.request(&self.remaining, self.from_link, self.failover);
        let (response, mirror) = match answer {
            Ok(answer) => answer,
            Err(failure) => return self.recover(failure),
        };
        let is_other_mirror = mirror.validators != self.mirror.validators;
        if self.has_begun && is_other_mirror && self.resource.relies_on_validators() {
            return Err(Failure::other_mirror());
        }
        let part = response.part().clone();
        // A server may send more or less than was asked (RFC 9110, 14.2 and 15.3.7).
        if !part.range.contains(&self.remaining.start) {
            let cause = "the server sends another range than was asked";
            return self.recover(Failure::Transient(cause.into()));
        }
        let wants_part = self.resource.ranged_len().is_some_and(|len| self.remaining != (0..len));
        if wants_part && !response.is_partial() && self.range_retries < MAX_RANGE_RETRIES {
            self.range_retries += 1;
            return Ok(());
        }
        self.remaining.end = self.remaining.end.min(part.complete_len.unwrap_or(UNKNOWN_END));
        let progress = self.progress.restarted();
        self.body = Some(Body { response, remaining: part.range, progress });
        (self.mirror, self.from_link) = (mirror, false);
        Ok(())
    }

    /// Reads once from the body, and keeps the body if it has more to send.
    fn receive(&mut self, mut body: Body) -> Result<(), Failure> {
        let ends_too_soon = || Failure::Transient("the server's answer ends too soon".into());
        let mut bytes = Vec::new();
        if !body.response.read_into(&mut bytes)? {
            if self.remaining.end != UNKNOWN_END || body.remaining.end != UNKNOWN_END {
                return Err(ends_too_soon());
            }
            self.remaining.end = self.remaining.start;
            return Ok(());
        }
        let start = body.remaining.start;
        let end = body.remaining.end.min(self.remaining.end).min(start + bytes.len() as u64);
        body.remaining.start = end;
        body.progress.advance(end - start);
        if end > self.remaining.start {
            let wanted = &bytes[(self.remaining.start - start) as usize..(end - start) as usize];
            self.received.extend_from_slice(wanted);
            self.progress.advance(wanted.len() as u64);
            (self.remaining.start, self.has_begun) = (end, true);
        }
        let is_spent = body.remaining.is_empty();
        let pace = if is_spent { &self.progress } else { &body.progress };
        if self.remaining.is_empty() {
            return Ok(());
        } else if pace.backoff.has_expired() {
            return Err(Failure::Transient("the server is too slow".into()));
        } else if is_spent && self.resource.ranged_len().is_none() {
            return Err(ends_too_soon());
        }
        self.body = (!is_spent).then_some(body);
        Ok(())
    }
}
