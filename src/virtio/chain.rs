//! A descriptor chain, walked once and checked.

use std::sync::Arc;

use virtio_queue::DescriptorChain;

use super::memory::{GuestBuffer, Segments};
use super::queue_index::QueueIndex;
use super::regions::Memory;

pub(super) type Descriptors = DescriptorChain<Arc<Memory>>;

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
    /// Why the chain is invalid, if it is. The lists then hold only its usable part.
    pub(super) defect: Option<&'static str>,
    pub(super) lists: Box<Lists>,
    /// The exhausted iterator. It keeps alive the guest memory that the lists were checked against.
    descriptors: Descriptors,
}

impl Chain {
    pub(super) fn walk(
        queue: QueueIndex,
        mut descriptors: Descriptors,
        mut lists: Box<Lists>,
    ) -> Self {
        lists.readable.clear();
        lists.writable.clear();
        let mut defect = None;
        let mut has_reached_writable = false;
        let mut is_complete = false;
        while let Some(descriptor) = descriptors.next() {
            is_complete = !descriptor.has_next();
            if has_reached_writable && !descriptor.is_write_only() {
                defect = Some("a readable descriptor follows a writable one");
                break;
            }
            has_reached_writable = descriptor.is_write_only();
            let list = if has_reached_writable { &mut lists.writable } else { &mut lists.readable };
            if !list.push(descriptors.memory(), descriptor.addr(), descriptor.len() as usize) {
                defect = Some("a descriptor lies outside guest memory");
                // After a hole, the writable bytes would no longer be where the guest looks.
                if has_reached_writable {
                    break;
                }
            }
        }
        // The iterator ends quietly on a loop, a bad index or a bad indirect table.
        let defect = defect.or((!is_complete).then_some("the chain loops or breaks off"));
        Self { queue, defect, lists, descriptors }
    }

    pub(super) fn head(&self) -> u16 {
        self.descriptors.head_index()
    }

    pub(super) fn memory(&self) -> &Memory {
        self.descriptors.memory()
    }

    /// What the guest sent, from `offset` on.
    pub(super) fn readable(&self, offset: usize) -> GuestBuffer<'_> {
        self.lists.readable.buffer(self.memory(), offset)
    }

    /// The room for the answer, from `offset` on.
    pub(super) fn writable(&self, offset: usize) -> GuestBuffer<'_> {
        self.lists.writable.buffer(self.memory(), offset)
    }
}
