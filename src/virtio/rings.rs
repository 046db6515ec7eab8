//! Takes chains from the guest's queues and gives them back.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use vhost_user_backend::VringT;
use virtio_queue::{DescriptorChain, Error, Queue, QueueOwnedT, QueueT};
use vm_memory::{Bytes, GuestAddress, MmapRegion};

use super::chain::{Chain, ChainPool};
use super::dirty_log::LoggedRegions;
use super::in_flight::InFlight;
use super::memory::{Memory, MemoryMap};
use super::positions::{Position, RingPositions};
use super::queue_index::QueueIndex;
use super::vring::Vring;
use crate::disc::Buffer;
use crate::drive::HostStage;

/// Chains are taken and given back this many at a time, as the guest's CPU shares the rings.
pub(super) const BATCH_CHAINS: usize = 16;
/// After this many bytes the guest is notified in mid-batch, so that it can refill the queue.
const NOTIFY_AFTER_BYTES: usize = 1 << 20;

/// Whether the guest has to kick when it adds to an empty queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kicks {
    Wanted,
    Unwanted,
}

pub(super) struct Rings {
    memory: Arc<Memory>,
    /// Empty until the first event, when vhost-user-backend first passes the vrings.
    vrings: Vec<Vring>,
    queues: Vec<QueueState>,
    pool: ChainPool,
    /// A bit for each queue with answers that the guest has not been shown.
    unnotified_queues: u64,
    /// A bit for each queue that gets a signal whether the guest has asked for one or not.
    owed_signals: u64,
    unnotified_chains: usize,
    unnotified_bytes: usize,
    positions: RingPositions,
    /// A queue has started since the positions were last compared.
    has_started: bool,
    logged_regions: Arc<LoggedRegions>,
}

/// What is known of one queue's chains.
#[derive(Default)]
struct QueueState {
    in_flight: InFlight,
    /// The heads of the chains that an earlier backend left unanswered.
    inherited: VecDeque<u16>,
    /// The chains that have been taken from the ring, but not yet served.
    batch: VecDeque<Chain>,
    /// The heads that have yet to go to the used ring, and how much was written to each.
    answers: Vec<(u16, u32)>,
}

impl Rings {
    pub(super) fn new(positions: RingPositions) -> Self {
        let memory = Arc::default();
        Self {
            pool: ChainPool::new(Arc::clone(&memory)),
            memory,
            vrings: Vec::new(),
            queues: std::iter::repeat_with(QueueState::default).take(QueueIndex::COUNT).collect(),
            unnotified_queues: 0,
            owed_signals: 0,
            unnotified_chains: 0,
            unnotified_bytes: 0,
            positions,
            has_started: false,
            logged_regions: Arc::default(),
        }
    }

    /// The chains that have been taken keep the memory that they had.
    pub(super) fn set_memory(&mut self, map: &MemoryMap) {
        self.logged_regions.add(map);
        self.memory = Arc::new(Memory::of(map));
        self.pool = ChainPool::new(Arc::clone(&self.memory));
    }

    pub(super) fn attach(&mut self, vrings: &[Vring]) {
        if self.vrings.is_empty() {
            self.vrings = vrings.to_vec();
        }
    }

    /// Takes up to `most` chains from a running queue, and says whether there were any. The caller
    /// then has to fetch them all from [`Self::next_in_batch`].
    pub(super) fn take_batch(&mut self, index: QueueIndex, most: usize, kicks: Kicks) -> bool {
        debug_assert!(self.queues[usize::from(index.0)].batch.is_empty());
        if let Err(error) = self.try_take_batch(index, most, kicks) {
            log::warn!("queue {} is corrupt: {error}", index.0);
        }
        !self.queues[usize::from(index.0)].batch.is_empty()
    }

    fn try_take_batch(
        &mut self,
        index: QueueIndex,
        most: usize,
        kicks: Kicks,
    ) -> Result<(), Error> {
        let Some(handle) = self.vrings.get(usize::from(index.0)) else { return Ok(()) };
        let (mut vring, state) = (handle.get_mut(), &mut self.queues[usize::from(index.0)]);
        if !vring.is_enabled() || !vring.get_queue().ready() {
            return Ok(());
        }
        let (queue, memory) = (vring.get_queue_mut(), &*self.memory);
        if handle.take_has_started() {
            self.has_started = true;
            state.inherited = state.in_flight.recover(queue, memory)?;
            // The earlier backend may have died between a completion and its interrupt.
            self.owed_signals |= u64::from(queue.next_used() != 0) << index.0;
        }
        let mut walk = |descriptors: DescriptorChain<&Memory>| self.pool.walk(index, descriptors);
        if let Some(head) = state.inherited.pop_front() {
            state.batch.extend(walk_from(head, queue, memory, walk)?);
            return Ok(());
        }
        state.batch.extend(queue.iter(memory)?.take(most).map(&mut walk));
        // A chain may arrive just before the guest sees that it has to kick again.
        if state.batch.is_empty() && kicks == Kicks::Wanted && queue.enable_notification(memory)? {
            state.batch.extend(queue.iter(memory)?.take(most).map(&mut walk));
        }
        state.batch.iter().for_each(|chain| state.in_flight.take(chain.head));
        if state.batch.is_empty() { Ok(()) } else { queue.disable_notification(memory) }
    }

    pub(super) fn next_in_batch(&mut self, index: QueueIndex) -> Option<Chain> {
        self.queues[usize::from(index.0)].batch.pop_front()
    }

