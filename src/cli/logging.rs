//! The log. A guest can cause messages, in our code and in libraries, so all are rate-limited.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use log::{Level, Log, Metadata, Record};
use parking_lot::Mutex;

/// Symphonia's log is off, because this program reports decoder failures itself.
const DEFAULT_FILTER: &str = "warn,symphonia=off";
/// Libraries that would log URLs, with their secrets.
const TARGETS_THAT_LOG_URLS: [&str; 2] = ["rustls", "ureq"];
/// Each place in the code may log this many messages in a window.
const BURST: u32 = 5;
const WINDOW: Duration = Duration::from_secs(60);

pub(super) fn init() {
    let inner =
        env_logger::Builder::from_env(env_logger::Env::new().default_filter_or(DEFAULT_FILTER))
            .build();
    log::set_max_level(inner.filter());
    // This fails only if a logger is installed already.
    let _ = log::set_boxed_logger(Box::new(LimitedLogger { inner, sites: Mutex::default() }));
}

/// Tells the user something, whatever the log level.
pub(super) fn report(message: &str) {
    // With standard error gone, there is nobody to tell.
    let _ = writeln!(io::stderr(), "vhost-cdrom: {message}");
}

/// A module and a line in it.
type Site = (Option<&'static str>, Option<u32>);

struct LimitedLogger {
    inner: env_logger::Logger,
    sites: Mutex<HashMap<Site, RateLimit>>,
}

impl Log for LimitedLogger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.inner.enabled(metadata)
    }

    fn log(&self, record: &Record<'_>) {
        if !self.inner.matches(record)
            || TARGETS_THAT_LOG_URLS.iter().any(|name| record.target().starts_with(name))
        {
            return;
        }
        // Debug and trace messages are not rate-limited.
        if record.level() > Level::Info {
            return self.inner.log(record);
        }
        let (site, now) = ((record.module_path_static(), record.line()), Instant::now());
        let admitted = self.sites.lock().entry(site).or_insert(RateLimit::new(now)).admit(now);
        match admitted {
            None => {}
            Some(0) => self.inner.log(record),
            Some(dropped) => self.inner.log(
                &Record::builder()
                    .metadata(record.metadata().clone())
                    .args(format_args!("{} (and {dropped} like it, not shown)", record.args()))
                    .build(),
            ),
        }
    }

    fn flush(&self) {
        self.inner.flush();
    }
}

struct RateLimit {
    window_start: Instant,
    used: u32,
    dropped: u64,
}

impl RateLimit {
    fn new(now: Instant) -> Self {
        Self { window_start: now, used: 0, dropped: 0 }
    }

    /// Returns `None` if the message is to be dropped, and otherwise the number dropped before it.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        if now.duration_since(self.window_start) >= WINDOW {
            self.window_start = now;
            self.used = 0;
        }
        if self.used == BURST {
            self.dropped += 1;
            return None;
        }
        self.used += 1;
        Some(std::mem::take(&mut self.dropped))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_window_admits_again_and_counts_what_was_dropped() {
        let start = Instant::now();
        let mut budget = RateLimit::new(start);
        let admitted = (0..100).filter_map(|_| budget.admit(start)).count();
        assert_eq!(admitted, 5);
        assert_eq!(budget.admit(start + Duration::from_secs(59)), None);
        assert_eq!(budget.admit(start + Duration::from_secs(60)), Some(96));
        assert_eq!(budget.admit(start + Duration::from_secs(60)), Some(0));
    }
}
