//! The 2352 bytes of a sector (ECMA-130 14, and MMC-2 4.2.4 for mode 2).

use std::ops::Range;

use crc::{CRC_32_CD_ROM_EDC, Crc, Table};

use super::parity::add_parity;
use super::{BLOCK_LEN, Lba, Msf, SectorFormat, TrackMode};

pub(crate) const RAW_LEN: usize = 2352;

pub(crate) const SYNC: Range<usize> = 0..12;
pub(crate) const HEADER: Range<usize> = 12..16;
const MODE_BYTE: usize = 15;
/// The sub-header has four bytes, which are stored twice.
pub(crate) const SUB_HEADER: Range<usize> = 16..24;
const SUB_MODE_BYTE: usize = 18;
const SUB_MODE_DATA: u8 = 0x08;
const SUB_MODE_FORM_2: u8 = 0x20;
const EDC_LEN: usize = 4;

const SYNC_PATTERN: [u8; 12] = *b"\0\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0";

static EDC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_CD_ROM_EDC);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SectorKind {
    Audio,
    Mode1,
    Formless,
    Form1,
    Form2,
}

impl SectorKind {
    /// The bytes of the sub-header. The range is empty if this kind of sector has none.
    pub(crate) fn sub_header(self) -> Range<usize> {
        match self {
            Self::Form1 | Self::Form2 => SUB_HEADER,
            _ => HEADER.end..HEADER.end,
        }
    }

    /// The bytes of the user data. For form 2, READ CD includes the four EDC bytes.
    pub(crate) fn user_data(self) -> Range<usize> {
        let start = self.sub_header().end;
        match self {
            Self::Audio => 0..RAW_LEN,
            Self::Mode1 | Self::Form1 => start..start + BLOCK_LEN,
            Self::Formless | Self::Form2 => start..RAW_LEN,
        }
    }