    /// Returns `true` once after a driver has set this queue up anew.
    pub(super) fn take_is_new(&self, index: QueueIndex) -> bool {
        self.vrings[usize::from(index.0)].take_is_new()
    }

    /// Whether the request queues have started elsewhere than where we left them, other than after
    /// a reboot. It has to be asked before each request is answered.
    pub(super) fn take_is_discontinuous(&mut self) -> bool {
        if !std::mem::take(&mut self.has_started) {
            return false;
        }
        let running = QueueIndex::requests().filter_map(|index| {
            let vring = self.vrings[usize::from(index.0)].get_ref();
            vring.get_queue().ready().then(|| (index, Position::of(vring.get_queue())))
        });
        self.positions.compare(&running.collect::<Vec<_>>())
    }

    pub(super) fn positions(&self) -> RingPositions {
        self.positions
    }

    /// Who is using the queues. Firmware sets up no control queue.
    pub(super) fn driver(&self) -> HostStage {
        let control = self.vrings[usize::from(QueueIndex::CONTROL.0)].get_ref();
        if control.get_queue().ready() { HostStage::OperatingSystem } else { HostStage::Firmware }
    }

    /// Enables kicks on a queue that the device does not drain.
    pub(super) fn ask_for_kick(&self, index: QueueIndex) {
        if let Err(error) = self.vrings[usize::from(index.0)].enable_notification() {
            log::warn!("queue {} is corrupt: {error}", index.0);
        }
    }

    /// How many chains wait in a running queue.
    pub(super) fn waiting(&self, index: QueueIndex) -> u16 {
        let vring = self.vrings[usize::from(index.0)].get_ref();
        let queue = vring.get_queue();
        let newest = queue.avail_idx(&*self.memory, Ordering::Acquire);
        let waiting = newest.map_or(0, |newest| newest.0.wrapping_sub(queue.next_avail()));
        let inherited = self.queues[usize::from(index.0)].inherited.len() as u16;
        if queue.ready() { waiting.saturating_add(inherited).min(queue.size()) } else { 0 }
    }

    /// Returns a chain to the guest, with the number of bytes that were written to it.
    pub(super) fn push_used(&mut self, chain: Chain, written: usize) {
        // virtio-queue refuses a chain of 4 GiB or more, so `written` fits.
        self.queues[usize::from(chain.queue.0)].answers.push((chain.head, written as u32));
        self.unnotified_queues |= 1 << chain.queue.0;
        self.pool.recycle(chain);
        self.unnotified_chains += 1;
        self.unnotified_bytes += written;
        if self.unnotified_chains >= BATCH_CHAINS || self.unnotified_bytes >= NOTIFY_AFTER_BYTES {
            self.notify_guest();
        }
    }

    /// Returns a chain with `bytes` at its start. One with no room for them goes back untouched.
    pub(super) fn answer(&mut self, chain: Chain, bytes: &[u8]) {
        let bytes = if chain.writable(0).len() < bytes.len() { &[] } else { bytes };
        chain.writable(0).write(0, bytes);
        self.push_used(chain, bytes.len());
    }

    /// Publishes every answer, and signals the guest. Every event handler has to end with this.
    pub(super) fn notify_guest(&mut self) {
        let owed = std::mem::take(&mut self.owed_signals);
        for index in QueueIndex::in_mask(std::mem::take(&mut self.unnotified_queues) | owed) {
            if (self.publish(index) || owed & (1 << index.0) != 0)
                && let Err(error) = self.vrings[usize::from(index.0)].signal_used_queue()
            {
                log::warn!("cannot signal the guest: {error}");
            }
        }
        self.unnotified_chains = 0;
        self.unnotified_bytes = 0;
    }

    /// Adds a queue's answers to its used ring, and says whether the guest wants a signal.
    fn publish(&mut self, QueueIndex(index): QueueIndex) -> bool {
        let (mut vring, memory) = (self.vrings[usize::from(index)].get_mut(), &*self.memory);
        let (queue, state) = (vring.get_queue_mut(), &mut self.queues[usize::from(index)]);
        let has_answers = !state.answers.is_empty();
        for (head, written) in state.answers.drain(..) {
            if let Err(error) = state.in_flight.answer(head, written, queue, memory) {
                log::warn!("queue {index} is corrupt: {error}");
            }
        }
        if has_answers {
            self.positions.set(QueueIndex(index), Position::of(queue));
        }
        queue.needs_notification(memory).unwrap_or(true)
    }
}

/// virtio-queue walks only a chain that an available ring names, so this makes up such a ring.
fn walk_from(
    head: u16,
    real: &Queue,
    memory: &Memory,
    walk: impl FnOnce(DescriptorChain<&Memory>) -> Chain,
) -> Result<Option<Chain>, Error> {
    /// No machine has memory here.
    const PLACE: GuestAddress = GuestAddress(1 << 63);

    let ring: [u16; 3] = [0, 1, head].map(u16::to_le);
    let extended =
        MmapRegion::new(size_of_val(&ring)).ok().and_then(|page| memory.with(PLACE, page));
    let extended = extended.ok_or(Error::FindMemoryRegion)?;
    extended.write_obj(ring, PLACE).map_err(Error::GuestMemory)?;
    let mut queue = Queue::new(real.size())?;
    queue.try_set_desc_table_address(GuestAddress(real.desc_table()))?;
    queue.try_set_avail_ring_address(PLACE)?;
    queue.set_ready(true);
    Ok(queue.iter(&extended)?.next().map(walk))
}
