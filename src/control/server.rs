//! Accepts control clients, and starts a reading and a writing thread for each.

use std::io::{self, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use serde_json::json;

use super::error::QmpError;
use super::outbox::{self, Outbox};
use super::services::{Services, Settings};
use super::session;
use crate::bus::Bus;
use crate::state::StateStore;

const MAX_CLIENTS: usize = 64;
/// How long to pause when `accept` fails, as it does when the process runs out of descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Serves QMP on each listener in the background.
pub(crate) fn serve(
    listeners: Vec<UnixListener>,
    bus: &Arc<Bus>,
    state_store: Arc<StateStore>,
    settings: Settings,
) -> io::Result<()> {
    let services = Arc::new(Services::new(bus, state_store, settings));
    listeners.into_iter().try_for_each(|listener| {
        let services = Arc::clone(&services);
        thread::Builder::new()
            .name("control".into())
            .spawn(move || accept_clients(&services, &listener))
            .map(drop)
    })
}

fn accept_clients(services: &Arc<Services>, listener: &UnixListener) {
    for stream in listener.incoming() {
        if let Err(error) = stream.and_then(|stream| start_client(services, stream)) {
            log::warn!("cannot take a control client: {error}");
            thread::sleep(ACCEPT_RETRY);
        }
    }
}

fn start_client(services: &Arc<Services>, mut stream: UnixStream) -> io::Result<()> {
    if services.clients().count() >= MAX_CLIENTS {
        let error = QmpError::generic(format!("The limit of {MAX_CLIENTS} clients is reached"));
        return stream.write_all(outbox::line(&json!({ "error": error })).as_bytes());
    }
    let outbox = Arc::new(Outbox::new(stream));
    services.clients().add(Arc::clone(&outbox));
    let (shared, for_writer, for_session) = (services.clone(), outbox.clone(), outbox.clone());
    let write = move || for_writer.write_until_closed();
    let run_session = move || {
        session::run(&shared, &for_session);
        shared.clients().disconnect(&for_session);
    };
    thread::Builder::new()
        .name("control writer".into())
        .spawn(write)
        .and_then(|_| thread::Builder::new().name("control client".into()).spawn(run_session))
        .map(drop)
        .inspect_err(|_| services.clients().disconnect(&outbox))
}
