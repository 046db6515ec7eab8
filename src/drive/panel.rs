//! The buttons that play audio. A host with a persistent lock is asked first (MMC-3's class 3).

use serde::{Deserialize, Serialize};

use super::events::UnitEvent;
use super::playback::{Course, PlayMode};
use super::power::Condition;
use super::{Drive, Feature, Time};
use crate::scsi::Sense;

/// A button on the front of a drive, by its code in an external request event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum Button {
    /// Goes on after a pause or a scan, or else plays from the first audio track.
    Play = 0x101,
    /// Scans backwards.
    Rewind = 0x102,
    /// Scans forwards.
    FastForward = 0x103,
    /// Pauses.
    Pause = 0x104,
    /// Stops.
    Stop = 0x106,
}

impl Button {
    pub(crate) const ALL: [(&str, Self); 5] = [
        ("play", Self::Play),
        ("rewind", Self::Rewind),
        ("fast-forward", Self::FastForward),
        ("pause", Self::Pause),
        ("stop", Self::Stop),
    ];
}

impl Drive {
    /// Presses a button, and says whether that did anything. Under a persistent lock the drive only
    /// tells the host, which may hand the request back with SEND EVENT.
    pub fn press(&mut self, button: Button, now: Time) -> bool {
        self.advance(now);
        let is_heeded = if !self.config.model.offers(Feature::AudioPlay) {
            false
        } else if self.mechanism.persistent_prevent {
            self.raise_unit_event(UnitEvent::Request(button));
            true
        } else {
            self.power.condition != Condition::Sleep && self.obey(button).is_ok()
        };
        self.settle_pending();
        is_heeded
    }

    pub(super) fn obey(&mut self, button: Button) -> Result<(), Sense> {
        let disc = self.ready_disc()?;
        let from_here = |gait: PlayMode| Course { origin: self.position, gait };
        match (button, self.player.is_busy()) {
            (Button::Play, false) => {
                let first = disc.tracks().find(|(_, track)| track.is_audio());
                let origin = first.ok_or(Sense::ILLEGAL_MODE_FOR_TRACK)?.1.start;
                self.start_course(&disc, Course { origin, gait: PlayMode::Play })?;
            }
            (_, false) => return Err(Sense::COMMAND_SEQUENCE_ERROR),
            (Button::Rewind, true) => self.start_course(&disc, from_here(PlayMode::ScanReverse))?,
            (Button::FastForward, true) => {
                self.start_course(&disc, from_here(PlayMode::ScanForward))?
            }
            (Button::Play, true) => self.resume_play(),
            (Button::Pause, true) => self.pause_play(),
            (Button::Stop, true) => self.stop_play(),
        }
        Ok(())
    }
}
