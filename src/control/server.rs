//! Accepts clients, each served by threads of its own, and passes the drives' news on to them.

use std::io::{self, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use serde_json::{Value, json};

use super::error::QmpError;
use super::outbox::{self, Outbox};
use super::session;
use crate::bus::{Bus, Models, Observer, TargetId, events};
use crate::drive::DriveEvent;
use crate::state::StateStore;

const MAX_CLIENTS: usize = 64;
/// How long to pause when `accept` fails, as it does while descriptors are short.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
const LAST_EVENTS_GRACE: Duration = Duration::from_millis(200);

pub(crate) struct Settings {
    pub(crate) models: Models,
    /// The process's limit on descriptors, if it needs clients to open files for it.
    pub(crate) descriptor_limit: Option<u64>,
    /// Asks the program to end.
    pub(crate) quit: fn(),
}

pub(super) struct Server {
    pub(super) bus: Arc<Bus>,
    pub(super) state_store: Arc<StateStore>,
    pub(super) settings: Settings,
    clients: Mutex<Vec<Arc<Outbox>>>,
    /// Counts the drives' notices.
    changes: Mutex<u64>,
    changed: Condvar,
}

/// Serves QMP on each listener in the background.
pub(crate) fn serve(
    listeners: Vec<UnixListener>,
    bus: &Arc<Bus>,
    state_store: Arc<StateStore>,
    settings: Settings,
) -> io::Result<()> {
    let server = Server::new(bus, state_store, settings);
    listeners.into_iter().try_for_each(|listener| {
        let server = Arc::clone(&server);
        thread::Builder::new()
            .name("control".into())
            .spawn(move || server.accept(&listener))
            .map(drop)
    })
}

impl Server {
    pub(super) fn new(
        bus: &Arc<Bus>,
        state_store: Arc<StateStore>,
        settings: Settings,
    ) -> Arc<Self> {
        let server = Arc::new(Self {
            bus: Arc::clone(bus),
            state_store,
            settings,
            clients: Mutex::default(),
            changes: Mutex::default(),
            changed: Condvar::new(),
        });
        bus.add_observer(server.clone());
        server
    }

    fn accept(self: &Arc<Self>, listener: &UnixListener) {
        for stream in listener.incoming() {
            if let Err(error) = stream.and_then(|stream| self.admit(stream)) {
                log::warn!("cannot take a control client: {error}");
                thread::sleep(ACCEPT_RETRY);
            }
        }
    }

    fn admit(self: &Arc<Self>, mut stream: UnixStream) -> io::Result<()> {
        if self.clients.lock().len() >= MAX_CLIENTS {
            let error = QmpError::generic(format!("The limit of {MAX_CLIENTS} clients is reached"));
            return stream.write_all(outbox::line(&json!({ "error": error })).as_bytes());
        }
        let outbox = Arc::new(Outbox::new(stream));
        self.clients.lock().push(Arc::clone(&outbox));
        let (server, for_writer, for_session) = (self.clone(), outbox.clone(), outbox.clone());
        let write = move || for_writer.write_until_closed();
        let converse = move || {
            session::converse(&server, &for_session);
            server.dismiss(&for_session);
        };
        thread::Builder::new()
            .name("control writer".into())
            .spawn(write)
            .and_then(|_| thread::Builder::new().name("control client".into()).spawn(converse))
            .map(drop)
            .inspect_err(|_| self.dismiss(&outbox))
    }

    fn dismiss(&self, outbox: &Arc<Outbox>) {
        self.clients.lock().retain(|other| !Arc::ptr_eq(other, outbox));
        outbox.close();
    }

    /// Gives every client a moment to get its last events first.
    pub(super) fn quit(&self) {
        let (clients, deadline) = (self.clients.lock().clone(), Instant::now() + LAST_EVENTS_GRACE);
        clients.iter().for_each(|client| client.drain(deadline));
        (self.settings.quit)();
    }

    pub(super) fn broadcast(&self, name: &str, data: Value) {
        let line = outbox::event(name, data);
        self.clients.lock().iter().for_each(|client| client.post_event(&line));
    }

    /// To be read before looking at a drive, and then given to [`Server::wait_for_change`].
    pub(super) fn changes(&self) -> u64 {
        *self.changes.lock()
    }

    pub(super) fn wait_for_change(&self, seen: u64, deadline: Instant) {
        self.changed.wait_while_until(&mut self.changes.lock(), |now| *now == seen, deadline);
    }
}

impl Observer for Server {
    fn plugged(&self, target: TargetId, is_there: bool) {
        let name = if is_there { events::names::ADDED } else { events::names::DELETED };
        let id = self.bus.id(target);
        self.broadcast(
            name,
            json!({ "device": id, "id": id, "path": format!("/machine/peripheral/{id}") }),
        );
    }

    fn guest_booted(&self) {
        self.broadcast(events::names::BOOTED, json!({}));
    }

    fn drive_event(&self, target: TargetId, event: &DriveEvent) {
        *self.changes.lock() += 1;
        self.changed.notify_all();
        if let Some((name, Value::Object(details))) = events::name_and_data(event) {
            let mut data = json!({ "device": self.bus.id(target), "id": self.bus.id(target) });
            details.into_iter().for_each(|(key, value)| data[key] = value);
            self.broadcast(name, data);
        }
    }
}
