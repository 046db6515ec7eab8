//! Compares contestants in alternating rounds, so that a noisy moment hits them all.

use std::fmt;
use std::time::Duration;

pub const ROUNDS: usize = 7;
pub const ROUND: Duration = Duration::from_millis(100);
/// For rates that are compared with an aim.
pub const MORE_ROUNDS: usize = 3 * ROUNDS;
/// A small difference shows only in rounds that are shorter than the host's bursts of noise.
pub const MANY_ROUNDS: usize = 801;
pub const SHORT_ROUND: Duration = Duration::from_millis(5);

/// One contestant's result in each round.
pub struct Samples(pub Vec<f64>);

/// Calls `measure` with the index of each contestant in turn, `rounds` times over.
pub fn alternate<const N: usize>(
    rounds: usize,
    mut measure: impl FnMut(usize) -> f64,
) -> [Samples; N] {
    let mut all = [(); N].map(|()| Samples(Vec::new()));
    for _ in 0..rounds {
        for (contestant, samples) in all.iter_mut().enumerate() {
            samples.0.push(measure(contestant));
        }
    }
    all
}

impl Samples {
    fn sorted(&self) -> Vec<f64> {
        let mut values = self.0.clone();
        values.sort_by(f64::total_cmp);
        values
    }

    pub fn sum(&self) -> f64 {
        self.0.iter().sum()
    }

    pub fn median(&self) -> f64 {
        self.sorted()[self.0.len() / 2]
    }

    /// The median, and the range of the middle half.
    pub fn quartiles(&self) -> String {
        let values = self.sorted();
        let [low, median, high] = [1, 2, 3].map(|quarter| values[values.len() * quarter / 4]);
        format!("{median:.2} ({low:.2}-{high:.2})")
    }

    pub fn count(&self, counts: impl Fn(f64) -> bool) -> usize {
        self.0.iter().filter(|&&value| counts(value)).count()
    }

    /// The ratio in each round.
    pub fn over(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(ours, theirs)| ours / theirs).collect())
    }
}

/// The median, and the range.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = self.sorted();
        write!(f, "{:.2} ({:.2}-{:.2})", self.median(), values[0], values[values.len() - 1])
    }
}
