//! The numbers of the device's queues.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct QueueIndex(pub(super) u8);

impl QueueIndex {
    /// vhost-user-backend keeps a worker's queues in a 64-bit mask.
    pub(super) const COUNT: usize = u64::BITS as usize;
    pub(super) const CONTROL: Self = Self(0);
    pub(super) const EVENT: Self = Self(1);

    pub(super) fn in_mask(mut mask: u64) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let lowest = (mask != 0).then(|| Self(mask.trailing_zeros() as u8))?;
            mask &= mask - 1;
            Some(lowest)
        })
    }

    pub(super) fn requests() -> impl Iterator<Item = Self> {
        (Self::EVENT.0 + 1..Self::COUNT as u8).map(Self)
    }
}
