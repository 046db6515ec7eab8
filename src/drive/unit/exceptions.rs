//! Informational exceptions: predicted failures, reported as page 1Ch asks (MMC-2 5.2.7 and 7.1.4).

use super::mode::Reporting;
use crate::drive::time::{Time, tenths};
use crate::scsi::Sense;

#[derive(Debug, Default)]
pub(crate) struct InformationalExceptions {
    pub(super) is_failing: bool,
    pub(super) reports: u32,
    /// The interval counts from here.
    pub(super) since: Time,
}

impl InformationalExceptions {
    pub(crate) fn is_failure_predicted(&self) -> bool {
        self.is_failing
    }

    pub(crate) fn predict_failure(&mut self, now: Time) {
        self.is_failing = true;
        self.restart_reports(now);
    }

    pub(crate) fn withdraw_prediction(&mut self) {
        self.is_failing = false;
    }

    pub(crate) fn restart_reports(&mut self, now: Time) {
        (self.reports, self.since) = (0, now);
    }

    /// What the next command that succeeds has to report.
    pub(crate) fn due_report(&self, page: &Reporting, now: Time) -> Option<Sense> {
        let Self { is_failing, reports, since } = *self;
        if !(is_failing || page.is_test) || page.is_disabled || page.method == Reporting::NONE {
            return None;
        }
        let most = if page.tenths == 0 { 1 } else { page.count };
        // A real failure is reported at once, and a test failure after the first interval.
        let is_time = (is_failing && reports == 0) || since + tenths(page.tenths) <= now;
        let sense =
            if is_failing { Sense::FAILURE_PREDICTED } else { Sense::FALSE_FAILURE_PREDICTED };
        (is_time && (most == 0 || reports < most)).then_some(sense)
    }

    pub(crate) fn count_report(&mut self, now: Time) {
        (self.reports, self.since) = (self.reports.saturating_add(1), now);
    }
}
