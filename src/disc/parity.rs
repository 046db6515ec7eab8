//! The P and Q parity of a data sector (ECMA-130 annex A).

/// The sector from its header on is a matrix of 16-bit words, 43 to a row.
const ROW_WORDS: usize = 43;
const ROW_LEN: usize = 2 * ROW_WORDS;
const DATA_ROWS: usize = 24;
/// With the two rows of P parity.
const ROWS: usize = DATA_ROWS + 2;

/// P parity protects the columns of the matrix, and Q parity its diagonals.
pub(super) fn add_parity(matrix: &mut [u8]) {
    let mut columns = Parity::<ROW_LEN>::new();
    for row in matrix.chunks_exact(ROW_LEN).take(DATA_ROWS) {
        columns.feed(row);
    }
    columns.finish(&mut matrix[DATA_ROWS * ROW_LEN..]);

    let mut diagonals = Parity::<{ 2 * ROWS }>::new();
    let rows = matrix.as_chunks::<2>().0.as_chunks::<ROW_WORDS>().0;
    let rows: [_; ROWS] = std::array::from_fn(|row| &rows[row]);
    for column in 0..ROW_WORDS {
        // The diagonals meet a column in turn from some row on. With two copies, that is a slice.
        let words = rows.map(|row| row[column]);
        diagonals.feed([words; 2].as_flattened()[column % ROWS..].as_flattened());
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
