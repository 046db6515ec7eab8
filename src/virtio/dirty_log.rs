//! Notes the pages of guest memory that we write, while a VMM migrates the guest.
//!
//! The library gives the VMM's log only to the regions that are mapped when it arrives. But the
//! memory table can change afterwards, and a request in flight keeps the regions that it had
//! before.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;
use vhost_user_backend::bitmap::{
    AtomicBitmapMmap, BitmapMmapRegion, BitmapReplace, MemRegionBitmap, MmapLogReg,
};
use vm_memory::bitmap::{Bitmap, NewBitmap, RefSlice, WithBitmapSlice};
use vm_memory::{
    GuestAddress, GuestMemoryBackend, GuestMemoryMmap, GuestMemoryRegion, GuestRegionMmap,
    MmapRegion,
};

use crate::guest_memory::WriteLog;

/// One connection's log, and every region that is still in use.
#[derive(Debug, Default)]
pub(super) struct LoggedRegions(Mutex<Regions>);

#[derive(Debug, Default)]
struct Regions {
    log: Option<Arc<MmapLogReg>>,
    all: Vec<(GuestAddress, Weak<MmapRegion<DirtyLog>>)>,
}

impl LoggedRegions {
    /// Attaches the current log, and any later one, to the regions that are new in `map`.
    pub(super) fn add(self: &Arc<Self>, map: &GuestMemoryMmap<DirtyLog>) {
        let regions = &mut *self.0.lock();
        regions.all.retain(|(_, mapping)| mapping.strong_count() > 0);
        for region in map.iter() {
            let mapping = region.get_mmap();
            if mapping.bitmap().siblings.set(Arc::clone(self)).is_ok() {
                regions.all.push((region.start_addr(), Arc::downgrade(&mapping)));
                regions.log.iter().for_each(|log| start_logging(region, log));
            }
        }
    }

    fn set_log(&self, log: Arc<MmapLogReg>) {
        let regions = &mut *self.0.lock();
        if regions.log.as_ref().is_some_and(|known| Arc::ptr_eq(known, &log)) {
            return;
        }
        let in_use = (regions.all.iter())
            .filter_map(|(start, mapping)| GuestRegionMmap::with_arc(mapping.upgrade()?, *start));
        in_use.for_each(|region| start_logging(&region, &log));
        regions.log = Some(log);
    }
}

/// A VMM that migrates enlarges its log before it adds memory. So a log that is too short is left
/// from a migration that has ended, and nobody reads it.
fn start_logging(region: &GuestRegionMmap<DirtyLog>, log: &Arc<MmapLogReg>) {
    if let Ok(bitmap) = AtomicBitmapMmap::new(region, Arc::clone(log)) {
        let mapping = region.get_mmap();
        mapping.bitmap().log.replace(bitmap);
        mapping.bitmap().has_log.store(true, Ordering::SeqCst);
    }
}

/// One region's part of the log. The library's bitmap takes a lock for each write, and this one
/// does so only once it has a log.
#[derive(Debug, Default)]
pub(super) struct DirtyLog {
    has_log: AtomicBool,
    log: BitmapMmapRegion,
    siblings: OnceLock<Arc<LoggedRegions>>,
}

impl WriteLog for DirtyLog {
    fn is_logging(&self) -> bool {
        self.has_log.load(Ordering::SeqCst)
    }
}

impl Clone for DirtyLog {
    fn clone(&self) -> Self {
        Self {
            has_log: self.is_logging().into(),
            log: self.log.clone(),
            siblings: self.siblings.clone(),
        }
    }
}

impl<'a> WithBitmapSlice<'a> for DirtyLog {
    type S = RefSlice<'a, Self>;
}

impl Bitmap for DirtyLog {
    fn mark_dirty(&self, offset: usize, len: usize) {
        if self.is_logging() {
            self.log.mark_dirty(offset, len);
        }
    }

    fn dirty_at(&self, offset: usize) -> bool {
        self.log.dirty_at(offset)
    }

    fn slice_at(&self, offset: usize) -> RefSlice<'_, Self> {
        RefSlice::new(self, offset)
    }
}

impl NewBitmap for DirtyLog {
    fn with_len(_: usize) -> Self {
        Self::default()
    }
}

/// A log that the VMM has sent, and that is long enough for a region.
pub(super) struct NewLog(Arc<MmapLogReg>);

impl MemRegionBitmap for NewLog {
    fn new<R: GuestMemoryRegion>(region: &R, log: Arc<MmapLogReg>) -> io::Result<Self> {
        AtomicBitmapMmap::new(region, Arc::clone(&log)).map(|_| Self(log))
    }
}

impl BitmapReplace for DirtyLog {
    type InnerBitmap = NewLog;

    fn replace(&self, NewLog(log): NewLog) {
        self.siblings.get().into_iter().for_each(|all| all.set_log(Arc::clone(&log)));
    }
}
