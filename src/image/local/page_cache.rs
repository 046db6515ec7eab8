//! Asks the kernel which parts of a file are in memory, with mincore(2).
//!
//! The file is mapped only to be asked about. Nothing reads the mapping, so it takes no memory, and
//! a file that shrinks cannot raise SIGBUS. cachestat(2) would need no mapping, but on overlayfs it
//! looks at the overlay's own inode, which has no pages.

#![allow(unsafe_code)]

use std::fs::File;
use std::ops::Range;
use std::ptr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};
use rustix::param::page_size;

/// The most pages that one call asks about.
const MAX_PAGES: usize = 512;
/// The page cache holds a file in pieces of up to this size, and the last may reach past its end.
const MAX_FOLIO_LEN: usize = 2 << 20;
/// A call costs as much as twenty pages do, so it asks this far ahead of reads that are in order.
const LOOK_AHEAD_LEN: usize = 512 << 10;
/// How long an answer is believed. A page that is evicted meanwhile makes one read wait.
const ANSWER_LIFETIME: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct PageCache {
    address: usize,
    len: usize,
    /// The bytes that the last answer showed to be in memory, and its time.
    last_answer: Mutex<(Range<u64>, Instant)>,
}

impl PageCache {
    /// `None` if the kernel will not say. It tells only a process that owns the file or may write to it.
    pub(super) fn of(file: &File, len: u64) -> Option<Self> {
        let past_end = usize::try_from(len).ok()?.checked_next_multiple_of(MAX_FOLIO_LEN)?;
        let len = past_end.checked_add(page_size())?;
        // SAFETY: The kernel chooses the address, so no other memory is affected.
        let address =
            unsafe { mmap(ptr::null_mut(), len, ProtFlags::empty(), MapFlags::PRIVATE, file, 0) };
        let last_answer = Mutex::new((0..0, Instant::now()));
        let own = Self { address: address.ok()?.addr(), len, last_answer };
        // To any other process, it reports every page as cached, even one past the end.
        (own.ask(past_end as u64, 1) == 0).then_some(own)
    }

    /// How many of the `len` bytes at `offset` come before the first that is not in memory.
    pub(super) fn cached_len(&self, offset: u64, len: usize) -> usize {
        let (now, (known, time)) = (Instant::now(), self.last_answer.lock().clone());
        if known.contains(&offset) && now - time < ANSWER_LIFETIME {
            return (known.end - offset).min(len as u64) as usize;
        }
        let cached =
            self.ask(offset, if offset == known.end { len.max(LOOK_AHEAD_LEN) } else { len });
        *self.last_answer.lock() = (offset..offset + cached as u64, now);
        cached.min(len)
    }

    fn ask(&self, offset: u64, len: usize) -> usize {
        let (page, offset) = (page_size(), offset.min(self.len as u64) as usize);
        let (start, end) = (offset - offset % page, self.len.min(offset.saturating_add(len)));
        let mut states = [0; MAX_PAGES];
        let states = &mut states[..(end - start).div_ceil(page).min(MAX_PAGES)];
        let first = ptr::without_provenance_mut(self.address + start);
        // SAFETY: The pages lie within the mapping, and `states` has a byte for each of them.
        if unsafe { libc::mincore(first, states.len() * page, states.as_mut_ptr()) } != 0 {
            return 0;
        }
        let pages = states.iter().take_while(|&state| state & 1 != 0).count();
        end.min(start + pages * page).saturating_sub(offset)
    }
}

impl Drop for PageCache {
    fn drop(&mut self) {
        // SAFETY: This is the whole of our own mapping, and no reference points into it.
        let _ = unsafe { munmap(ptr::without_provenance_mut(self.address), self.len) };
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn a_range_is_cached_up_to_the_first_page_that_nobody_has_touched() {
        const MIB: usize = 1 << 20;

        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&vec![1; 4 * MIB], 0).unwrap();
        file.set_len(16 * MIB as u64).unwrap();
        let cache = PageCache::of(&file, 16 * MIB as u64).unwrap();
        assert_eq!(cache.cached_len(100, 5000), 5000);
        assert_eq!(cache.cached_len(4 * MIB as u64 - 100, 5000), 100);
        assert_eq!(cache.cached_len(0, 4 * MIB), (MAX_PAGES * page_size()).min(4 * MIB));
        for offset in [8 * MIB + 1, 16 * MIB, 17 * MIB, usize::MAX] {
            assert_eq!(cache.cached_len(offset as u64, 5000), 0);
        }
    }
}
