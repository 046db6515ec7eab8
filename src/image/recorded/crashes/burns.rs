//! The burns that are stopped: one for each way of writing or erasing.

use super::{Ended, Rig};
use crate::disc::MediumKind;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Command {
    /// The first sector, the count, and whether it is forced.
    Write(u16, u8, bool),
    /// A command whose GOOD status promises that all earlier writes are durable.
    Commit(&'static [u8]),
    /// A commit that also discards the sectors from this one on, and may open a session again.
    Erase(&'static [u8], u16),
    /// FORMAT UNIT for packets of 16, with its type and size. It loses nothing.
    Format(u8, u16),
    /// Bytes 2 to 4 of the write parameters.
    Mode(u8, u8, u8),
    /// A cue sheet for one data track of 300 sectors.
    CueSheet,
    /// Raw blocks from one address up to another, of a disc with 300 sectors of audio.
    Raw(i32, i32),
    /// The backend crashes here, and the test is of the commands that follow.
    Crash,
}

use Command::{Commit, Crash, CueSheet, Erase, Format, Mode, Raw, Write};

pub(super) const SYNC: Command = Commit(&[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
const CLOSE_TRACK: Command = Commit(&[0x5b, 0, 1, 0, 0, 0xff, 0, 0, 0, 0]);
const CLOSE_SESSION: Command = Commit(&[0x5b, 0, 2, 0, 0, 0, 0, 0, 0, 0]);
const RESERVE: Command = Commit(&[0x53, 0, 0, 0, 0, 0, 0, 0, 16, 0]);
const RESERVE_ON_CD: Command = Commit(&[0x53, 0, 0, 0, 0, 0, 0, 1, 44, 0]);
const REPAIR: Command = Commit(&[0x58, 0, 0, 0, 0, 1, 0, 0, 0, 0]);
const FORMAT: Command = Erase(&[0x04, 0, 0, 0, 0, 0], 0);
const BLANK_DISC: Command = Erase(&[0xa1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 0);
const BLANK_MINIMAL: Command = Erase(&[0xa1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 0);
const BLANK_TRACK_2: Command = Erase(&[0xa1, 2, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0], 452);
const UNRESERVE_TRACK_2: Command = Erase(&[0xa1, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 452);
const BLANK_TAIL: Command = Erase(&[0xa1, 4, 0, 0, 0, 16, 0, 0, 0, 0, 0, 0], 16);
const UNCLOSE: Command = Erase(&[0xa1, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], u16::MAX);
const BLANK_SESSION_2: Command = Erase(&[0xa1, 6, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 11_702);
const PACKETS: Command = Mode(0, 5, 8);
const FIXED_PACKETS: Command = Mode(0, 0xe5, 8);
const MULTI_SESSION: Command = Mode(1, 0xc4, 8);

#[rustfmt::skip]
pub(super) const BURNS: &[(MediumKind, &[Command])] = &[
    (MediumKind::CdR, &[Mode(2, 4, 8), CueSheet, Write(0, 150, false), Write(150, 150, false), SYNC]),
    (MediumKind::CdR, &[Mode(3, 0, 1), Raw(-13_650, 0), Raw(0, 300), Raw(300, 450), SYNC]),
    (MediumKind::CdR, &[Write(0, 9, false), Write(9, 9, true), SYNC, Write(452, 5, false), CLOSE_SESSION]),
    (MediumKind::CdR, &[PACKETS, Write(0, 9, true), Crash, PACKETS, REPAIR, Write(16, 4, false), SYNC]),
    (MediumKind::CdRw, &[FIXED_PACKETS, Write(0, 20, false), SYNC, Write(32, 16, true)]),
    (MediumKind::CdRw, &[PACKETS, Write(0, 9, false), SYNC, Write(16, 4, false), SYNC, BLANK_MINIMAL, Write(0, 2, false), SYNC]),
    (MediumKind::CdRw, &[PACKETS, Write(0, 9, false), SYNC, Write(16, 4, false), SYNC, BLANK_TAIL, Write(16, 2, false), SYNC, BLANK_DISC]),
    (MediumKind::CdRw, &[Write(0, 9, false), SYNC, Crash, RESERVE_ON_CD, Write(452, 5, true), BLANK_TRACK_2, Write(452, 2, true), UNRESERVE_TRACK_2]),
    (MediumKind::CdRw, &[MULTI_SESSION, Write(0, 9, false), CLOSE_SESSION, Crash, MULTI_SESSION, Write(11_702, 2, false), SYNC, BLANK_SESSION_2, UNCLOSE]),
    (MediumKind::CdRw, &[FIXED_PACKETS, Format(0x10, 304), Write(0, 48, false), SYNC, Write(16, 16, false), SYNC, Format(0x11, 608), Write(400, 16, true), Format(0x12, 304)]),
    (MediumKind::DvdR, &[Mode(2, 5, 8), RESERVE, Write(0, 16, false), SYNC]),
    (MediumKind::DvdR, &[PACKETS, Write(0, 20, false), Write(20, 4, true), Write(32, 1, false), CLOSE_TRACK, CLOSE_SESSION]),
    (MediumKind::DvdPlusR, &[RESERVE, Write(32, 20, false), Write(0, 16, false), SYNC, CLOSE_TRACK, CLOSE_SESSION, Write(2112, 3, true)]),
    (MediumKind::DvdPlusRw, &[FORMAT, Write(40, 4, false), SYNC, Write(41, 2, true), FORMAT, Write(7, 2, false), CLOSE_SESSION]),
    (MediumKind::DvdRam, &[Write(9, 4, true), Write(70, 3, false), Write(10, 2, false), Write(1, 1, false), SYNC]),
];

impl Command {
    /// The sectors that the command writes.
    pub(super) fn sectors(self) -> std::ops::Range<u16> {
        match self {
            Write(first, count, _) => first..first + u16::from(count),
            Raw(0, end) => 0..end as u16,
            _ => 0..0,
        }
    }

    pub(super) fn send(self, rig: &mut Rig, fill: u8) -> Ended {
        match self {
            Write(lba, count, is_forced) => {
                let cdb = write_10(lba.into(), count, is_forced);
                rig.run(&cdb, &vec![fill; usize::from(count) * 2048])
            }
            Commit(cdb) | Erase(cdb, _) => rig.run(cdb, &[]),
            Format(kind, sectors) => {
                let [high, low] = sectors.to_be_bytes();
                rig.run(&[4, 0x11, 0, 0, 0, 0], &[0, 0, 0, 8, 0, 0, high, low, kind << 2, 0, 0, 16])
            }
            CueSheet => {
                let marks = [[0, 0, 0x14, 0], [1, 0, 0x14, 0], [1, 1, 0x10, 2], [0xaa, 1, 0x14, 6]];
                let sheet = marks.map(|[track, index, form, second]| {
                    [0x41, track, index, form, 0, 0, second, 0]
                });
                rig.run(&[0x5d, 0, 0, 0, 0, 0, 0, 0, 32, 0], sheet.as_flattened())
            }
            Mode(write_type, track_mode, block_type) => {
                let mut list = [0; 56];
                list[4..9].copy_from_slice(&[5, 0x32, write_type, track_mode, block_type]);
                list[17..20].copy_from_slice(&[16, 0, 150]);
                rig.run(&[0x15, 0x10, 0, 0, 56, 0], &list)
            }
            Raw(start, end) => (start..end).step_by(150).try_fold(Vec::new(), |_, first| {
                let blocks = (first..first + 150).map(|lba| raw_block(lba, fill));
                rig.run(&write_10(first, 150, false), &blocks.collect::<Vec<_>>().concat())
            }),
            Crash => unreachable!(),
        }
    }
}

fn write_10(lba: i32, count: u8, is_forced: bool) -> Vec<u8> {
    [&[0x2a, u8::from(is_forced) << 3][..], &lba.to_be_bytes(), &[0, 0, count, 0]].concat()
}

/// Samples and their Q.
fn raw_block(lba: i32, fill: u8) -> Vec<u8> {
    const LEAD_IN: [(u8, u8, u8); 4] = [(0xa0, 1, 0), (0xa1, 1, 0), (0xa2, 0, 6), (1, 0, 2)];

    let (track, (point, minute, second)) = match lba {
        ..-150 => (0, LEAD_IN[lba.rem_euclid(4) as usize]),
        -150..300 => (1, ((lba >= 0).into(), 0, 0)),
        _ => (0xaa, (1, 0, 0)),
    };
    [&[fill; 2352][..], &[1, track, point, 0, 0, 0, 0, minute, second], &[0; 7]].concat()
}
