//! Takes chains from the guest's queues and gives them back.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use vhost_user_backend::VringT;
use virtio_queue::{Error, Queue, QueueOwnedT, QueueT};
use vm_memory::{Bytes, GuestAddress, GuestAddressSpace, GuestRegionMmap};

use super::chain::{Chain, Lists};
use super::memory::{Memory, SharedMemory};
use super::unanswered::Unanswered;
use super::vring::Vring;
use crate::drive::HostStage;

/// During a long batch the guest is told after this much, so that it can refill the queue.
const NOTIFY_AFTER_CHAINS: usize = 16;
const NOTIFY_AFTER_BYTES: usize = 256 << 10;

/// Bounds the memory that reusable lists hold to 1.5 MiB.
const MAX_SPARE_LISTS: usize = 128;
const MAX_SPARE_CAPACITY: usize = 512;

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

/// Whether a guest that adds to an empty queue has to say so.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kicks {
    Wanted,
    Unwanted,
}

pub(super) struct Rings {
    memory: SharedMemory,
    /// Empty until the first event, which is when the library first shows them.
    vrings: Vec<Vring>,
    books: Vec<Books>,
    spare_lists: Vec<Lists>,
    /// A bit for each queue with used chains that the guest has not been told of.
    unnotified_queues: u64,
    /// Likewise, for those that are told whether they have asked or not.
    owed_signals: u64,
    unnotified_chains: usize,
    unnotified_bytes: usize,
}

/// What is known of one queue's chains.
#[derive(Default)]
struct Books {
    unanswered: Unanswered,
    /// The heads of those that a backend before this one left.
    inherited: VecDeque<u16>,
}

impl Rings {
    pub(super) fn new(memory: SharedMemory) -> Self {
        Self {
            memory,
            vrings: Vec::new(),
            books: std::iter::repeat_with(Books::default).take(QueueIndex::COUNT).collect(),
            spare_lists: Vec::new(),
            unnotified_queues: 0,
            owed_signals: 0,
            unnotified_chains: 0,
            unnotified_bytes: 0,
        }
    }

    pub(super) fn attach(&mut self, vrings: &[Vring]) {
        if self.vrings.is_empty() {
            self.vrings = vrings.to_vec();
        }
    }

    /// The next chain of a running queue.
    pub(super) fn pop(&mut self, index: QueueIndex, kicks: Kicks) -> Option<Chain> {
        self.try_pop(index, kicks).unwrap_or_else(|error| {
            log::warn!("queue {} is corrupt: {error}", index.0);
            None
        })
    }

    fn try_pop(&mut self, index: QueueIndex, kicks: Kicks) -> Result<Option<Chain>, Error> {
        let Some(handle) = self.vrings.get(usize::from(index.0)) else { return Ok(None) };
        let (mut vring, books) = (handle.get_mut(), &mut self.books[usize::from(index.0)]);
        if !vring.is_enabled() || !vring.get_queue().ready() {
            return Ok(None);
        }
        let memory = self.memory.memory().into_inner();
        let queue = vring.get_queue_mut();
        if handle.take_has_started() {
            books.inherited = books.unanswered.recover(queue, &memory)?;
            // That backend may also have ended between an answer and its signal.
            self.owed_signals |= u64::from(queue.next_used() != 0) << index.0;
        }
        if let Some(head) = books.inherited.pop_front() {
            return walk_from(head, index, queue, &memory);
        }
        let mut next = queue.iter(&*memory)?.next();
        // A chain may arrive just before the guest sees that it has to kick again.
        if next.is_none() && kicks == Kicks::Wanted && queue.enable_notification(&*memory)? {
            next = queue.iter(&*memory)?.next();
        }
        let Some(descriptors) = next else { return Ok(None) };
        queue.disable_notification(&*memory)?;
        books.unanswered.take(descriptors.head_index());
        let lists = self.spare_lists.pop().unwrap_or_default();
        Ok(Some(Chain::walk(index, descriptors, &memory, lists)))
    }

    /// Who has just begun to use this queue, if anyone. Firmware sets up no control queue.
    pub(super) fn take_new_driver(&self, index: QueueIndex) -> Option<HostStage> {
        self.vrings[usize::from(index.0)].take_is_new().then(|| {
            let control = self.vrings[usize::from(QueueIndex::CONTROL.0)].get_ref();
            if control.get_queue().ready() {
                HostStage::OperatingSystem
            } else {
                HostStage::Firmware
            }
        })
    }

