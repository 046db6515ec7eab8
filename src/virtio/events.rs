//! The event queue: tells a guest that has subscribed of media events (virtio 1.2, 5.6.6.3).

use std::collections::BTreeSet;

use virtio_bindings::virtio_scsi::{VIRTIO_SCSI_T_ASYNC_NOTIFY, VIRTIO_SCSI_T_EVENTS_MISSED};
use zerocopy::IntoBytes;

use super::rings::{QueueIndex, Rings};
use super::wire::{Address, EVENT_LEN, Event, MEDIA_CHANGE};
use crate::bus::Target;
use crate::disc::Buffer;

#[derive(Default)]
pub(super) struct Notifications {
    subscribers: BTreeSet<Target>,
    /// An event found no buffer.
    has_missed: bool,
}

impl Notifications {
    pub(super) fn subscribe(&mut self, target: Target, wants_media_events: bool) {
        if wants_media_events {
            self.subscribers.insert(target);
        } else {
            self.subscribers.remove(&target);
        }
    }

    pub(super) fn report_media_event(&mut self, target: Target, rings: &mut Rings) {
        if self.subscribers.contains(&target) {
            let event = Event {
                kind: VIRTIO_SCSI_T_ASYNC_NOTIFY.into(),
                address: Address::of(target),
                reason: MEDIA_CHANGE.into(),
            };
            self.send(event, rings);
        }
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
        let Some(chain) = rings.pop(QueueIndex::EVENT) else { return };
        if chain.defect.is_some() || chain.writable(0).len() < EVENT_LEN {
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
