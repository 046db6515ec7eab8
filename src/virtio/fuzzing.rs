//! Serves three small queues in a guest memory of any contents.

use std::sync::Arc;

use vhost_user_backend::VringT;
use vm_memory::{Bytes, GuestAddress, GuestAddressSpace, GuestMemoryAtomic};

use super::device::Device;
use super::inbox::Inbox;
use super::memory::MemoryMap;
use super::queue_index::QueueIndex;
use super::vring::Vring;
use crate::bus::Bus;

const QUEUE_SIZE: u16 = 8;
/// All queues share the descriptor table at 0. Each queue's two rings follow, in a block of this
/// size.
const PART_LEN: u64 = 128;
const AVAILABLE_LEN: u64 = 24;

pub(crate) fn fuzz(bus: Arc<Bus>, input: &[u8]) {
    let memory =
        MemoryMap::from_ranges(&[(GuestAddress(0), 1 << 12), (GuestAddress(1 << 12), 1 << 14)])
            .unwrap();
    _ = memory.write(input, GuestAddress(0));
    let (memory, inbox) = (GuestMemoryAtomic::new(memory), Arc::new(Inbox::new().unwrap()));
    let vring = |index: u64| {
        let vring = Vring::new(memory.clone(), QUEUE_SIZE).unwrap();
        let available = PART_LEN * (1 + index);
        vring.set_queue_info(0, available, available + AVAILABLE_LEN).unwrap();
        vring.set_queue_next_avail(0);
        vring.set_queue_event_idx(input.len().is_multiple_of(2));
        vring.set_queue_ready(index < 3);
        vring.set_enabled(true);
        vring
    };
    bus.add_observer(inbox.clone());
    let mut device = Device::new(bus, inbox, Default::default());
    device.rings.set_memory(&memory.memory());
    device.rings.attach(&(0..QueueIndex::COUNT as u64).map(vring).collect::<Vec<_>>());
    for queue in [2, 0, 1, 2] {
        device.serve(QueueIndex(queue));
        device.read_inbox();
    }
    super::device::quiesce(&device.into(), |_| true);
}
