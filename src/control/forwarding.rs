//! Forwards the events of the bus to the QMP clients, and wakes the commands that wait for one.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use serde_json::{Value, json};

use super::clients::Clients;
use crate::bus::{Bus, Observer, TargetId, events};
use crate::drive::DriveEvent;

/// Counts the events of all drives, so that a command can wait for the next one.
#[derive(Default)]
pub(super) struct EventCounter {
    count: Mutex<u64>,
    changed: Condvar,
}

impl EventCounter {
    /// Read this before examining a drive, and pass it to [`Self::wait_for_next`]. An event that
    /// comes between the two calls is then not missed.
    pub(super) fn count(&self) -> u64 {
        *self.count.lock()
    }

    /// Waits until the count differs from `seen`, or until `deadline`.
    pub(super) fn wait_for_next(&self, seen: u64, deadline: Instant) {
        self.changed.wait_while_until(&mut self.count.lock(), |now| *now == seen, deadline);
    }

    fn increment(&self) {
        *self.count.lock() += 1;
        self.changed.notify_all();
    }
}

/// The control server's observer on the bus.
pub(super) struct EventForwarder {
    bus: Arc<Bus>,
    clients: Arc<Clients>,
    counter: EventCounter,
}

impl EventForwarder {
    pub(super) fn new(bus: Arc<Bus>, clients: Arc<Clients>) -> Self {
        Self { bus, clients, counter: EventCounter::default() }
    }

    pub(super) fn counter(&self) -> &EventCounter {
        &self.counter
    }
}

impl Observer for EventForwarder {
    fn plugged(&self, target: TargetId, is_there: bool) {
        let name = if is_there { events::names::ADDED } else { events::names::DELETED };
        let id = self.bus.id(target);
        self.clients.broadcast(
            name,
            json!({ "device": id, "id": id, "path": format!("/machine/peripheral/{id}") }),
        );
    }

    fn guest_booted(&self) {
        self.clients.broadcast(events::names::BOOTED, json!({}));
    }

    fn drive_event(&self, target: TargetId, event: &DriveEvent) {
        self.counter.increment();
        if let Some((name, Value::Object(details))) = events::name_and_data(event) {
            let mut data = json!({ "device": self.bus.id(target), "id": self.bus.id(target) });
            details.into_iter().for_each(|(key, value)| data[key] = value);
            self.clients.broadcast(name, data);
        }
    }
}
