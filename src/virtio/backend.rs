//! What vhost-user-backend calls: feature negotiation, and the way in to the device.

use std::fs::File;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use vhost::vhost_user::message::{
    VhostTransferStateDirection, VhostTransferStatePhase, VhostUserProtocolFeatures,
    VhostUserVirtioFeatures,
};
use vhost_user_backend::VhostUserBackend;
use virtio_bindings::virtio_config::{VIRTIO_F_ANY_LAYOUT, VIRTIO_F_VERSION_1};
use virtio_bindings::virtio_ring::{VIRTIO_RING_F_EVENT_IDX, VIRTIO_RING_F_INDIRECT_DESC};
use virtio_bindings::virtio_scsi::{VIRTIO_SCSI_F_CHANGE, VIRTIO_SCSI_F_HOTPLUG};
use vm_memory::GuestAddressSpace;
use vmm_sys_util::epoll::EventSet;
use vmm_sys_util::event::{
    EventConsumer, EventFlag, EventNotifier, new_event_consumer_and_notifier,
};

use super::device::{self, Device};
use super::dirty_log::DirtyLog;
use super::inbox::Inbox;
use super::memory::SharedMap;
use super::positions::RingPositions;
use super::queue_index::QueueIndex;
use super::state_transfer::StateTransfer;
use super::vring::Vring;
use crate::bus::{Bus, Observer};
use crate::state::StateStore;

/// The library takes the numbers up to the queue count for the queues and its exit event.
pub(super) const INBOX_EVENT: u16 = QueueIndex::COUNT as u16 + 1;

/// The most that virtio allows.
const MAX_QUEUE_SIZE: usize = 32768;

/// The device for one connection.
pub(super) struct Backend {
    device: Mutex<Device>,
    state_store: Arc<StateStore>,
    state_transfer: Mutex<Option<StateTransfer>>,
    offers_config_space: bool,
    exit_event: Mutex<Option<(EventConsumer, EventNotifier)>>,
}

impl Backend {
    pub(super) fn new(
        bus: &Arc<Bus>,
        state_store: &Arc<StateStore>,
        inbox: &Arc<Inbox>,
        offers_config_space: bool,
        positions: RingPositions,
    ) -> io::Result<Self> {
        let exit_event = new_event_consumer_and_notifier(EventFlag::NONBLOCK | EventFlag::CLOEXEC)?;
        Ok(Self {
            device: Mutex::new(Device::new(Arc::clone(bus), Arc::clone(inbox), positions)),
            state_store: Arc::clone(state_store),
            state_transfer: Mutex::default(),
            offers_config_space,
            exit_event: Mutex::new(Some(exit_event)),
        })
    }

    /// Quiesces every queue of a closed connection, and returns the rings' final positions.
    pub(super) fn quiesce_all_queues(&self) -> RingPositions {
        device::quiesce(&self.device, |_| true);
        self.device.lock().rings.positions()
    }
}

impl Observer for Backend {
    fn shut_down(&self) {
        device::shut_down(&self.device);
    }
}

impl VhostUserBackend for Backend {
    type Bitmap = DirtyLog;
    type Vring = Vring;

    fn num_queues(&self) -> usize {
        QueueIndex::COUNT
    }

    fn max_queue_size(&self) -> usize {
        MAX_QUEUE_SIZE
    }

    fn queues_per_thread(&self) -> Vec<u64> {
        vec![u64::MAX]
    }

    /// QEMU lets the guest choose CHANGE and ANY_LAYOUT without asking whether we have them.
    fn features(&self) -> u64 {
        (1 << VIRTIO_F_VERSION_1)
            | (1 << VIRTIO_F_ANY_LAYOUT)
            | (1 << VIRTIO_RING_F_INDIRECT_DESC)
            | (1 << VIRTIO_RING_F_EVENT_IDX)
            | (1 << VIRTIO_SCSI_F_HOTPLUG)
            | (1 << VIRTIO_SCSI_F_CHANGE)
            | VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits()
            | VhostUserVirtioFeatures::LOG_ALL.bits()
    }

    fn acked_features(&self, features: u64) {
        self.device.lock().notifications.has_hotplug = features & (1 << VIRTIO_SCSI_F_HOTPLUG) != 0;
    }

    fn protocol_features(&self) -> VhostUserProtocolFeatures {
        let mut features = VhostUserProtocolFeatures::MQ
            | VhostUserProtocolFeatures::CONFIGURE_MEM_SLOTS
            | VhostUserProtocolFeatures::LOG_SHMFD
            | VhostUserProtocolFeatures::DEVICE_STATE;
        features.set(VhostUserProtocolFeatures::CONFIG, self.offers_config_space);
        features
    }

    /// vhost-user-backend sets this on each queue itself.
    fn set_event_idx(&self, _enabled: bool) {}

    fn update_memory(&self, map: SharedMap) -> io::Result<()> {
        self.device.lock().rings.set_memory(&map.memory());
        Ok(())
    }

    fn get_config(&self, offset: u32, size: u32) -> Vec<u8> {
        self.device.lock().config.read(offset as usize, size as usize)
    }

    fn set_config(&self, offset: u32, bytes: &[u8]) -> io::Result<()> {
        self.device.lock().config.write(offset as usize, bytes);
        Ok(())
    }

    fn set_device_state_fd(
        &self,
        direction: VhostTransferStateDirection,
        _: VhostTransferStatePhase,
        file: File,
    ) -> io::Result<Option<File>> {
        *self.state_transfer.lock() = Some(match direction {
            VhostTransferStateDirection::SAVE => {
                StateTransfer::save(&self.device.lock(), &self.state_store, file)?
            }
            VhostTransferStateDirection::LOAD => StateTransfer::load(file)?,
        });
        Ok(None)
    }

    fn check_device_state(&self) -> io::Result<()> {
        let state_transfer =
            self.state_transfer.lock().take().ok_or(io::ErrorKind::InvalidInput)?;
        state_transfer.finish(&mut self.device.lock(), &self.state_store).map_err(|error| {
            log::error!("cannot hand the drives' state over: {error:#}");
            io::Error::other(error)
        })
    }

    fn exit_event(&self, _thread: usize) -> Option<(EventConsumer, EventNotifier)> {
        self.exit_event.lock().take()
    }

    fn stop_vring(&self, index: u32) -> io::Result<()> {
        device::quiesce(&self.device, |queue| u32::from(queue.0) == index);
        Ok(())
    }

    /// Never fails, as an error would end the worker for every queue.
    fn handle_event(&self, event: u16, _: EventSet, vrings: &[Vring], _: usize) -> io::Result<()> {
        let mut device = self.device.lock();
        device.rings.attach(vrings);
        match event {
            INBOX_EVENT => device.read_inbox(),
            queue => device.serve(QueueIndex(queue as u8)),
        }
        device.finish_round();
        Ok(())
    }
}
