//! The values of pages 1Ah and 1Ch: the power timers, and the reporting of predicted failures.

use std::time::Duration;

use crate::drive::time::tenths;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Timer {
    pub(crate) is_on: bool,
    pub(crate) tenths: u32,
}

impl Timer {
    pub(crate) fn period(self) -> Option<Duration> {
        (self.is_on && self.tenths > 0).then(|| tenths(self.tenths))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reporting {
    /// The Perf bit. It changes nothing, as no report causes a delay.
    pub(crate) forbids_delays: bool,
    pub(crate) is_disabled: bool,
    /// A false failure is reported.
    pub(crate) is_test: bool,
    pub(crate) method: u8,
    /// The interval between two reports. With 0 there is only one report.
    pub(crate) tenths: u32,
    /// The most reports, or 0 for no limit.
    pub(crate) count: u32,
}

impl Reporting {
    // Table 216's methods.
    pub(crate) const NONE: u8 = 0;
    pub(crate) const RECOVERED_ERROR: u8 = 4;

    pub(crate) const DEFAULT: Self = Self {
        forbids_delays: false,
        is_disabled: false,
        is_test: false,
        method: Self::RECOVERED_ERROR,
        tenths: 0,
        count: 0,
    };
    pub(crate) const CHANGEABLE: Self = Self {
        forbids_delays: true,
        is_disabled: true,
        is_test: true,
        method: 0x0f,
        tenths: u32::MAX,
        count: u32::MAX,
    };
}
