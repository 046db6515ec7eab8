//! Failure prediction, and its reports as mode page 1Ch asks for them (MMC-2 5.2.7 and 7.1.4).

use serde::{Deserialize, Serialize};

use super::fault::Aftermath;
use super::{Drive, Time, tenths};
use crate::scsi::Sense;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Reporting {
    /// No report causes one anyway.
    pub(super) forbids_delays: bool,
    pub(super) is_disabled: bool,
    /// A false failure is reported.
    pub(super) is_test: bool,
    pub(super) method: u8,
    /// Between two reports. With 0 there is only one.
    pub(super) tenths: u32,
    /// The most reports, or 0 for no limit.
    pub(super) count: u32,
}

impl Reporting {
    // Table 216's methods.
    pub(super) const NONE: u8 = 0;
    pub(super) const RECOVERED_ERROR: u8 = 4;

    pub(super) const DEFAULT: Self = Self {
        forbids_delays: false,
        is_disabled: false,
        is_test: false,
        method: Self::RECOVERED_ERROR,
        tenths: 0,
        count: 0,
    };
    pub(super) const CHANGEABLE: Self = Self {
        forbids_delays: true,
        is_disabled: true,
        is_test: true,
        method: 0x0f,
        tenths: u32::MAX,
        count: u32::MAX,
    };
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Prediction {
    pub(super) is_failing: bool,
    reports: u32,
    /// The interval counts from here.
    since: Time,
}

impl Prediction {
    pub(super) fn start_reports(&mut self, now: Time) {
        (self.reports, self.since) = (0, now);
    }

    pub(super) fn foresee_failure(&mut self, now: Time) {
        self.is_failing = true;
        self.start_reports(now);
    }
}

impl Drive {
    /// What the next command that succeeds has to report.
    pub(super) fn due_prediction(&self) -> Option<Sense> {
        let (page, Prediction { is_failing, reports, since }) =
            (&self.mode.reporting, &self.prediction);
        if !(*is_failing || page.is_test) || page.is_disabled || page.method == Reporting::NONE {
            return None;
        }
        let most = if page.tenths == 0 { 1 } else { page.count };
        // A real failure is news at once, and a false one after the first interval.
        let is_time = (*is_failing && *reports == 0) || *since + tenths(page.tenths) <= self.now;
        let sense =
            if *is_failing { Sense::FAILURE_PREDICTED } else { Sense::FALSE_FAILURE_PREDICTED };
        (is_time && (most == 0 || *reports < most)).then_some(sense)
    }

    /// A fault rule's own sense comes first, and the report then stays due.
    pub(super) fn report_prediction(&mut self, sense: Sense, after: &mut Aftermath) {
        if *after.distortion.sense.get_or_insert(sense) == sense {
            self.prediction.reports = self.prediction.reports.saturating_add(1);
            self.prediction.since = self.now;
        }
    }
}
