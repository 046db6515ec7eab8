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

    pub(super) fn has_expired(&self) -> bool {
        self.start.elapsed() >= self.timeout
    }

    /// Sleeps until the next attempt. Fails if a retry cannot help, or no time is left for one.
    pub(super) fn wait_to_retry(&mut self, failure: Failure) -> Result<(), Failure> {
        if !matches!(failure, Failure::Transient(_) | Failure::Unreachable(..)) {
            return Err(failure);
        }
        if self.start.elapsed() + self.delay >= self.timeout {
            return Err(Failure::Permanent(format!("gave up after {:?}: {failure}", self.timeout)));
        }
        log::debug!("trying again, as {failure}");
        thread::sleep(self.delay);
        self.delay = MAX_DELAY.min(2 * self.delay);
        Ok(())
    }
}
