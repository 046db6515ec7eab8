//! Notes the pages of guest memory that we write, while a VMM migrates the guest.

use std::sync::atomic::{AtomicBool, Ordering};

use vhost_user_backend::bitmap::{AtomicBitmapMmap, BitmapMmapRegion, BitmapReplace};
use vm_memory::bitmap::{Bitmap, NewBitmap, RefSlice, WithBitmapSlice};

/// The library's bitmap takes a lock for each write. This one does so only once it has a log.
#[derive(Debug, Default)]
pub(super) struct DirtyLog {
    has_log: AtomicBool,
    log: BitmapMmapRegion,
}

impl DirtyLog {
    pub(super) fn has_log(&self) -> bool {
        self.has_log.load(Ordering::SeqCst)
    }
}

impl Clone for DirtyLog {
    fn clone(&self) -> Self {
        Self { has_log: self.has_log().into(), log: self.log.clone() }
    }
}

impl<'a> WithBitmapSlice<'a> for DirtyLog {
    type S = RefSlice<'a, Self>;
}

impl Bitmap for DirtyLog {
    fn mark_dirty(&self, offset: usize, len: usize) {
        if self.has_log() {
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

impl BitmapReplace for DirtyLog {
    type InnerBitmap = AtomicBitmapMmap;

    fn replace(&self, bitmap: AtomicBitmapMmap) {
        self.log.replace(bitmap);
        self.has_log.store(true, Ordering::SeqCst);
    }
}
