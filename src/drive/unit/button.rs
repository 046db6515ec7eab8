//! The buttons that play audio.

use serde::{Deserialize, Serialize};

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
