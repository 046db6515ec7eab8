//! Page 0Eh: how audio is played (MMC-2 7.1.1).

use super::view::{ModeParts, View};
use crate::disc::FRAMES_PER_SECOND;
use crate::drive::model::Quirk;
use crate::drive::unit::mode::{Mixer, ModeValues, Port};
use crate::scsi::{Field, Reply, flags};

const IMMEDIATE: Field = Field::bit(2, 2);
const STOP_ON_TRACK_CROSSING: Field = Field::bit(2, 1);
const PORT_BYTES: [usize; 2] = [8, 10];

pub(super) fn control(parts: ModeParts<'_>, values: &ModeValues, view: View) -> Reply {
    let is_immediate = if parts.model.has(Quirk::PlayIsAlwaysImmediate) {
        view.fixed(true)
    } else {
        values.immediate_play
    };
    let [left, right] = values.mixer.0;
    Reply::new()
        .u8(flags([
            (IMMEDIATE.mask(), is_immediate),
            (STOP_ON_TRACK_CROSSING.mask(), values.stop_on_track_crossing),
        ]))
        .zeros(3)
        .u16(view.fixed(FRAMES_PER_SECOND as u16))
        .bytes(&[left.channels, left.volume, right.channels, right.volume])
        .zeros(4)
}

pub(super) fn set_control(page: &[u8], values: &mut ModeValues) -> Result<(), Field> {
    values.immediate_play = IMMEDIATE.is_set(page);
    values.stop_on_track_crossing = STOP_ON_TRACK_CROSSING.is_set(page);
    values.mixer = Mixer(PORT_BYTES.map(|at| Port { channels: page[at], volume: page[at + 1] }));
    Ok(())
}

/// CD player programs build the page without reading it first. They leave arbitrary values in the
/// obsolete rate and in the two ports that the drive lacks, so those bytes are ignored.
pub(super) fn ignores(parts: ModeParts<'_>, byte: usize) -> bool {
    matches!(byte, 5..=7 | 12..) && !parts.model.has(Quirk::StrictAudioPage)
}