    pub(crate) fn edc_and_ecc(self) -> Range<usize> {
        self.user_data().end..RAW_LEN
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Sector {
    pub(crate) kind: SectorKind,
    pub(crate) bytes: [u8; RAW_LEN],
}

impl Sector {
    /// A sector of a gap.
    pub(super) fn empty(lba: Lba, mode: TrackMode) -> Self {
        let kind = match mode {
            TrackMode::Audio => return Self { kind: SectorKind::Audio, bytes: [0; RAW_LEN] },
            TrackMode::Mode1 => SectorKind::Mode1,
            TrackMode::Mode2 => SectorKind::Form1,
            TrackMode::Formless => SectorKind::Formless,
        };
        Self::with_header(lba, kind).with_edc_and_ecc()
    }

    /// `stored` begins with what `format` keeps of the sector.
    pub(super) fn from_stored(
        lba: Lba,
        mode: TrackMode,
        format: SectorFormat,
        stored: &[u8],
    ) -> Self {
        let stored = &stored[..format.len()];
        let (kind, sub_mode) = match (format, mode) {
            (SectorFormat::RawOrEmpty, _) if stored == [0; RAW_LEN] => {
                return Self::empty(lba, mode);
            }
            (SectorFormat::Raw | SectorFormat::RawOrEmpty | SectorFormat::AfterHeader, _) => {
                let mut bytes = Self::with_header(lba, SectorKind::Formless).bytes;
                bytes[RAW_LEN - stored.len()..].copy_from_slice(stored);
                return Self { kind: classify(&bytes, mode), bytes };
            }
            (SectorFormat::Form1Body | SectorFormat::Form2Body, _) => {
                return Self::from_body(lba, mode, stored);
            }
            (SectorFormat::UserData, TrackMode::Mode1) => (SectorKind::Mode1, 0),
            (SectorFormat::UserData, _) => (SectorKind::Form1, SUB_MODE_DATA),
            (SectorFormat::Form2Data, _) => (SectorKind::Form2, SUB_MODE_FORM_2),
        };
        let mut sector = Self::with_header(lba, kind);
        for copy in sector.bytes[kind.sub_header()].chunks_exact_mut(SUB_HEADER.len() / 2) {
            copy[SUB_MODE_BYTE - SUB_HEADER.start] = sub_mode;
        }
        sector.bytes[kind.user_data()][..stored.len()].copy_from_slice(stored);
        sector.with_edc_and_ecc()
    }

    /// A data sector from the bytes after its header. Its EDC and parity are made anew.
    pub(super) fn from_body(lba: Lba, mode: TrackMode, body: &[u8]) -> Self {
        let kind = match mode {
            TrackMode::Audio | TrackMode::Mode1 => SectorKind::Mode1,
            TrackMode::Formless => SectorKind::Formless,
            _ if body[SUB_MODE_BYTE - HEADER.end] & SUB_MODE_FORM_2 != 0 => SectorKind::Form2,
            _ => SectorKind::Form1,
        };
        let (mut sector, len) = (Self::with_header(lba, kind), kind.user_data().end - HEADER.end);
        let len = len.min(body.len());
        sector.bytes[HEADER.end..][..len].copy_from_slice(&body[..len]);
        sector.with_edc_and_ecc()
    }

    /// A data sector from the address in its header, and its sub-header and user data.
    pub(crate) fn from_fields(kind: SectorKind, address: [u8; 3], body: &[u8]) -> Self {
        let mut sector = Self::with_header(Lba::ZERO, kind);
        sector.bytes[HEADER.start..MODE_BYTE].copy_from_slice(&address);
        sector.bytes[HEADER.end..][..body.len()].copy_from_slice(body);
        sector.with_edc_and_ecc()
    }

    pub(crate) fn user_data(&self) -> &[u8] {
        &self.bytes[self.kind.user_data()]
    }

    fn with_header(lba: Lba, kind: SectorKind) -> Self {
        let mut bytes = [0; RAW_LEN];
        let [minute, second, frame] = Msf::from(lba).to_bcd();
        let mode = if kind == SectorKind::Mode1 { 1 } else { 2 };
        bytes[SYNC].copy_from_slice(&SYNC_PATTERN);
        bytes[HEADER].copy_from_slice(&[minute, second, frame, mode]);
        Self { kind, bytes }
    }

    /// Adds the EDC and the parity that the kind has.
    fn with_edc_and_ecc(mut self) -> Self {
        let bytes = &mut self.bytes;
        let covered = match self.kind {
            SectorKind::Audio | SectorKind::Formless => return self,
            SectorKind::Mode1 => 0..self.kind.user_data().end,
            SectorKind::Form1 => SUB_HEADER.start..self.kind.user_data().end,
            SectorKind::Form2 => SUB_HEADER.start..RAW_LEN - EDC_LEN,
        };
        let edc = EDC.checksum(&bytes[covered.clone()]);
        bytes[covered.end..][..EDC_LEN].copy_from_slice(&edc.to_le_bytes());
        match self.kind {
            SectorKind::Mode1 => add_parity(&mut bytes[HEADER.start..]),
            // Form 1 parity is computed over a zeroed header, so that it does not depend on the
            // address.
            SectorKind::Form1 => {
                let mut header = [0; HEADER.end - HEADER.start];
                bytes[HEADER].swap_with_slice(&mut header);
                add_parity(&mut bytes[HEADER.start..]);
                bytes[HEADER].swap_with_slice(&mut header);
            }
            _ => {}
        }
        self
    }
}

/// Sheets often name the wrong mode, so a sector's own header takes precedence.
fn classify(bytes: &[u8; RAW_LEN], mode: TrackMode) -> SectorKind {
    let (first, second) = bytes[SUB_HEADER].split_at(SUB_HEADER.len() / 2);
    let has_form_1_edc =
        || EDC.checksum(&bytes[SUB_HEADER.start..SectorKind::Form1.user_data().end + EDC_LEN]) == 0;
    match (mode, read_header(bytes).map_or(mode, |(_, own)| own)) {
        (TrackMode::Audio, _) => SectorKind::Audio,
        (_, TrackMode::Mode1) => SectorKind::Mode1,
        (TrackMode::Formless, _) => SectorKind::Formless,
        _ if first != second && has_form_1_edc() => SectorKind::Form1,
        _ if first != second => SectorKind::Formless,
        _ if bytes[SUB_MODE_BYTE] & SUB_MODE_FORM_2 != 0 => SectorKind::Form2,
        _ => SectorKind::Form1,
    }
}

/// Whether `body` is what follows the header of a mode 2 sector. Zeros do not count.
pub(crate) fn has_mode_2_edc(body: &[u8]) -> bool {
    let is_covered = |bytes: &[u8]| EDC.checksum(bytes) == 0 && bytes.iter().any(|&byte| byte != 0);
    [SectorKind::Form1.user_data().end + EDC_LEN, RAW_LEN]
        .into_iter()
        .any(|end| body.get(..end - HEADER.end).is_some_and(is_covered))
}

/// The address and the mode of the data sector that `bytes` begin with, if they do.
pub(crate) fn read_header(bytes: &[u8]) -> Option<(Lba, TrackMode)> {
    let mode = match bytes.get(MODE_BYTE).filter(|_| bytes.starts_with(&SYNC_PATTERN))? {
        1 => TrackMode::Mode1,
        2 => TrackMode::Mode2,
        _ => return None,
    };
    Some((Msf::from_bcd(bytes[HEADER.start..MODE_BYTE].try_into().ok()?)?.into(), mode))
}

/// Scrambles a data sector as it lies on the disc, or undoes that (ECMA-130 annex B).
pub(crate) fn scramble(sector: &mut [u8]) {
    let mut register: u16 = 1;
    for byte in sector.iter_mut().take(RAW_LEN).skip(SYNC.end) {
        *byte ^= register as u8;
        for _ in 0..u8::BITS {
            register = (register >> 1) | ((register ^ (register >> 1)) & 1) << 14;
        }
    }
}
