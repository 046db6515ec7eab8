//! The time for which a busy server asks to be left alone (RFC 9110, 10.2.3).

use std::collections::HashMap;
use std::time::{Duration, Instant, SystemTime};

use jiff::civil::DateTime;
use jiff::tz::Offset;
use parking_lot::Mutex;
use url::{Position, Url};

use crate::remote::failure::Failure;

/// The preferred format of an HTTP date, and the two obsolete ones (RFC 9110, 5.6.7).
const DATE_FORMATS: [&str; 3] =
    ["%a, %d %b %Y %H:%M:%S GMT", "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %e %H:%M:%S %Y"];

/// Parses a `Retry-After`. A date counts from the response's `Date`, as the clocks may differ.
pub(super) fn delay(value: &str, date: Option<&str>) -> Option<Duration> {
    if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(value.parse().unwrap_or(u32::MAX).into()));
    }
    let now = date.and_then(since_epoch).or_else(|| SystemTime::UNIX_EPOCH.elapsed().ok())?;
    since_epoch(value)?.checked_sub(now)
}

fn since_epoch(date: &str) -> Option<Duration> {
    let time = DATE_FORMATS.iter().find_map(|format| DateTime::strptime(format, date).ok())?;
    Some(Duration::from_secs(Offset::UTC.to_timestamp(time).ok()?.as_second().try_into().ok()?))
}

/// The URLs that must not be requested yet, without their queries, each with its time and cause.
#[derive(Default)]
pub(super) struct BusyUrls(Mutex<HashMap<String, (Instant, String)>>);

impl BusyUrls {
    pub(super) fn insert(&self, url: &Url, delay: Duration, cause: &str) {
        let (mut urls, now) = (self.0.lock(), Instant::now());
        urls.retain(|_, (until, _)| *until > now);
        urls.insert(url[..Position::AfterPath].into(), (now + delay, cause.into()));
    }

    pub(super) fn check(&self, url: &Url) -> Result<(), Failure> {
        let now = Instant::now();
        match self.0.lock().get(&url[..Position::AfterPath]) {
            Some((until, cause)) if *until > now => Err(Failure::Busy(cause.clone(), *until - now)),
            _ => Ok(()),
        }
    }
}
