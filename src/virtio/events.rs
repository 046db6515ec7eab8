//! The event queue: tells the guest of media events and of drives that come and go (virtio 1.2,
//! 5.6.6.3).

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use virtio_bindings::virtio_scsi::{
    VIRTIO_SCSI_EVT_RESET_REMOVED, VIRTIO_SCSI_EVT_RESET_RESCAN, VIRTIO_SCSI_T_ASYNC_NOTIFY,
    VIRTIO_SCSI_T_EVENTS_MISSED, VIRTIO_SCSI_T_TRANSPORT_RESET,
};
use zerocopy::IntoBytes;

use super::queue_index::QueueIndex;
use super::rings::{Kicks, Rings};
use super::wire::{Address, EVENT_LEN, Event, MEDIA_CHANGE};
use crate::bus::TargetId;
use crate::disc::Buffer;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Notifications {
    /// The targets whose media events the guest wants.
    subscribers: BTreeSet<u8>,
    pub(super) has_hotplug: bool,
    /// An event found no buffer.
    has_missed: bool,
}

impl Notifications {
    pub(super) fn subscribe(&mut self, target: TargetId, wants_media_events: bool) {
        if wants_media_events {
            self.subscribers.insert(target.number());
        } else {
            self.subscribers.remove(&target.number());
        }
    }

    pub(super) fn report_media_event(&mut self, target: TargetId, rings: &mut Rings) {
        if self.subscribers.contains(&target.number()) {
            self.report(VIRTIO_SCSI_T_ASYNC_NOTIFY, target, MEDIA_CHANGE, rings);
        }
    }

    pub(super) fn report_plugging(&mut self, target: TargetId, is_there: bool, rings: &mut Rings) {
        self.subscribe(target, false);
        if self.has_hotplug {
            let reason =
                if is_there { VIRTIO_SCSI_EVT_RESET_RESCAN } else { VIRTIO_SCSI_EVT_RESET_REMOVED };
            self.report(VIRTIO_SCSI_T_TRANSPORT_RESET, target, reason, rings);
        }
    }

    fn report(&mut self, kind: u32, target: TargetId, reason: u32, rings: &mut Rings) {
        self.send(
            Event { kind: kind.into(), address: Address::of(target), reason: reason.into() },
            rings,
        );
    }

    /// Called when the guest adds buffers.
    pub(super) fn report_missed(&mut self, rings: &mut Rings) {
        if self.has_missed {
            self.send(Event::default(), rings);
        }
    }

    fn send(&mut self, mut event: Event, rings: &mut Rings) {
        if self.has_missed {
            event.kind |= VIRTIO_SCSI_T_EVENTS_MISSED;
        }
        self.has_missed = true;
        rings.take_batch(QueueIndex::EVENT, 1, Kicks::Wanted);
        let Some(chain) = rings.next_in_batch(QueueIndex::EVENT) else { return };
        if chain.defect().is_some() || chain.writable(0).len() < EVENT_LEN {
            log::warn!("the guest gave an unusable buffer for events");
            rings.push_used(chain, 0);
        } else {
            chain.writable(0).write(0, event.as_bytes());
            rings.push_used(chain, EVENT_LEN);
            self.has_missed = false;
        }
        rings.ask_for_kick(QueueIndex::EVENT);
    }
}
