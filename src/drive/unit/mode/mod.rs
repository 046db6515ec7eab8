//! The values that MODE SELECT can change (MMC-2 7). `commands/mode` has the pages that carry them.

mod block_len;
mod mixer;
mod recovery;
pub(super) mod saved;
mod timers;
mod write_parameters;

use std::sync::Arc;

use crate::disc::Disc;
use crate::disc::recording::Recording;
use crate::scsi::Sense;
pub(crate) use block_len::BlockLen;
pub(crate) use mixer::{Mixer, Port};
pub(crate) use recovery::Recovery;
pub(crate) use timers::{Reporting, Timer};
pub(crate) use write_parameters::{BLOCK_TYPES, WriteParameters};

/// Everything that MODE SELECT can change.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ModeValues {
    pub(crate) reading: Recovery,
    pub(crate) verifying: Recovery,
    pub(crate) block_len: BlockLen,
    /// A play command ends as soon as play begins.
    pub(crate) immediate_play: bool,
    pub(crate) stop_on_track_crossing: bool,
    pub(crate) mixer: Mixer,
    pub(crate) write: WriteParameters,
    /// Without this, every write is forced to the medium.
    pub(crate) caches_writes: bool,
    /// How long an unused disc keeps turning, by the codes of table 244.
    pub(crate) inactivity: u8,
    pub(crate) idle: Timer,
    pub(crate) standby: Timer,
    pub(crate) reporting: Reporting,
    /// A command that would outlast the time-out is refused.
    pub(crate) heeds_time_out: bool,
    /// The time-out of the commands in group 1, in seconds.
    pub(crate) time_out: u16,
    pub(crate) is_write_protected: bool,
    /// The drive is not ready, whatever it holds.
    pub(crate) is_disabled: bool,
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
    /// With every bit set that the guest may change.
    pub(crate) fn changeable() -> Self {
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

    /// The recording of a disc that may be written, or why it may not.
    pub(crate) fn writable<'a>(&self, disc: &'a Disc) -> Result<&'a Arc<Recording>, Sense> {
        let recording = disc.recording().ok_or(Sense::CANNOT_WRITE_MEDIUM)?;
        let is_protected = recording.is_write_protected() || self.is_write_protected;
        if is_protected { Err(Sense::WRITE_PROTECTED) } else { Ok(recording) }
    }

    /// The values of the pages that can be saved, and the defaults of the others.
    fn savable(self) -> Self {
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

#[derive(Debug, Default)]
pub(crate) struct ModePages {
    pub(super) current: ModeValues,
    pub(super) saved: ModeValues,
}

impl ModePages {
    pub(crate) fn current(&self) -> &ModeValues {
        &self.current
    }

    pub(crate) fn saved(&self) -> &ModeValues {
        &self.saved
    }

    /// Returns the old values.
    pub(crate) fn replace(&mut self, new: ModeValues) -> ModeValues {
        std::mem::replace(&mut self.current, new)
    }

    pub(crate) fn save(&mut self) {
        self.saved = self.current.savable();
    }
}