    /// For a queue that is not emptied, but whose kicks matter all the same.
    pub(super) fn ask_for_kick(&self, index: QueueIndex) {
        if let Err(error) = self.vrings[usize::from(index.0)].enable_notification() {
            log::warn!("queue {} is corrupt: {error}", index.0);
        }
    }

    /// How many chains wait in a running queue.
    pub(super) fn waiting(&self, index: QueueIndex) -> u16 {
        let vring = self.vrings[usize::from(index.0)].get_ref();
        let queue = vring.get_queue();
        let newest = queue.avail_idx(&*self.memory.memory(), Ordering::Acquire);
        let waiting = newest.map_or(0, |newest| newest.0.wrapping_sub(queue.next_avail()));
        let inherited = self.books[usize::from(index.0)].inherited.len() as u16;
        if queue.ready() { waiting.saturating_add(inherited).min(queue.size()) } else { 0 }
    }

    /// Returns a chain to the guest, with the number of bytes that were written to it.
    pub(super) fn push_used(&mut self, chain: Chain, written: usize) {
        // virtio-queue refuses a chain of 4 GiB or more, so `written` fits.
        match self.add_used(&chain, written as u32) {
            Ok(()) => self.unnotified_queues |= 1 << chain.queue.0,
            Err(error) => log::warn!("queue {} is corrupt: {error}", chain.queue.0),
        }
        if self.spare_lists.len() < MAX_SPARE_LISTS && chain.lists.capacity() <= MAX_SPARE_CAPACITY
        {
            self.spare_lists.push(chain.lists);
        }
        self.unnotified_chains += 1;
        self.unnotified_bytes += written;
        if self.unnotified_chains >= NOTIFY_AFTER_CHAINS
            || self.unnotified_bytes >= NOTIFY_AFTER_BYTES
        {
            self.notify_guest();
        }
    }

    fn add_used(&mut self, chain: &Chain, written: u32) -> Result<(), Error> {
        let index = usize::from(chain.queue.0);
        let (mut vring, memory) = (self.vrings[index].get_mut(), self.memory.memory());
        let queue = vring.get_queue_mut();
        self.books[index].unanswered.answer(chain.head, queue, &memory)?;
        queue.add_used(&*memory, chain.head, written)
    }

    pub(super) fn notify_guest(&mut self) {
        let owed = std::mem::take(&mut self.owed_signals);
        for QueueIndex(index) in
            QueueIndex::in_mask(std::mem::take(&mut self.unnotified_queues) | owed)
        {
            let vring = &self.vrings[usize::from(index)];
            if (vring.needs_notification().unwrap_or(true) || owed & (1 << index) != 0)
                && let Err(error) = vring.signal_used_queue()
            {
                log::warn!("cannot signal the guest: {error}");
            }
        }
        self.unnotified_chains = 0;
        self.unnotified_bytes = 0;
    }
}

/// virtio-queue walks only a chain that an available ring names, so this makes up such a ring.
fn walk_from(
    head: u16,
    index: QueueIndex,
    real: &Queue,
    memory: &Arc<Memory>,
) -> Result<Option<Chain>, Error> {
    /// No machine has memory here.
    const PLACE: GuestAddress = GuestAddress(1 << 63);

    let ring: [u16; 3] = [0, 1, head].map(u16::to_le);
    let region = GuestRegionMmap::from_range(PLACE, size_of_val(&ring), None);
    let extended = region.ok().and_then(|region| memory.insert_region(region.into()).ok());
    let extended = extended.ok_or(Error::FindMemoryRegion)?;
    extended.write_obj(ring, PLACE).map_err(Error::GuestMemory)?;
    let mut queue = Queue::new(real.size())?;
    queue.try_set_desc_table_address(GuestAddress(real.desc_table()))?;
    queue.try_set_avail_ring_address(PLACE)?;
    queue.set_ready(true);
    let descriptors = queue.iter(&extended)?.next();
    Ok(descriptors.map(|descriptors| Chain::walk(index, descriptors, memory, Lists::default())))
}
