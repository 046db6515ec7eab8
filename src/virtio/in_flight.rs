//! Records the chains in flight in guest memory, so that a backend that takes over after a crash
//! serves exactly those chains again.
//!
//! The chains in flight occupy the ring positions ("places") from the used index up to the
//! available index. While chains complete in order, the available ring names the chain at each
//! position. When a chain completes before the oldest, the oldest moves to the freed position, and
//! a record ("note") says so. Notes are stored in the unpublished entries of the used ring. The
//! device owns those entries, and the driver has already read their old contents.
//!
//! A completion overwrites the note at its position just before the used index advances. To survive
//! a crash between the two stores, a spare bit in the used ring's flags marks that entry as naming
//! the position's chain. Drivers look only at the lowest bit of the flags.

use std::collections::VecDeque;
use std::num::Wrapping;
use std::sync::atomic::Ordering::{Acquire, Release};

use virtio_queue::{Error, Queue, QueueT};
use vm_memory::{Bytes, GuestAddress};

use super::memory::Memory;

/// Flags and an index come before the entries of either ring.
const RING_HEADER_LEN: u64 = 4;
const AVAILABLE_ENTRY_LEN: u64 = 2;
const USED_ENTRY_LEN: u64 = 8;
const LEN_IN_USED_ENTRY: u64 = 4;

/// Marks a used entry as a note. The rest of its `id` holds the position's old head and its new
/// head. Its `len` is the used index whose publication completes the move.
const NOTE: u32 = 1 << 31;
const HEAD_BITS: u32 = 16;

/// The bits in the used ring's flags that mark the first unpublished entry as valid. One is for
/// even used indexes and one for odd, so the mark expires when the index advances.
const ENTRY_VALID: [u16; 2] = [1 << 14, 1 << 15];

#[derive(Clone, Copy)]
struct Place {
    head: u16,
    has_note: bool,
}

/// The places of the chains that have been taken.
#[derive(Default)]
pub(super) struct InFlight(VecDeque<Place>);

impl InFlight {
    pub(super) fn take(&mut self, head: u16) {
        self.0.push_back(Place { head, has_note: false });
    }

    /// Adds the chain to the used ring.
    pub(super) fn answer(
        &mut self,
        head: u16,
        written: u32,
        queue: &mut Queue,
        memory: &Memory,
    ) -> Result<(), Error> {
        let has_set_flag = self.vacate_first_place(head, queue, memory)?;
        queue.add_used(memory, head, written)?;
        if has_set_flag { Places { queue, memory }.set_entry_valid(false) } else { Ok(()) }
    }

    /// Moves `head` to the first position, and returns whether a bit of `ENTRY_VALID` was set.
    fn vacate_first_place(
        &mut self,
        head: u16,
        queue: &Queue,
        memory: &Memory,
    ) -> Result<bool, Error> {
        let Some(index) = self.0.iter().position(|place| place.head == head) else {
            return Ok(false);
        };
        let Some(oldest) = self.0.pop_front() else { return Ok(false) };
        let (rings, used) = (Places { queue, memory }, Wrapping(queue.next_used()));
        let Some(overtaken) = index.checked_sub(1) else {
            return if oldest.has_note {
                rings.set_entry_valid(true).map(|()| true)
            } else {
                Ok(false)
            };
        };
        self.0[overtaken] = Place { head: oldest.head, has_note: true };
        let place = used + Wrapping(index as u16);
        // `recover` can handle a crash after any of these stores.
        rings.note(place, head, head)?;
        rings.store(rings.used_entry(place) + LEN_IN_USED_ENTRY, used.0.into())?;
        rings.note(place, head, oldest.head).map(|()| false)
    }

