//! The P and Q parity of a data sector (ECMA-130 annex A).

/// The sector from its header on is a matrix of 16-bit words, 43 to a row.
const ROW_WORDS: usize = 43;
const ROW_LEN: usize = 2 * ROW_WORDS;
const DATA_ROWS: usize = 24;
/// With the two rows of P parity.
const ROWS: usize = DATA_ROWS + 2;

const WORDS: usize = ROWS * ROW_WORDS;

/// Rows and columns are padded to whole SIMD vectors, so that the compiler uses those.
const VECTOR_LEN: usize = 16;
const ROW_LANES: usize = ROW_LEN.next_multiple_of(VECTOR_LEN);
const COLUMN_LANES: usize = (2 * ROWS).next_multiple_of(VECTOR_LEN);

/// P parity protects the columns of the matrix, and Q parity its diagonals.
pub(super) fn add_parity(matrix: &mut [u8]) {
    let mut columns = Parity::<ROW_LANES>::new();
    for row in 0..DATA_ROWS {
        columns.feed(&matrix[row * ROW_LEN..]);
    }
    columns.finish(&mut matrix[DATA_ROWS * ROW_LEN..ROWS * ROW_LEN]);

    // A diagonal that leaves the last row goes on in the first, which a second copy provides.
    let (words, parity) = matrix.split_at_mut(ROWS * ROW_LEN);
    let mut twice = [[0; 2]; 2 * WORDS];
    twice.chunks_exact_mut(WORDS).for_each(|copy| copy.as_flattened_mut().copy_from_slice(words));
    let mut diagonals = Parity::<COLUMN_LANES>::new();
    for column in 0..ROW_WORDS {
        let from_first = &twice[column * (ROW_WORDS + 1) % WORDS..][..WORDS];
        let word =
            |diagonal: usize| from_first.get(diagonal * ROW_WORDS).copied().unwrap_or_default();
        diagonals.feed(std::array::from_fn::<_, { COLUMN_LANES / 2 }, _>(word).as_flattened());
    }
    diagonals.finish(&mut parity[..4 * ROWS]);
}

/// Up to `N` Reed-Solomon code words side by side, each with two parity symbols in GF(2^8).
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
    #[inline(always)]
    fn feed(&mut self, symbols: &[u8]) {
        for (word, &symbol) in symbols[..N].iter().enumerate() {
            self.sums[word] ^= symbol;
            self.weighted_sums[word] = times_alpha(self.weighted_sums[word] ^ symbol);
        }
    }

    /// Fills `parity` with the two rows of symbols that bring both sums of each code word to zero.
    fn finish(&self, parity: &mut [u8]) {
        let (first, second) = parity.split_at_mut(parity.len() / 2);
        let both: [u8; N] =
            std::array::from_fn(|word| times_alpha(self.weighted_sums[word]) ^ self.sums[word]);
        for (symbol, both) in first.iter_mut().zip(both) {
            *symbol = OVER_ALPHA_PLUS_ONE[usize::from(both)];
        }
        for ((symbol, first), sum) in second.iter_mut().zip(first).zip(self.sums) {
            *symbol = *first ^ sum;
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
