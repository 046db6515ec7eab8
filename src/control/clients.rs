//! The clients that are connected to the control server.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use serde_json::Value;

use super::outbox::{self, Outbox};

/// The outbox of each connected client.
#[derive(Default)]
pub(super) struct Clients(Mutex<Vec<Arc<Outbox>>>);

impl Clients {
    pub(super) fn count(&self) -> usize {
        self.0.lock().len()
    }

    pub(super) fn add(&self, outbox: Arc<Outbox>) {
        self.0.lock().push(outbox);
    }

    /// Forgets the client, and closes its connection.
    pub(super) fn disconnect(&self, outbox: &Arc<Outbox>) {
        self.0.lock().retain(|other| !Arc::ptr_eq(other, outbox));
        outbox.close();
    }

    /// Queues an event for every client. This never waits for a client.
    pub(super) fn broadcast(&self, name: &str, data: Value) {
        let line = outbox::event(name, data);
        self.0.lock().iter().for_each(|client| client.post_event(&line));
    }

    /// Waits until every client has been sent its queued messages, or until `deadline`.
    pub(super) fn drain(&self, deadline: Instant) {
        let clients = self.0.lock().clone();
        clients.iter().for_each(|client| client.drain(deadline));
    }
}