    /// Recovers a queue that has just started. It resumes from the used index, whatever index the
    /// VMM has sent. Returns the heads to serve before any more are taken from the available ring.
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
            if id & NOTE == 0 && !(place == used && rings.entry_valid()?) {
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
        rings.set_entry_valid(false)?;
        queue.set_next_avail((used + Wrapping(noted as u16)).0);
        self.0.extend(heads.iter().map(|&head| Place { head, has_note: true }));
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

    fn flags(&self) -> Result<u16, Error> {
        let flags = self.memory.load(GuestAddress(self.queue.used_ring()), Acquire);
        flags.map(u16::from_le).map_err(Error::GuestMemory)
    }

    fn entry_valid_bit(&self) -> u16 {
        ENTRY_VALID[usize::from(self.queue.next_used() % 2)]
    }

    fn entry_valid(&self) -> Result<bool, Error> {
        Ok(self.flags()? & self.entry_valid_bit() != 0)
    }

    fn set_entry_valid(&self, counts: bool) -> Result<(), Error> {
        let others = self.flags()? & !(ENTRY_VALID[0] | ENTRY_VALID[1]);
        let flags = if counts { others | self.entry_valid_bit() } else { others };
        self.memory
            .store(flags.to_le(), GuestAddress(self.queue.used_ring()), Release)
            .map_err(Error::GuestMemory)
    }

    fn note(&self, place: Wrapping<u16>, before: u16, after: u16) -> Result<(), Error> {
        self.store(self.used_entry(place), NOTE | u32::from(before) << HEAD_BITS | u32::from(after))
    }

    fn store(&self, at: u64, value: u32) -> Result<(), Error> {
        self.memory.store(value.to_le(), GuestAddress(at), Release).map_err(Error::GuestMemory)
    }
}

#[cfg(test)]
mod tests {
    use super::super::memory::MemoryMap;
    use super::*;

    const HEADS: [u16; 4] = [5, 2, 7, 0];
    const AVAILABLE: u64 = 0x100;
    const USED: u64 = 0x200;

    /// A backend answers chains in `order`, and is killed within the last answer, after `stores` of
    /// the two that `add_used` makes. Gives the chains that the next backend serves.
    fn served_after_kill(order: &[u16], stores: usize) -> Vec<u16> {
        let memory = Memory::of(&MemoryMap::from_ranges(&[(GuestAddress(0), 0x1000)]).unwrap());
        memory.write_obj([0, 4, 5, 2, 7, 0].map(u16::to_le), GuestAddress(AVAILABLE)).unwrap();
        let mut queue = Queue::new(8).unwrap();
        queue.try_set_avail_ring_address(GuestAddress(AVAILABLE)).unwrap();
        queue.try_set_used_ring_address(GuestAddress(USED)).unwrap();
        let mut in_flight = InFlight::default();
        HEADS.into_iter().for_each(|head| in_flight.take(head));

        let (&last, earlier) = order.split_last().unwrap();
        earlier.iter().for_each(|&head| in_flight.answer(head, 9, &mut queue, &memory).unwrap());
        in_flight.vacate_first_place(last, &queue, &memory).unwrap();
        let before = queue.next_used();
        if stores > 0 {
            queue.add_used(&memory, last, 9).unwrap();
        }
        if stores == 1 {
            memory.write_obj(before.to_le(), GuestAddress(USED + 2)).unwrap();
            queue.set_next_used(before);
        }

        let inherited = InFlight::default().recover(&mut queue, &memory).unwrap();
        inherited
            .into_iter()
            .chain(HEADS[usize::from(queue.next_avail())..].iter().copied())
            .collect()
    }

    #[test]
    fn a_kill_within_any_answer_loses_no_chain_and_repeats_none() {
        for choice in 0..4 * 3 * 2 {
            let mut left = HEADS.to_vec();
            let order =
                [choice % 4, choice / 4 % 3, choice / 12, 0].map(|index| left.remove(index));
            for (count, stores) in
                (1..=4).flat_map(|count| (0..3).map(move |stores| (count, stores)))
            {
                let mut all = served_after_kill(&order[..count], stores);
                all.extend(&order[..count - usize::from(stores < 2)]);
                all.sort_unstable();
                assert_eq!(all, [0, 2, 5, 7], "{:?}, {stores} stores", &order[..count]);
            }
        }
    }
}
