//! A second thread that shares the copying of a long read with the target's thread.
//!
//! Both threads claim pieces until none is left. The target therefore never waits for the copier to
//! wake up. It waits only for the piece that the copier is copying.
//!
//! Mapping the image, `WILLNEED` hints, touching pages ahead and a copier that spins are no faster.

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
/// After this long the copier has probably been preempted, so the target stops spinning and sleeps.
const SPIN_LIMIT: Duration = Duration::from_micros(50);

struct Work<R: TransportRequest> {
    read: CoalescedRead<R>,
    /// How many sectors the two threads have claimed.
    taken: AtomicU32,
    /// The number of sectors before the first that could not be copied.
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
    /// `None` if there is no second CPU, or the thread cannot be started.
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

    /// Runs [`CoalescedRead::fill`] on both threads, and returns the number of sectors copied.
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
