//! How many drives the guest's bus has room for, and whether they may come and go.

use super::{Bus, MAX_DRIVES};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    /// What has the room, as a message names it.
    pub(crate) holder: &'static str,
    /// Each drive's target number is below this.
    pub(crate) drives: usize,
    pub(crate) has_hotplug: bool,
}

impl Capacity {
    pub(crate) const WHOLE: Self =
        Self { holder: "a backend", drives: MAX_DRIVES, has_hotplug: true };
}

impl Bus {
    /// Fails if a present drive has no place in it.
    pub(crate) fn set_capacity(&self, capacity: Capacity) -> Result<(), String> {
        *self.capacity.lock() = capacity;
        self.check_targets(self.targets().map(|target| target.number()))
    }

    /// Fails unless the bus can have exactly these drives from now on.
    pub(crate) fn check_targets(&self, targets: impl Iterator<Item = u8>) -> Result<(), String> {
        let Capacity { holder, drives, has_hotplug } = *self.capacity.lock();
        let mut targets: Vec<u8> = targets.collect();
        targets.sort_unstable();
        if targets.last().is_some_and(|&last| usize::from(last) >= drives) {
            return Err(format!(
                "{holder} has room for {drives} drives, numbered from 0; use fewer, or another --bus"
            ));
        }
        if !has_hotplug && self.has_vmm() && !self.targets().map(|own| own.number()).eq(targets) {
            return Err(format!(
                "{holder} cannot tell its guest of a drive that comes or goes; start with an empty \
                 drive and insert a disc, or use another --bus"
            ));
        }
        Ok(())
    }
}
