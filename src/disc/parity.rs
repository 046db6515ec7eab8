//! The P and Q parity of a data sector (ECMA-130 annex A).

/// The sector from its header on is a matrix of 16-bit words, 43 to a row.
const ROW_WORDS: usize = 43;
const ROW_LEN: usize = 2 * ROW_WORDS;
const DATA_ROWS: usize = 24;
/// With the two rows of P parity.
const ROWS: usize = DATA_ROWS + 2;

/// Rows and columns are padded to whole SIMD vectors, so that the compiler uses those.
const VECTOR_LEN: usize = 16;
const ROW_LANES: usize = ROW_LEN.next_multiple_of(VECTOR_LEN);
const COLUMN_LANES: usize = (2 * ROWS).next_multiple_of(VECTOR_LEN);

/// P parity protects the columns of the matrix, and Q parity its diagonals.
pub(super) fn add_parity(matrix: &mut [u8]) {
    let rows = (0..DATA_ROWS).filter_map(|row| matrix[row * ROW_LEN..].first_chunk::<ROW_LANES>());
    Parity::of(rows).write(&mut matrix[DATA_ROWS * ROW_LEN..ROWS * ROW_LEN]);

    // With this skew, each diagonal has the same lanes in every column.
    let mut columns = [[0; COLUMN_LANES]; ROW_WORDS];
    let (rows, q_parity) = matrix.split_at_mut(ROWS * ROW_LEN);
    for (row, places) in rows.as_chunks::<ROW_LEN>().0.iter().zip(&DIAGONALS) {
        for ((word, column), &place) in row.as_chunks::<2>().0.iter().zip(&mut columns).zip(places)
        {
            column.as_chunks_mut().0[usize::from(place) % (COLUMN_LANES / 2)] = *word;
        }
    }
    Parity::of(columns.iter()).write(&mut q_parity[..4 * ROWS]);
}

/// Which diagonal each word of the matrix lies on.
const DIAGONALS: [[u8; ROW_WORDS]; ROWS] = {
    let mut diagonals = [[0; ROW_WORDS]; ROWS];
    let mut word = 0;
    while word < ROWS * ROW_WORDS {
        let (row, column) = (word / ROW_WORDS, word % ROW_WORDS);
        diagonals[row][column] = ((row + ROWS - column % ROWS) % ROWS) as u8;
        word += 1;
    }
    diagonals
};

/// Up to `N` Reed-Solomon code words side by side, each with two parity symbols in GF(2^8).
struct Parity<const N: usize> {
    sums: [u8; N],
    /// Each symbol weighted by a power of alpha, the earliest by the highest.
    weighted_sums: [u8; N],
}

impl<const N: usize> Parity<N> {
    /// Each row has the next symbol of every code word.
    fn of<'a>(rows: impl Iterator<Item = &'a [u8; N]>) -> Self {
        let (mut sums, mut weighted_sums) = ([0; N], [0; N]);
        for row in rows {
            for word in 0..N {
                sums[word] ^= row[word];
                weighted_sums[word] = times_alpha(weighted_sums[word] ^ row[word]);
            }
        }
        Self { sums, weighted_sums }
    }

    /// Writes the two rows of symbols that bring both sums of every code word to zero.
    fn write(&self, parity: &mut [u8]) {
        let (first, second) = parity.split_at_mut(parity.len() / 2);
        let both: [u8; N] =
            std::array::from_fn(|word| times_alpha(self.weighted_sums[word]) ^ self.sums[word]);
        first
            .iter_mut()
            .zip(both)
            .for_each(|(symbol, both)| *symbol = OVER_ALPHA_PLUS_ONE[usize::from(both)]);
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
