//! The data of IDENTIFY PACKET DEVICE (ATA8-ACS, 7.17).

use std::ops::Range;

use super::packet::MAX_BLOCK_LEN;
use crate::drive::DriveConfig;

const WORDS: usize = 256;

const SERIAL_NUMBER: Range<usize> = 10..20;
const FIRMWARE_REVISION: Range<usize> = 23..27;
const MODEL_NUMBER: Range<usize> = 27..47;
const MULTIWORD_DMA_MODES: usize = 63;
const ULTRA_DMA_MODES: usize = 88;
const INTEGRITY_SIGNATURE: u8 = 0xa5;

/// The words that are the same for every drive.
const FIXED: &[(usize, u16)] = &[
    // ATAPI, a CD-ROM, removable, DRQ within 50 µs, and packets of 12 bytes.
    (0, 0x85c0),
    // IORDY, which can be disabled, LBA and DMA.
    (49, 0x0f00),
    (50, VALID),
    // Words 64 to 70 and 88 are valid.
    (53, 0x0006),
    (MULTIWORD_DMA_MODES, (1 << MULTIWORD_DMA_COUNT) - 1),
    // PIO modes 3 and 4, and the shortest cycles in nanoseconds.
    (64, 0x0003),
    (65, 120),
    (66, 120),
    (67, 120),
    (68, 120),
    // Serial ATA at 1.5 Gb/s.
    (76, 0x0002),
    // ATA/ATAPI-5 to ATA8-ACS.
    (80, 0x01e0),
    (82, COMMAND_SETS),
    (83, VALID),
    (84, VALID),
    (85, COMMAND_SETS),
    (87, VALID),
    (ULTRA_DMA_MODES, (1 << ULTRA_DMA_COUNT) - 1),
    // What a byte count limit of zero stands for.
    (125, MAX_BLOCK_LEN),
];
const VALID: u16 = 0x4000;
/// NOP, DEVICE RESET, PACKET and power management.
const COMMAND_SETS: u16 = 0x4218;

const PIO_COUNT: u8 = 5;
const MULTIWORD_DMA_COUNT: u8 = 3;
const ULTRA_DMA_COUNT: u8 = 6;

/// A mode of SET FEATURES' subcommand 03h (7.48.3). It changes nothing on a serial link.
#[derive(Clone, Copy)]
pub(super) enum TransferMode {
    Pio,
    MultiwordDma(u8),
    UltraDma(u8),
}

impl TransferMode {
    pub(super) const DEFAULT: Self = Self::UltraDma(ULTRA_DMA_COUNT - 1);

    /// `None` for a mode that the device does not have.
    pub(super) fn parse(count: u8) -> Option<Self> {
        const MODE: u8 = 0b111;
        const DEFAULT_PIO: u8 = 0x00;
        const PIO: u8 = 0x08;
        const MULTIWORD_DMA: u8 = 0x20;
        const ULTRA_DMA: u8 = 0x40;

        match (count & !MODE, count & MODE) {
            (DEFAULT_PIO, 0 | 1) | (PIO, ..PIO_COUNT) => Some(Self::Pio),
            (MULTIWORD_DMA, mode @ ..MULTIWORD_DMA_COUNT) => Some(Self::MultiwordDma(mode)),
            (ULTRA_DMA, mode @ ..ULTRA_DMA_COUNT) => Some(Self::UltraDma(mode)),
            _ => None,
        }
    }
}

pub(super) fn data(config: &DriveConfig, dma_mode: TransferMode) -> Vec<u8> {
    /// The high byte of a word of modes has the one that is selected.
    const SELECTED: u16 = 1 << u8::BITS;

    let mut words = [0; WORDS];
    FIXED.iter().for_each(|&(index, word)| words[index] = word);
    put_text(&mut words[SERIAL_NUMBER], &config.serial);
    put_text(&mut words[FIRMWARE_REVISION], &config.revision);
    put_text(&mut words[MODEL_NUMBER], &format!("{} {}", config.vendor, config.product));
    match dma_mode {
        TransferMode::Pio => {}
        TransferMode::MultiwordDma(mode) => words[MULTIWORD_DMA_MODES] |= SELECTED << mode,
        TransferMode::UltraDma(mode) => words[ULTRA_DMA_MODES] |= SELECTED << mode,
    }
    let mut bytes: Vec<u8> =
        words[..WORDS - 1].iter().flat_map(|word| word.to_le_bytes()).collect();
    bytes.push(INTEGRITY_SIGNATURE);
    bytes.push(bytes.iter().fold(0_u8, |sum, &byte| sum.wrapping_sub(byte)));
    bytes
}

/// Each word has its first character in the high byte.
fn put_text(words: &mut [u16], text: &str) {
    let mut bytes = text.bytes();
    let mut next = || bytes.next().unwrap_or(b' ');
    words.fill_with(|| u16::from_be_bytes([next(), next()]));
}
