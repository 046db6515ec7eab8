//! A descriptor chain, walked once and checked.

use std::sync::Arc;

use virtio_queue::DescriptorChain;

use super::memory::{GuestBuffer, Memory};
use super::queue_index::QueueIndex;
use crate::guest_memory::Segments;

/// Bounds the memory that reusable lists hold to 1.5 MiB.
const MAX_SPARE_LISTS: usize = 128;
const MAX_SPARE_CAPACITY: usize = 512;

/// The bulk of a chain. It is in a box, as a chain is moved often.
struct Lists {
    /// The guest memory that the lists were checked against.
    memory: Arc<Memory>,
    readable: Segments,
    writable: Segments,
    defect: Option<&'static str>,
}

pub(super) struct Chain {
    pub(super) queue: QueueIndex,
    pub(super) head: u16,
    lists: Box<Lists>,
}

impl Chain {
    /// Why the chain is invalid, if it is. The lists then hold only its usable part.
    pub(super) fn defect(&self) -> Option<&'static str> {
        self.lists.defect
    }

    /// How many segments its lists have room for.
    pub(super) fn capacity(&self) -> usize {
        self.lists.readable.capacity() + self.lists.writable.capacity()
    }

    pub(super) fn memory(&self) -> &Memory {
        &self.lists.memory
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

/// Makes the chains of one guest memory. It reuses their lists, so that a request allocates nothing
/// and changes no reference count.
pub(super) struct ChainPool {
    memory: Arc<Memory>,
    #[expect(clippy::vec_box, reason = "a chain holds its lists in a box")]
    spare: Vec<Box<Lists>>,
}

impl ChainPool {
    pub(super) fn new(memory: Arc<Memory>) -> Self {
        Self { memory, spare: Vec::new() }
    }

    pub(super) fn walk(
        &mut self,
        queue: QueueIndex,
        descriptors: DescriptorChain<&Memory>,
    ) -> Chain {
        let mut lists = self.spare.pop().unwrap_or_else(|| {
            let (readable, writable) = Default::default();
            Box::new(Lists { memory: Arc::clone(&self.memory), readable, writable, defect: None })
        });
        let head = descriptors.head_index();
        lists.fill(descriptors);
        Chain { queue, head, lists }
    }

    pub(super) fn recycle(&mut self, chain: Chain) {
        if self.spare.len() < MAX_SPARE_LISTS
            && chain.capacity() <= MAX_SPARE_CAPACITY
            && Arc::ptr_eq(&chain.lists.memory, &self.memory)
        {
            self.spare.push(chain.lists);
        }
    }
}

impl Lists {
    fn fill(&mut self, descriptors: DescriptorChain<&Memory>) {
        self.readable.clear();
        self.writable.clear();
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
            let list = if has_reached_writable { &mut self.writable } else { &mut self.readable };
            if !list.push(&self.memory, descriptor.addr(), descriptor.len() as usize) {
                defect = Some("a descriptor lies outside guest memory");
                // After a hole, the writable bytes would no longer be where the guest looks.
                if has_reached_writable {
                    break;
                }
            }
        }
        // The iterator ends quietly on a loop, a bad index or a bad indirect table.
        self.defect = defect.or((!is_complete).then_some("the chain loops or breaks off"));
    }
}
