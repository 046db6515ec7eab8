//! Builds the 2352 bytes of a mode 1 sector around its user data (ECMA-130 14 and annex A).

use std::ops::Range;

use crc::{CRC_32_CD_ROM_EDC, Crc, Table};

use super::{BLOCK_LEN, Lba, Msf};

pub(crate) const RAW_LEN: usize = 2352;

pub(crate) const SYNC: Range<usize> = 0..12;
pub(crate) const HEADER: Range<usize> = 12..16;
pub(crate) const USER_DATA: Range<usize> = 16..2064;
pub(crate) const EDC_AND_ECC: Range<usize> = 2064..RAW_LEN;

pub(crate) const SYNC_PATTERN: [u8; 12] = *b"\0\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0";

const MODE_1: u8 = 1;
static EDC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_CD_ROM_EDC);

pub(crate) fn mode_1(lba: Lba, user_data: &[u8; BLOCK_LEN]) -> [u8; RAW_LEN] {
    let mut sector = [0; RAW_LEN];
    let [minute, second, frame] = Msf::from(lba).to_bcd();
    sector[SYNC].copy_from_slice(&SYNC_PATTERN);
    sector[HEADER].copy_from_slice(&[minute, second, frame, MODE_1]);
    sector[USER_DATA].copy_from_slice(user_data);
    let edc = EDC.checksum(&sector[..USER_DATA.end]).to_le_bytes();
    sector[EDC_AND_ECC][..edc.len()].copy_from_slice(&edc);
    add_parity(&mut sector[HEADER.start..]);
    sector
}

/// The sector from its header on is a matrix of 16-bit words, 43 to a row.
const ROW_WORDS: usize = 43;
const ROW_LEN: usize = 2 * ROW_WORDS;
const DATA_ROWS: usize = 24;
/// With the two rows of P parity.
const ROWS: usize = DATA_ROWS + 2;

/// P parity protects the columns of the matrix, and Q parity its diagonals.
fn add_parity(matrix: &mut [u8]) {
    let mut columns = Parity::<ROW_LEN>::new();
    for row in matrix.chunks_exact(ROW_LEN).take(DATA_ROWS) {
        columns.feed(row);
    }
    columns.finish(&mut matrix[DATA_ROWS * ROW_LEN..]);

    let mut diagonals = Parity::<{ 2 * ROWS }>::new();
    for column in 0..ROW_WORDS {
        let mut symbols = [0; 2 * ROWS];
        for (diagonal, word) in symbols.chunks_exact_mut(2).enumerate() {
            let at = (diagonal + column) % ROWS * ROW_LEN + 2 * column;
            word.copy_from_slice(&matrix[at..at + 2]);
        }
        diagonals.feed(&symbols);
    }
    diagonals.finish(&mut matrix[ROWS * ROW_LEN..]);
}

/// `N` Reed-Solomon code words side by side, each with two parity symbols in GF(2^8).
struct Parity<const N: usize> {
    sums: [u8; N],
    /// Each symbol weighted by a power of alpha, the earliest by the highest.
    weighted_sums: [u8; N],
}

impl<const N: usize> Parity<N> {
    fn new() -> Self {
        Self { sums: [0; N], weighted_sums: [0; N] }
    }

    /// Takes the next symbol of every code word.
    fn feed(&mut self, symbols: &[u8]) {
        for (word, &symbol) in symbols[..N].iter().enumerate() {
            self.sums[word] ^= symbol;
            self.weighted_sums[word] = times_alpha(self.weighted_sums[word] ^ symbol);
        }
    }

    /// Writes the two rows of symbols that bring both sums of every code word to zero.
    fn finish(&self, parity: &mut [u8]) {
        for word in 0..N {
            let both = times_alpha(self.weighted_sums[word]) ^ self.sums[word];
            parity[word] = OVER_ALPHA_PLUS_ONE[usize::from(both)];
            parity[N + word] = parity[word] ^ self.sums[word];
        }
    }
}

const fn times_alpha(symbol: u8) -> u8 {
    /// x^8 + x^4 + x^3 + x^2 + 1, less its top bit.
    const POLYNOMIAL: u8 = 0x1d;
    (symbol << 1) ^ ((symbol >> 7) * POLYNOMIAL)
}

const OVER_ALPHA_PLUS_ONE: [u8; 256] = {
    let mut quotients = [0; 256];
    let mut symbol = 0;
    while symbol < quotients.len() {
        quotients[(times_alpha(symbol as u8) ^ symbol as u8) as usize] = symbol as u8;
        symbol += 1;
    }
    quotients
};
