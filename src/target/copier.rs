//! A second thread that shares the copying of a long read with the target's thread.
//!
//! Both take pieces until none is left. So the target never waits for the copier to wake up,
//! but only for the piece that the copier is busy with.

use std::io;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::{RwLock, RwLockWriteGuard};

use super::coalesced_read::CoalescedRead;
use super::transport::TransportRequest;

/// 256 KiB. A shorter read is done by the time that the copier has woken up.
pub(super) const LEAST_SHARED_SECTORS: u32 = 128;
/// 64 KiB.
const PIECE_SECTORS: u32 = 32;
/// A piece that takes longer than this has lost its CPU, and the target sleeps until it is done.
const SPIN_LIMIT: Duration = Duration::from_micros(50);

struct Work<R: TransportRequest> {
    read: CoalescedRead<R>,
    /// How many of its sectors have been taken on.
    taken: AtomicU32,
    /// How many there are before the first that could not be copied.
    good: AtomicU32,
}

impl<R: TransportRequest> Default for Work<R> {
    fn default() -> Self {
        Self { read: CoalescedRead::default(), taken: 0.into(), good: 0.into() }
    }
}

struct Shared<R: TransportRequest> {
    work: RwLock<Work<R>>,
    is_closed: AtomicBool,
}

pub(super) struct Copier<R: TransportRequest> {
    shared: Arc<Shared<R>>,
    thread: Thread,
}

impl<R: TransportRequest> Copier<R> {
    /// `None` where there is no second CPU, or no thread to be had.
    pub(super) fn start() -> Option<Self> {
        thread::available_parallelism().ok().filter(|cpus| cpus.get() > 1)?;
        Self::spawn().inspect_err(|error| log::warn!("cannot start a thread to copy: {error}")).ok()
    }

    fn spawn() -> io::Result<Self> {
        let shared = Arc::new(Shared { work: RwLock::default(), is_closed: false.into() });
        let own = Arc::clone(&shared);
        let handle = thread::Builder::new().name("copier".into()).spawn(move || {
            while !own.is_closed.load(Ordering::Acquire) {
                own.work.read().copy_pieces();
                thread::park();
            }
        })?;
        Ok(Self { shared, thread: handle.thread().clone() })
    }

    /// [`CoalescedRead::fill`] for all of its sectors.
    pub(super) fn fill(&self, read: &mut CoalescedRead<R>) -> u32 {
        let good = read.sectors().into();
        *self.shared.lock() = Work { read: mem::take(read), taken: 0.into(), good };
        self.thread.unpark();
        self.shared.work.read().copy_pieces();
        let work = mem::take(&mut *self.shared.lock());
        *read = work.read;
        work.good.into_inner()
    }
}

impl<R: TransportRequest> Drop for Copier<R> {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

impl<R: TransportRequest> Shared<R> {
    fn lock(&self) -> RwLockWriteGuard<'_, Work<R>> {
        let start = Instant::now();
        while self.work.is_locked() && start.elapsed() < SPIN_LIMIT {
            thread::yield_now();
        }
        self.work.write()
    }
}

impl<R: TransportRequest> Work<R> {
    fn copy_pieces(&self) {
        loop {
            let skipped = self.taken.fetch_add(PIECE_SECTORS, Ordering::Relaxed);
            let count =
                self.good.load(Ordering::Relaxed).saturating_sub(skipped).min(PIECE_SECTORS);
            if count == 0 {
                return;
            }
            let filled = self.read.fill(skipped, count);
            if filled < count {
                self.good.fetch_min(skipped + filled, Ordering::Relaxed);
            }
        }
    }
}
