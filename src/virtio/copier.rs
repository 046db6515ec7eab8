//! A second thread that shares the copying of a long run with the worker.
//!
//! Both take pieces until none is left. So the worker never waits for the copier to wake up, but
//! only for the piece that it has in hand.

use std::io;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::{RwLock, RwLockWriteGuard};

use super::run::Run;

/// 256 KiB. A shorter run is done by the time that the copier has woken up.
pub(super) const LEAST_SHARED_SECTORS: u32 = 128;
/// 64 KiB.
const PIECE_SECTORS: u32 = 32;
/// A piece that takes longer than this has lost its CPU, and the worker sleeps until it is done.
const PATIENCE: Duration = Duration::from_micros(50);

#[derive(Default)]
struct Work {
    run: Run,
    /// How many of its sectors have been taken on.
    taken: AtomicU32,
    /// How many there are before the first that could not be copied.
    good: AtomicU32,
}

#[derive(Default)]
struct Shared {
    work: RwLock<Work>,
    is_closed: AtomicBool,
}

pub(super) struct Copier {
    shared: Arc<Shared>,
    thread: Thread,
}

impl Copier {
    /// `None` where there is no second CPU, or no thread to be had.
    pub(super) fn start() -> Option<Self> {
        thread::available_parallelism().ok().filter(|cpus| cpus.get() > 1)?;
        Self::spawn().inspect_err(|error| log::warn!("cannot start a thread to copy: {error}")).ok()
    }

    fn spawn() -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let own = Arc::clone(&shared);
        let handle = thread::Builder::new().name("copier".into()).spawn(move || {
            while !own.is_closed.load(Ordering::Acquire) {
                own.work.read().copy_pieces();
                thread::park();
            }
        })?;
        Ok(Self { shared, thread: handle.thread().clone() })
    }

    /// [`Run::fill`] for all of its sectors.
    pub(super) fn fill(&self, run: &mut Run) -> u32 {
        let good = run.sectors().into();
        *self.shared.lock() = Work { run: mem::take(run), taken: 0.into(), good };
        self.thread.unpark();
        self.shared.work.read().copy_pieces();
        let work = mem::take(&mut *self.shared.lock());
        *run = work.run;
        work.good.into_inner()
    }
}

impl Drop for Copier {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

impl Shared {
    fn lock(&self) -> RwLockWriteGuard<'_, Work> {
        let start = Instant::now();
        while self.work.is_locked() && start.elapsed() < PATIENCE {
            thread::yield_now();
        }
        self.work.write()
    }
}

impl Work {
    fn copy_pieces(&self) {
        loop {
            let skipped = self.taken.fetch_add(PIECE_SECTORS, Ordering::Relaxed);
            let count =
                self.good.load(Ordering::Relaxed).saturating_sub(skipped).min(PIECE_SECTORS);
            if count == 0 {
                return;
            }
            let filled = self.run.fill(skipped, count);
            if filled < count {
                self.good.fetch_min(skipped + filled, Ordering::Relaxed);
            }
        }
    }
}
