//! A descriptor chain, walked once and checked.

use std::sync::Arc;

use virtio_queue::DescriptorChain;

use super::memory::{GuestBuffer, Memory, Segments};
use super::rings::QueueIndex;

/// The two lists of a chain. They are reused, so that a request allocates nothing.
#[derive(Debug, Default)]
pub(super) struct Lists {
    readable: Segments,
    writable: Segments,
}

impl Lists {
    pub(super) fn capacity(&self) -> usize {
        self.readable.capacity() + self.writable.capacity()
    }
}

pub(super) struct Chain {
    pub(super) queue: QueueIndex,
    pub(super) head: u16,
    /// Why the chain is not to be acted on. Its lists then hold what was usable of it.
    pub(super) defect: Option<&'static str>,
    pub(super) lists: Lists,
    memory: Arc<Memory>,
}

impl Chain {
    pub(super) fn walk(
        queue: QueueIndex,
        descriptors: DescriptorChain<&Memory>,
        memory: &Arc<Memory>,
        mut lists: Lists,
    ) -> Self {
        lists.readable.clear();
        lists.writable.clear();
        let head = descriptors.head_index();
        let mut defect = None;
        let mut has_reached_writable = false;
        let mut is_complete = false;
        for descriptor in descriptors {
            is_complete = !descriptor.has_next();
            if has_reached_writable && !descriptor.is_write_only() {
                defect = Some("a readable descriptor follows a writable one");
                break;
            }
            has_reached_writable = descriptor.is_write_only();
            let list = if has_reached_writable { &mut lists.writable } else { &mut lists.readable };
            if !list.push(memory, descriptor.addr(), descriptor.len() as usize) {
                defect = Some("a descriptor lies outside guest memory");
                // After a hole, the writable bytes would no longer be where the guest looks.
                if has_reached_writable {
                    break;
                }
            }
        }
        // The iterator ends quietly on a loop, a bad index or a bad indirect table.
        let defect = defect.or((!is_complete).then_some("the chain loops or breaks off"));
        Self { queue, head, defect, lists, memory: Arc::clone(memory) }
    }

    /// What the guest sent, from `offset` on.
    pub(super) fn readable(&self, offset: usize) -> GuestBuffer<'_> {
        self.lists.readable.buffer(&self.memory, offset)
    }

    /// The room for the answer, from `offset` on.
    pub(super) fn writable(&self, offset: usize) -> GuestBuffer<'_> {
        self.lists.writable.buffer(&self.memory, offset)
    }
}
