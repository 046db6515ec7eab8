//! Sizes and spaces the requests of a prefetch, so that they fill the link but not its queue.
//!
//! What has been requested cannot be called back, and a guest's read has to wait behind it. So each
//! request is sized to end within two round trips. One of those passes while the guest's own
//! request travels, and the read is late by less than the other.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

/// While one waits for its answer, the other two keep the link busy.
pub(super) const CONNECTIONS: u32 = 3;
/// How many round trips a request should take.
const TARGET_ROUND_TRIPS: f64 = 1.6;
/// A nearer server counts as this far away, which keeps us under 100 requests a second.
const MIN_ROUND_TRIP: Duration = Duration::from_millis(20);
/// A burst can make a link seem faster than it is, so requests grow by at most this factor.
const MAX_GROWTH: f64 = 8.0;
const REQUEST_LENS: RangeInclusive<u64> = 32 << 10..=64 << 20;

pub(super) struct Pacer {
    /// The shortest time that the server has taken to begin an answer.
    round_trip: Option<Duration>,
    request_len: u64,
    next_start: Instant,
}

/// How one request went. Both times count from its start.
pub(super) struct Sample {
    pub(super) len: u64,
    pub(super) first_byte: Duration,
    pub(super) last_byte: Duration,
}

impl Pacer {
    pub(super) fn new(now: Instant) -> Self {
        Self { round_trip: None, request_len: *REQUEST_LENS.start(), next_start: now }
    }

    pub(super) fn request_len(&self) -> u64 {
        self.request_len
    }

    /// Lets a request for `len` bytes start now, or says how long to wait before asking again.
    pub(super) fn admit(&mut self, len: u64, now: Instant) -> Result<(), Duration> {
        if now < self.next_start {
            return Err(self.next_start - now);
        }
        let share = len as f64 / self.request_len as f64;
        self.next_start = now + self.interval().mul_f64(share.min(1.0));
        Ok(())
    }

    pub(super) fn record(&mut self, Sample { len, first_byte, last_byte }: Sample) {
        self.round_trip = Some(self.round_trip.map_or(first_byte, |own| own.min(first_byte)));
        // A short request, up to a chunk that is cached, takes one round trip whatever the rate.
        if len >= self.request_len / 2 {
            let mut scale = self.target_duration().div_duration_f64(last_byte);
            if scale > 1.0 {
                // On an idle link, the time that the data took says more about the rate.
                scale = self
                    .interval()
                    .div_duration_f64(last_byte - first_byte)
                    .max(scale)
                    .min(MAX_GROWTH);
            }
            let mean = self.request_len.midpoint((len as f64 * scale) as u64);
            self.request_len = mean.clamp(*REQUEST_LENS.start(), *REQUEST_LENS.end());
        }
    }

    /// The time between the starts of two requests of the usual size.
    fn interval(&self) -> Duration {
        self.target_duration() / CONNECTIONS
    }

    fn target_duration(&self) -> Duration {
        self.round_trip.unwrap_or_default().max(MIN_ROUND_TRIP).mul_f64(TARGET_ROUND_TRIPS)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    /// Runs for a minute on a link with one endless queue. Gives the share of the time for which
    /// the link was busy, and the longest that another request would have had to queue.
    fn simulate(bytes_per_second: f64, round_trip: Duration) -> (f64, Duration) {
        let start = Instant::now();
        let (mut pacer, mut running) = (Pacer::new(start), VecDeque::new());
        let (mut free_at, mut busy, mut longest) = (start, Duration::ZERO, Duration::ZERO);
        for now in (0..60_000).map(|time| start + Duration::from_millis(time)) {
            while running.front().is_some_and(|&(end, _)| end <= now) {
                pacer.record(running.pop_front().unwrap().1);
            }
            let len = pacer.request_len();
            if running.len() < CONNECTIONS as usize && pacer.admit(len, now).is_ok() {
                let sending = Duration::from_secs_f64(len as f64 / bytes_per_second);
                let first = free_at.max(now + round_trip);
                (free_at, busy) = (first + sending, busy + sending);
                let sample = Sample { len, first_byte: first - now, last_byte: free_at - now };
                running.push_back((free_at, sample));
                longest = longest.max(free_at - (now + round_trip));
            }
        }
        (busy.div_duration_f64(free_at - start), longest)
    }

    #[test]
    fn the_link_is_nine_tenths_busy_and_nobody_queues_for_over_a_round_trip() {
        for mebibytes in [3.0, 12.0, 120.0] {
            for round_trip in [20, 50, 300].map(Duration::from_millis) {
                let (busy, delay) = simulate(mebibytes * f64::from(1 << 20), round_trip);
                assert!(
                    busy > 0.9 && delay <= round_trip,
                    "{mebibytes} {round_trip:?}: {busy} {delay:?}"
                );
            }
        }
    }
}
