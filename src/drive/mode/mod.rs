//! Mode pages (MMC-2 7): the values that the host may change, and the pages that carry them.

mod audio;
mod capabilities;
mod pages;
mod recovery;
mod unit;
mod write_parameters;

use serde::{Deserialize, Serialize};

use super::Drive;
use super::mixer::{Mixer, Port};
use super::power::Timer;
use super::prediction::Reporting;
use super::shape::BlockLen;
use crate::disc::recording::Burn;
pub(super) use pages::{PAGE_HEADER_LEN, Page};
pub(super) use recovery::Recovery;
pub(super) use write_parameters::BLOCK_TYPES;
use write_parameters::WriteParameters;

/// Everything that MODE SELECT can change.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct ModeValues {
    #[serde(flatten)]
    pub(super) reading: Recovery,
    pub(super) verifying: Recovery,
    pub(super) block_len: BlockLen,
    /// A play command ends as soon as play begins.
    pub(super) immediate_play: bool,
    pub(super) stop_on_track_crossing: bool,
    pub(super) mixer: Mixer,
    pub(super) write: WriteParameters,
    /// Without this, every write is forced to the medium.
    pub(super) caches_writes: bool,
    /// How long an unused disc keeps turning, by the codes of table 244.
    pub(super) inactivity: u8,
    pub(super) idle: Timer,
    pub(super) standby: Timer,
    pub(super) reporting: Reporting,
    /// A command that would outlast the time-out is refused.
    pub(super) heeds_time_out: bool,
    /// Of the commands in group 1, in seconds.
    pub(super) time_out: u16,
    pub(super) is_write_protected: bool,
    /// The drive is not ready, whatever it holds.
    pub(super) is_disabled: bool,
}

impl Default for ModeValues {
    fn default() -> Self {
        Self {
            reading: Recovery::DEFAULT,
            verifying: Recovery::DEFAULT,
            block_len: BlockLen::STANDARD,
            immediate_play: true,
            stop_on_track_crossing: false,
            mixer: Mixer::UNCHANGED,
            write: WriteParameters::default(),
            caches_writes: true,
            inactivity: 0,
            idle: Timer::default(),
            standby: Timer::default(),
            reporting: Reporting::DEFAULT,
            heeds_time_out: false,
            time_out: 30,
            is_write_protected: false,
            is_disabled: false,
        }
    }
}

impl ModeValues {
    /// With every bit set that the host may change.
    fn changeable() -> Self {
        const FOUR_BITS: u8 = 0x0f;

        let timer = Timer { is_on: true, tenths: u32::MAX };
        Self {
            reading: Recovery::CHANGEABLE,
            verifying: Recovery::CHANGEABLE,
            block_len: BlockLen::STANDARD,
            immediate_play: true,
            stop_on_track_crossing: true,
            mixer: Mixer([Port { channels: FOUR_BITS, volume: u8::MAX }; 2]),
            write: WriteParameters::changeable(),
            caches_writes: true,
            inactivity: FOUR_BITS,
            idle: timer,
            standby: timer,
            reporting: Reporting::CHANGEABLE,
            heeds_time_out: true,
            time_out: u16::MAX,
            is_write_protected: true,
            is_disabled: true,
        }
    }

    /// Those of the pages that can be saved, and the defaults of the others.
    pub(super) fn saved(self) -> Self {
        let Self { reading, verifying, immediate_play, stop_on_track_crossing, mixer, .. } = self;
        let Self { caches_writes, inactivity, idle, standby, reporting, .. } = self;
        Self {
            reading,
            verifying,
            immediate_play,
            stop_on_track_crossing,
            mixer,
            caches_writes,
            inactivity,
            idle,
            standby,
            reporting,
            ..Self::default()
        }
    }
}

/// Which values of a page MODE SENSE asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum View {
    Current,
    Changeable,
    Default,
    Saved,
}

impl View {
    /// For a field that the host cannot change.
    fn fixed<T: Default>(self, value: T) -> T {
        if self == Self::Changeable { T::default() } else { value }
    }
}

impl Drive {
    /// Does what new mode values ask for at once (MMC-2 7.1.3 to 7.1.7).
    pub(super) fn set_mode(&mut self, new: ModeValues) {
        let old = std::mem::replace(&mut self.mode, new);
        if (old.idle, old.standby) != (new.idle, new.standby) {
            self.restart_power_timers();
        }
        if old.reporting != new.reporting {
            self.prediction.start_reports(self.now);
        }
        if old.write.is_test() && !new.write.is_test() {
            self.flush_recordable(Burn::end_test);
        }
        if new.is_write_protected && !old.is_write_protected {
            self.end_recording_stream();
            self.flush_recordable(Burn::flush);
        }
    }
}
