//! A checksum that tells two versions of an image's files apart.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
#[cfg(feature = "backend")]
use std::sync::atomic::Ordering;

/// The sum of one part for each file. Clones share their parts, because the part of a file on a
/// server changes when its reads move to another mirror.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stamp(Vec<Arc<AtomicU32>>);

impl Stamp {
    #[cfg(feature = "backend")]
    pub(crate) fn value(&self) -> u32 {
        self.0.iter().map(|part| part.load(Ordering::Relaxed)).fold(0, u32::wrapping_add)
    }

    pub(crate) fn plus(mut self, other: &Self) -> Self {
        self.0.extend_from_slice(&other.0);
        self
    }

    /// Changes the stamp of a single file.
    #[cfg(feature = "backend")]
    pub(crate) fn set(&self, value: u32) {
        debug_assert_eq!(self.0.len(), 1);
        self.0.iter().for_each(|part| part.store(value, Ordering::Relaxed));
    }
}

impl From<u32> for Stamp {
    fn from(value: u32) -> Self {
        Self(vec![Arc::new(value.into())])
    }
}
