//! The library's vring, which also notes its resets and closes the races around a restart.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, MutexGuard};

use vhost_user_backend::{VringMutex, VringState, VringStateGuard, VringStateMutGuard, VringT};
use virtio_queue::{Error, QueueT};
use vm_memory::GuestAddressSpace;

use super::memory::SharedMap;

#[derive(Clone)]
pub(super) struct Vring {
    inner: VringMutex<SharedMap>,
    memory: SharedMap,
    /// The guest has been signalled since the ring last stopped.
    has_signalled: Arc<AtomicBool>,
    /// A driver has set the ring up anew, and nothing has been taken from it yet.
    is_new: Arc<AtomicBool>,
    /// It has started, and has not been looked at since.
    has_started: Arc<AtomicBool>,
}

impl Vring {
    /// Returns `true` once after each reset of the ring, and never after a pause.
    pub(super) fn take_is_new(&self) -> bool {
        take(&self.is_new)
    }

    pub(super) fn take_has_started(&self) -> bool {
        take(&self.has_started)
    }
}

fn take(flag: &AtomicBool) -> bool {
    flag.load(Ordering::Relaxed) && flag.swap(false, Ordering::Relaxed)
}

impl<'a> VringStateGuard<'a, SharedMap> for Vring {
    type G = MutexGuard<'a, VringState<SharedMap>>;
}

impl<'a> VringStateMutGuard<'a, SharedMap> for Vring {
    type G = MutexGuard<'a, VringState<SharedMap>>;
}

macro_rules! forward {
    ($(fn $name:ident(&self $(, $argument:ident: $type:ty)*) $(-> $result:ty)?;)*) => {
        $(fn $name(&self $(, $argument: $type)*) $(-> $result)? {
            self.inner.$name($($argument),*)
        })*
    };
}

impl VringT<SharedMap> for Vring {
    fn new(memory: SharedMap, max_size: u16) -> Result<Self, Error> {
        Ok(Self {
            inner: VringMutex::new(memory.clone(), max_size)?,
            memory,
            has_signalled: Arc::default(),
            is_new: Arc::default(),
            has_started: Arc::default(),
        })
    }

    fn set_queue_next_avail(&self, index: u16) {
        self.is_new.store(index == 0, Ordering::Relaxed);
        self.has_started.store(true, Ordering::Relaxed);
        self.inner.set_queue_next_avail(index);
    }

    /// vhost-user-backend has just read `index` from the ring. If the ring is running, as it is
    /// when a migration begins, the worker may have advanced the index since.
    fn set_queue_next_used(&self, index: u16) {
        let mut state = self.inner.get_mut();
        let queue = state.get_queue_mut();
        let latest = queue.used_idx(&*self.memory.memory(), Ordering::Relaxed);
        queue.set_next_used(latest.map_or(index, |latest| latest.0));
    }

    fn signal_used_queue(&self) -> io::Result<()> {
        self.has_signalled.store(true, Ordering::SeqCst);
        self.inner.signal_used_queue()
    }

    /// QEMU starts a ring before it sends the call descriptor. A request that waited in the ring
    /// can end in between, and its signal has to be repeated.
    fn set_call(&self, file: Option<File>) {
        let is_stopping = file.is_none();
        self.inner.set_call(file);
        if is_stopping {
            self.has_signalled.store(false, Ordering::SeqCst);
        } else if self.has_signalled.load(Ordering::SeqCst)
            && let Err(error) = self.inner.signal_used_queue()
        {
            log::warn!("cannot signal the guest: {error}");
        }
    }

    /// A ring can restart between a kick and this read, which then finds a new, empty descriptor.
    /// The library would end the worker for that.
    fn read_kick(&self) -> io::Result<bool> {
        match self.inner.read_kick() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
            result => result,
        }
    }

    forward! {
        fn get_ref(&self) -> MutexGuard<'_, VringState<SharedMap>>;
        fn get_mut(&self) -> MutexGuard<'_, VringState<SharedMap>>;
        fn add_used(&self, head: u16, len: u32) -> Result<(), Error>;
        fn enable_notification(&self) -> Result<bool, Error>;
        fn disable_notification(&self) -> Result<(), Error>;
        fn needs_notification(&self) -> Result<bool, Error>;
        fn set_queue_info(&self, table: u64, available: u64, used: u64) -> Result<(), Error>;
        fn queue_next_avail(&self) -> u16;
        fn queue_used_idx(&self) -> Result<u16, Error>;
        fn set_queue_size(&self, size: u16);
        fn set_queue_event_idx(&self, enabled: bool);
        fn set_queue_ready(&self, ready: bool);
        fn set_enabled(&self, enabled: bool);
        fn set_kick(&self, file: Option<File>);
        fn set_err(&self, file: Option<File>);
    }
}
