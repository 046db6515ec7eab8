//! Scattered guest memory as one contiguous buffer.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use smallvec::SmallVec;
use vm_memory::GuestAddress;
use vm_memory::bitmap::Bitmap;
use vm_memory::volatile_memory::PtrGuardMut;
use zerocopy::{FromBytes, IntoBytes};

use super::regions::{Memory, Slice, WriteLog};
use crate::disc::{Buffer, Wait};
use crate::target::DataBuffer;

/// The most that one `preadv2` takes.
const MAX_IOVECS: usize = libc::UIO_MAXIOV as usize;
/// Room for more on the stack would make every read probe several pages of it.
const INLINE_IOVECS: usize = 32;

#[derive(Clone, Copy, Debug)]
struct Segment {
    address: u64,
    /// The segment's start and end offsets in the buffer.
    start: usize,
    end: usize,
}

/// Ranges of guest memory in order, each checked to exist.
#[derive(Debug, Default)]
pub(crate) struct Segments(Vec<Segment>);

impl Segments {
    /// Appends a range, or returns `false` if the guest has no such memory.
    pub(crate) fn push<L: WriteLog>(
        &mut self,
        memory: &Memory<L>,
        address: GuestAddress,
        len: usize,
    ) -> bool {
        if len == 0 {
            return true;
        }
        if !memory.has(address, len) {
            return false;
        }
        self.append(address, len);
        true
    }

    /// Appends the first `len` bytes of a buffer in the same memory.
    pub(crate) fn extend<L: WriteLog>(&mut self, buffer: &GuestBuffer<'_, L>, len: usize) {
        buffer.ranges(0, len).for_each(|(address, len)| self.append(address, len));
    }

    fn append(&mut self, address: GuestAddress, len: usize) {
        let start = self.len();
        match self.0.last_mut() {
            Some(last)
                if address.0.checked_sub(last.address) == Some((start - last.start) as u64) =>
            {
                last.end += len;
            }
            _ => self.0.push(Segment { address: address.0, start, end: start + len }),
        }
    }

    /// In bytes.
    pub(crate) fn len(&self) -> usize {
        self.0.last().map_or(0, |segment| segment.end)
    }

    /// How many ranges the list has room for.
    pub(crate) fn capacity(&self) -> usize {
        self.0.capacity()
    }

    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }

    /// The bytes from `offset` on. `memory` is the one that the ranges were checked against.
    pub(crate) fn buffer<'a, L>(
        &'a self,
        memory: &'a Memory<L>,
        offset: usize,
    ) -> GuestBuffer<'a, L> {
        GuestBuffer { memory, segments: self, offset }
    }
}

pub(crate) struct GuestBuffer<'a, L> {
    memory: &'a Memory<L>,
    segments: &'a Segments,
    offset: usize,
}

impl<L: WriteLog> DataBuffer for GuestBuffer<'_, L> {
    fn read(&self, bytes: &mut [u8]) {
        let mut done = 0;
        self.for_each_slice(0, bytes.len(), |slice| done += slice.copy_to(&mut bytes[done..]));
    }
}

impl<L: WriteLog> GuestBuffer<'_, L> {
    /// The object at the start of the buffer, if the buffer is long enough.
    pub(crate) fn read_object<T: FromBytes + IntoBytes>(&self) -> Option<T> {
        let mut object = T::new_zeroed();
        self.read(object.as_mut_bytes());
        (self.len() >= size_of::<T>()).then_some(object)
    }

    /// Where `len` bytes at `at` are, cut at the end of the buffer.
    fn ranges(&self, at: usize, len: usize) -> impl Iterator<Item = (GuestAddress, usize)> {
        let (start, end) = (self.offset + at, self.offset + at + len);
        let first = self.segments.0.partition_point(|segment| segment.end <= start);
        let touched = self.segments.0[first..].iter().take_while(move |next| next.start < end);
        touched.map(move |segment| {
            let (from, to) = (start.max(segment.start), end.min(segment.end));
            (GuestAddress(segment.address + (from - segment.start) as u64), to - from)
        })
    }

    /// Visits the host memory behind those ranges.
    fn for_each_slice(&self, at: usize, len: usize, mut visit: impl FnMut(Slice<'_, L>)) {
        for (address, len) in self.ranges(at, len) {
            self.memory.slices(address, len).for_each(&mut visit);
        }
    }
}

impl<L: WriteLog> Buffer for GuestBuffer<'_, L> {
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
        let mut guards = SmallVec::<[PtrGuardMut; INLINE_IOVECS]>::new();
        let mut iovecs = SmallVec::<[libc::iovec; INLINE_IOVECS]>::new();
        for (address, len) in self.ranges(at, len).take(MAX_IOVECS) {
            for slice in self.memory.slices(address, len).take(MAX_IOVECS - iovecs.len()) {
                let guard = slice.ptr_guard_mut();
                iovecs.push(libc::iovec { iov_base: guard.as_ptr().cast(), iov_len: guard.len() });
                guards.push(guard);
            }
        }
        // SAFETY: Each entry is a range of guest memory that stays mapped while its guard lives and
        // `self.memory` is borrowed, and that no Rust reference points into.
        let read = unsafe {
            libc::preadv2(
                file.as_raw_fd(),
                iovecs.as_ptr(),
                iovecs.len() as libc::c_int,
                offset,
                flags,
            )
        };
        let read = usize::try_from(read).map_err(|_| io::Error::last_os_error())?;
        if self.memory.is_logged() {
            self.for_each_slice(at, read, |slice| slice.bitmap().mark_dirty(0, slice.len()));
        }
        Ok(read)
    }
}
