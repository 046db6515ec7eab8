//! The addresses that have failed, so that a host's other addresses are tried before them.

use std::cell::Cell;
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use ureq::Error;
use ureq::unversioned::transport::{Buffers, NextTimeout, Transport};

const MAX_FAILURES: usize = 64;

thread_local! {
    /// Where this thread's latest request went. ureq does not tell which connection it used.
    static LAST_USED: Cell<Option<Peer>> = const { Cell::new(None) };
}

/// The latest failures, newest first. Clones share them.
#[derive(Clone, Debug, Default)]
pub(super) struct Failures(Arc<Mutex<VecDeque<(SocketAddr, Instant)>>>);

impl Failures {
    pub(super) fn record(&self, address: SocketAddr) {
        let mut failures = self.0.lock();
        failures.retain(|(own, _)| *own != address);
        failures.truncate(MAX_FAILURES - 1);
        failures.push_front((address, Instant::now()));
    }

    pub(super) fn latest(&self, address: SocketAddr) -> Option<Instant> {
        self.0.lock().iter().find(|(own, _)| *own == address).map(|(_, time)| *time)
    }
}

/// The other end of a connection.
#[derive(Clone, Debug)]
pub(super) struct Peer {
    address: SocketAddr,
    failures: Failures,
}

impl Peer {
    pub(super) fn take_last_used() -> Option<Self> {
        LAST_USED.take()
    }

    pub(super) fn avoid(&self) {
        self.failures.record(self.address);
    }
}

/// A connection that records its peer's failures, and is not reused after one.
#[derive(Debug)]
pub(super) struct Tracked<T> {
    inner: T,
    peer: Peer,
    opened: Instant,
}

impl<T> Tracked<T> {
    pub(super) fn new(inner: T, address: SocketAddr, failures: Failures) -> Self {
        Self { inner, peer: Peer { address, failures }, opened: Instant::now() }
    }
}

impl<T: Transport> Transport for Tracked<T> {
    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        LAST_USED.set(Some(self.peer.clone()));
        self.inner.transmit_output(amount, timeout)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.inner.await_input(timeout).inspect_err(|_| self.peer.avoid())
    }

    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn is_open(&mut self) -> bool {
        self.peer.failures.latest(self.peer.address) < Some(self.opened) && self.inner.is_open()
    }
}
