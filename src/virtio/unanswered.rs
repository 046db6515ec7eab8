//! Keeps track, in guest memory, of the chains that have not been answered, so that a backend that
//! takes over after a crash finds just those.
//!
//! They have the places from the used index up to the available index. While answers go in order,
//! the available ring names the chain in each place. When one overtakes the oldest, that one moves
//! to its place, which a note says. Notes lie in the entries of the used ring that are not yet
//! published: these are the device's own, and the driver has read what they held before.

use std::collections::VecDeque;
use std::num::Wrapping;
use std::sync::atomic::Ordering::{Acquire, Release};

use virtio_queue::{Error, Queue, QueueT};
use vm_memory::{Bytes, GuestAddress};

use super::regions::Memory;

/// Flags and an index come before the entries of either ring.
const RING_HEADER_LEN: u64 = 4;
const AVAILABLE_ENTRY_LEN: u64 = 2;
const USED_ENTRY_LEN: u64 = 8;
const LEN_IN_USED_ENTRY: u64 = 4;

/// A note has this bit in its `id`, the chain that was in the place, and the one that is now. Its
/// `len` is the used index whose publication completes the move.
const NOTE: u32 = 1 << 31;
const HEAD_BITS: u32 = 16;

/// The heads of the chains that have been taken, in the order of their places.
#[derive(Default)]
pub(super) struct Unanswered(VecDeque<u16>);

impl Unanswered {
    pub(super) fn take(&mut self, head: u16) {
        self.0.push_back(head);
    }

    /// To be called just before the chain is added to the used ring.
    pub(super) fn answer(
        &mut self,
        head: u16,
        queue: &Queue,
        memory: &Memory,
    ) -> Result<(), Error> {
        let Some(index) = self.0.iter().position(|&own| own == head) else { return Ok(()) };
        self.0.swap(0, index);
        self.0.pop_front();
        let Some(&oldest) = index.checked_sub(1).and_then(|index| self.0.get(index)) else {
            return Ok(());
        };
        let (rings, used) = (Places { queue, memory }, Wrapping(queue.next_used()));
        let place = used + Wrapping(index as u16);
        // Each store leaves a state that can be read.
        rings.note(place, head, head)?;
        rings.store(rings.used_entry(place) + LEN_IN_USED_ENTRY, used.0.into())?;
        rings.note(place, head, oldest)
    }

    /// For a queue that has just started. Makes it go on from the used index, whatever the VMM
    /// said, and gives the heads that have to be served before those that it will name itself.
    pub(super) fn recover(
        &mut self,
        queue: &mut Queue,
        memory: &Memory,
    ) -> Result<VecDeque<u16>, Error> {
        self.0.clear();
        let used = Wrapping(queue.next_used());
        let count = (queue.avail_idx(memory, Acquire)? - used).0;
        if count > queue.size() {
            return Err(Error::InvalidAvailRingIndex);
        }
        let (rings, mut noted) = (Places { queue, memory }, 0);
        let mut heads = Vec::new();
        for place in (0..count).map(|index| used + Wrapping(index)) {
            let (id, len) = rings.read_used(place)?;
            let (before, after) = (((id & !NOTE) >> HEAD_BITS) as u16, id as u16);
            if id & NOTE == 0 {
                heads.push(rings.read_available(place)?);
                continue;
            }
            let is_unfinished = len == u32::from(used.0) && before != after && !heads.is_empty();
            if is_unfinished {
                heads[0] = after;
            }
            heads.push(if is_unfinished { before } else { after });
            noted = heads.len();
        }
        heads.truncate(noted);
        for (&head, index) in heads.iter().zip(0..) {
            rings.note(used + Wrapping(index), head, head)?;
        }
        queue.set_next_avail((used + Wrapping(noted as u16)).0);
        self.0.extend(&heads);
        Ok(heads.into())
    }
}

struct Places<'a> {
    queue: &'a Queue,
    memory: &'a Memory,
}

impl Places<'_> {
    fn entry(&self, ring: u64, entry_len: u64, place: Wrapping<u16>) -> u64 {
        ring.wrapping_add(RING_HEADER_LEN + entry_len * u64::from(place.0 % self.queue.size()))
    }

    fn used_entry(&self, place: Wrapping<u16>) -> u64 {
        self.entry(self.queue.used_ring(), USED_ENTRY_LEN, place)
    }

    fn read_available(&self, place: Wrapping<u16>) -> Result<u16, Error> {
        let at = self.entry(self.queue.avail_ring(), AVAILABLE_ENTRY_LEN, place);
        self.memory.load(GuestAddress(at), Acquire).map(u16::from_le).map_err(Error::GuestMemory)
    }

    fn read_used(&self, place: Wrapping<u16>) -> Result<(u32, u32), Error> {
        let entry = self.memory.read_obj::<[u32; 2]>(GuestAddress(self.used_entry(place)));
        entry.map(|entry| entry.map(u32::from_le).into()).map_err(Error::GuestMemory)
    }

    fn note(&self, place: Wrapping<u16>, before: u16, after: u16) -> Result<(), Error> {
        self.store(self.used_entry(place), NOTE | u32::from(before) << HEAD_BITS | u32::from(after))
    }

    fn store(&self, at: u64, value: u32) -> Result<(), Error> {
        self.memory.store(value.to_le(), GuestAddress(at), Release).map_err(Error::GuestMemory)
    }
}
