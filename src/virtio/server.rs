//! Accepts one VMM after another. The drives outlive every connection.

use std::convert::Infallible;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixListener;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use vhost::vhost_user::{Error as ProtocolError, Listener};
use vhost_user_backend::{Error as DaemonError, VhostUserDaemon};
use vm_memory::{GuestAddressSpace, GuestMemoryAtomic, GuestMemoryBackend};
use vmm_sys_util::epoll::EventSet;

use super::backend::{Backend, INBOX_EVENT};
use super::diagnosis::advice_for;
use super::inbox::Inbox;
use super::memory::MemoryMap;
use super::positions::RingPositions;
use super::relay::Relay;
use crate::bus::Bus;
use crate::channel::with_watch_for_second_vmm;
use crate::state::StateStore;

pub(crate) struct Server {
    bus: Arc<Bus>,
    state_store: Arc<StateStore>,
    offers_config_space: bool,
}

impl Server {
    pub(crate) fn new(
        bus: Arc<Bus>,
        state_store: Arc<StateStore>,
        offers_config_space: bool,
    ) -> Self {
        Self { bus, state_store, offers_config_space }
    }

    pub(crate) fn serve_forever(&self, listener: UnixListener) -> Result<Infallible> {
        listener.set_nonblocking(false)?;
        let mut positions = RingPositions::default();
        loop {
            positions = self.serve_next(&listener, positions)?;
        }
    }

    /// Serves the VMM at the other end of `relay` until it disconnects.
    pub(crate) fn serve_connected(&self, relay: Relay) -> Result<()> {
        let listener = relay.start().context("cannot use the connected socket")?;
        self.serve_next(&listener, RingPositions::default()).map(drop)
    }

    /// Serves one connection. Takes the ring positions that the last connection left, and returns
    /// the new ones.
    fn serve_next(
        &self,
        listener: &UnixListener,
        positions: RingPositions,
    ) -> Result<RingPositions> {
        let memory = GuestMemoryAtomic::new(MemoryMap::new());
        let inbox = Arc::new(Inbox::new()?);
        let backend = Backend::new(
            &self.bus,
            &self.state_store,
            &inbox,
            self.offers_config_space,
            positions,
        )?;
        let backend = Arc::new(backend);
        let mut daemon =
            VhostUserDaemon::new("vhost-user".into(), Arc::clone(&backend), memory.clone())
                .map_err(|error| anyhow!("{error}"))?;
        for worker in daemon.get_epoll_handlers() {
            worker.register_listener(inbox.as_raw_fd(), EventSet::IN, INBOX_EVENT.into())?;
        }

        self.bus.add_observer(inbox.clone());
        self.bus.add_observer(backend.clone());
        daemon
            .start(&mut Listener::from(listener.try_clone()?))
            .map_err(|error| anyhow!("{error}"))?;
        self.bus.set_has_vmm(true);
        log::info!("a VMM has connected");
        match with_watch_for_second_vmm(listener, || daemon.wait()) {
            Ok(())
            | Err(DaemonError::HandleRequest(
                ProtocolError::Disconnected | ProtocolError::PartialMessage,
            )) => log::info!("the VMM has disconnected"),
            Err(error) => {
                let advice = advice_for(&error, memory.memory().num_regions() > 0);
                log::warn!("dropped the connection to the VMM: {error}{advice}");
            }
        }

        self.bus.set_has_vmm(false);

        // This joins the worker, so no request arrives after the queues are quiesced.
        drop(daemon);
        let positions = backend.quiesce_all_queues();
        self.bus.remove_observer(&*inbox);
        self.bus.remove_observer(&*backend);
        Ok(positions)
    }
}
