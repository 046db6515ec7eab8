//! The parts of the backend that all control clients share.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::clients::Clients;
use super::forwarding::EventForwarder;
use crate::bus::{Bus, Models};
use crate::state::StateStore;

/// How long the clients get to receive their last events before the program ends.
const DRAIN_TIMEOUT: Duration = Duration::from_millis(200);

pub(crate) struct Settings {
    pub(crate) models: Models,
    /// The process's limit on descriptors, if it needs clients to open files for it.
    pub(crate) descriptor_limit: Option<u64>,
    /// Asks the program to end.
    pub(crate) quit: fn(),
}

pub(super) struct Services {
    bus: Arc<Bus>,
    state_store: Arc<StateStore>,
    settings: Settings,
    clients: Arc<Clients>,
    forwarder: Arc<EventForwarder>,
}

impl Services {
    /// Also starts to forward the events of `bus` to the clients.
    pub(super) fn new(bus: &Arc<Bus>, state_store: Arc<StateStore>, settings: Settings) -> Self {
        let clients = Arc::new(Clients::default());
        let forwarder = Arc::new(EventForwarder::new(Arc::clone(bus), Arc::clone(&clients)));
        bus.add_observer(forwarder.clone());
        Self { bus: Arc::clone(bus), state_store, settings, clients, forwarder }
    }

    pub(super) fn bus(&self) -> &Bus {
        &self.bus
    }

    pub(super) fn state_store(&self) -> &StateStore {
        &self.state_store
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(super) fn clients(&self) -> &Clients {
        &self.clients
    }

    pub(super) fn forwarder(&self) -> &EventForwarder {
        &self.forwarder
    }

    /// Sends the clients their queued events, and then asks the program to end.
    pub(super) fn quit(&self) {
        self.clients.drain(Instant::now() + DRAIN_TIMEOUT);
        (self.settings.quit)();
    }
}
