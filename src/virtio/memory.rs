//! Scattered guest memory as one run of bytes.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use vm_memory::bitmap::{BS, Bitmap};
use vm_memory::{
    GuestAddress, GuestMemoryAtomic, GuestMemoryBackend, GuestMemoryMmap, VolatileSlice,
};
use zerocopy::{FromBytes, IntoBytes};

use super::dirty_log::DirtyLog;
use crate::disc::{Buffer, Wait};

pub(super) type Memory = GuestMemoryMmap<DirtyLog>;
pub(super) type SharedMemory = GuestMemoryAtomic<Memory>;

/// The most that one `preadv2` takes.
const MAX_IOVECS: usize = libc::UIO_MAXIOV as usize;

#[derive(Clone, Copy, Debug)]
struct Segment {
    address: u64,
    /// Where it begins and ends in the run of bytes.
    start: usize,
    end: usize,
}

/// Ranges of guest memory in order, each checked to exist.
#[derive(Debug, Default)]
pub(super) struct Segments(Vec<Segment>);

impl Segments {
    /// Appends a range, or says `false` if the guest has no such memory.
    pub(super) fn push(&mut self, memory: &Memory, address: GuestAddress, len: usize) -> bool {
        if len == 0 {
            return true;
        }
        if memory.get_slice(address, len).is_err() && !memory.check_range(address, len) {
            return false;
        }
        let start = self.len();
        match self.0.last_mut() {
            Some(last)
                if address.0.checked_sub(last.address) == Some((start - last.start) as u64) =>
            {
                last.end += len;
            }
            _ => self.0.push(Segment { address: address.0, start, end: start + len }),
        }
        true
    }

    /// In bytes.
    pub(super) fn len(&self) -> usize {
        self.0.last().map_or(0, |segment| segment.end)
    }

    /// How many ranges the list has room for.
    pub(super) fn capacity(&self) -> usize {
        self.0.capacity()
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    /// The bytes from `offset` on. `memory` is the one that the ranges were checked against.
    pub(super) fn buffer<'a>(&'a self, memory: &'a Memory, offset: usize) -> GuestBuffer<'a> {
        GuestBuffer { memory, segments: self, offset }
    }
}

pub(super) struct GuestBuffer<'a> {
    memory: &'a Memory,
    segments: &'a Segments,
    offset: usize,
}

impl GuestBuffer<'_> {
    /// Fills as much of `bytes` as the buffer has.
    pub(super) fn read(&self, bytes: &mut [u8]) {
        let mut done = 0;
        self.for_each_slice(0, bytes.len(), |slice| done += slice.copy_to(&mut bytes[done..]));
    }

    /// The object at the start of the buffer, if the buffer is long enough.
    pub(super) fn read_object<T: FromBytes + IntoBytes>(&self) -> Option<T> {
        let mut object = T::new_zeroed();
        self.read(object.as_mut_bytes());
        (self.len() >= size_of::<T>()).then_some(object)
    }

    /// Visits the host memory behind `len` bytes at `at`, cut at the end of the buffer.
    fn for_each_slice(
        &self,
        at: usize,
        len: usize,
        mut visit: impl FnMut(VolatileSlice<'_, BS<'_, DirtyLog>>),
    ) {
        let (start, end) = (self.offset + at, self.offset + at + len);
        let first = self.segments.0.partition_point(|segment| segment.end <= start);
        for segment in self.segments.0[first..].iter().take_while(|segment| segment.start < end) {
            let (from, to) = (start.max(segment.start), end.min(segment.end));
            let address = GuestAddress(segment.address + (from - segment.start) as u64);
            // Nearly every segment lies in one region, and that is quicker to look up.
            match self.memory.get_slice(address, to - from) {
                Ok(slice) => visit(slice),
                Err(_) => self.memory.get_slices(address, to - from).flatten().for_each(&mut visit),
            }
        }
    }
}

impl Buffer for GuestBuffer<'_> {
    fn len(&self) -> usize {
        self.segments.len().saturating_sub(self.offset)
    }

    fn write(&mut self, at: usize, mut bytes: &[u8]) {
        self.for_each_slice(at, bytes.len(), |slice| {
            slice.copy_from(bytes);
            bytes = &bytes[slice.len()..];
        });
    }

    fn read_file(
        &mut self,
        at: usize,
        len: usize,
        file: &File,
        offset: u64,
        wait: Wait,
    ) -> io::Result<usize> {
        let offset = libc::off_t::try_from(offset).map_err(|_| io::ErrorKind::InvalidInput)?;
        let flags = if wait == Wait::No { libc::RWF_NOWAIT } else { 0 };
        let mut iovecs = [const { MaybeUninit::<libc::iovec>::uninit() }; MAX_IOVECS];
        let mut count = 0;
        self.for_each_slice(at, len, |slice| {
            let Some(iovec) = iovecs.get_mut(count as usize) else { return };
            let iov_base = slice.ptr_guard_mut().as_ptr().cast();
            iovec.write(libc::iovec { iov_base, iov_len: slice.len() });
            count += 1;
        });
        // SAFETY: The first `count` entries are initialised. Each is a range of guest memory that
        // stays mapped while `self.memory` is borrowed, and that no Rust reference points into.
        let read = unsafe {
            libc::preadv2(file.as_raw_fd(), iovecs.as_ptr().cast(), count, offset, flags)
        };
        let read = usize::try_from(read).map_err(|_| io::Error::last_os_error())?;
        self.for_each_slice(at, read, |slice| slice.bitmap().mark_dirty(0, slice.len()));
        Ok(read)
    }
}
