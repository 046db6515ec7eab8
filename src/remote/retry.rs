//! Retries with exponential backoff, until a timeout.

use std::thread;
use std::time::{Duration, Instant};

use super::failure::Failure;

const FIRST_DELAY: Duration = Duration::from_millis(20);
const MAX_DELAY: Duration = Duration::from_secs(2);

pub(super) struct Backoff {
    timeout: Duration,
    start: Instant,
    delay: Duration,
}

impl Backoff {
    pub(super) fn new(timeout: Duration) -> Self {
        Self { timeout, start: Instant::now(), delay: FIRST_DELAY }
    }

    pub(super) fn restarted(&self) -> Self {
        Self::new(self.timeout)
    }

    pub(super) fn has_expired(&self) -> bool {
        self.start.elapsed() >= self.timeout
    }

    /// Sleeps until the next attempt. Fails if a retry cannot help, or no time is left for one.
    pub(super) fn wait_to_retry(&mut self, failure: Failure) -> Result<(), Failure> {
        let (delay, advice) = match failure {
            Failure::Busy(_, asked) => {
                (self.delay.max(asked), "; try later, or raise --url-timeout")
            }
            Failure::Transient(_) | Failure::Unreachable(..) => (self.delay, ""),
            _ => return Err(failure),
        };
        if self.start.elapsed() + self.delay >= self.timeout {
            let timeout = self.timeout;
            return Err(Failure::Permanent(format!(
                "gave up after {timeout:?}: {failure}{advice}"
            )));
        }
        if self.start.elapsed() + delay >= self.timeout {
            return Err(Failure::Permanent(format!("{failure}{advice}")));
        }
        log::debug!("trying again, as {failure}");
        thread::sleep(delay);
        self.delay = MAX_DELAY.min(2 * self.delay);
        Ok(())
    }
}
