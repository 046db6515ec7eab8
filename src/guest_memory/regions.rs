//! Finds the host memory behind a guest's addresses.
//!
//! A small read needs a dozen such lookups, most of them in virtio-queue. With a flat table that is
//! inlined, it takes a sixth less time than with the lookups of `GuestMemoryMmap`.

use std::iter::{self, FusedIterator};
use std::ops::Range;
use std::sync::Arc;

use vm_memory::bitmap::{BS, Bitmap};
use vm_memory::guest_memory::{GuestMemorySliceIterator, Result};
use vm_memory::{
    GuestAddress, GuestMemory, GuestMemoryBackend, GuestMemoryError, GuestMemoryMmap,
    GuestMemoryRegion, MmapRegion, Permissions, VolatileMemory, VolatileSlice,
};

pub(super) type Slice<'a, L> = VolatileSlice<'a, BS<'a, L>>;

/// Notes the pages that are written, for a migration. `()` notes none.
pub(crate) trait WriteLog: Bitmap + 'static {
    fn is_logging(&self) -> bool;
}

impl WriteLog for () {
    fn is_logging(&self) -> bool {
        false
    }
}

struct Region<L> {
    start: u64,
    mapping: Arc<MmapRegion<L>>,
}

impl<L> Clone for Region<L> {
    fn clone(&self) -> Self {
        Self { start: self.start, mapping: Arc::clone(&self.mapping) }
    }
}

impl<L: WriteLog> Region<L> {
    fn range(&self) -> Range<u64> {
        self.start..self.start + self.mapping.len() as u64
    }

    fn overlaps(&self, other: &Range<u64>) -> bool {
        self.start < other.end && other.start < self.range().end
    }
}

/// Guest memory as it was mapped at one time. The regions are in address order.
#[derive(Default)]
pub(crate) struct Memory<L>(Vec<Region<L>>);

impl<L: WriteLog> Memory<L> {
    pub(crate) fn of(map: &GuestMemoryMmap<L>) -> Self {
        let regions = map.iter();
        Self(
            regions
                .map(|own| Region { start: own.start_addr().0, mapping: own.get_mmap() })
                .collect(),
        )
    }

    /// Returns a copy with one more region, unless that would overlap another.
    pub(crate) fn with(&self, start: GuestAddress, mapping: MmapRegion<L>) -> Option<Self> {
        let range = start.0..start.0.checked_add(mapping.len() as u64)?;
        let mut regions = self.0.clone();
        let place = regions.partition_point(|region| region.start < start.0);
        regions.insert(place, Region { start: start.0, mapping: mapping.into() });
        (!self.0.iter().any(|region| region.overlaps(&range))).then_some(Self(regions))
    }

    /// Returns a copy without the regions that overlap `range`.
    pub(crate) fn without(&self, range: &Range<u64>) -> Self {
        Self(self.0.iter().filter(|region| !region.overlaps(range)).cloned().collect())
    }

    /// The addresses of each region.
    pub(crate) fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        self.0.iter().map(Region::range)
    }

    /// One slice for each region that the range lies in, up to the first hole.
    #[inline(always)]
    pub(crate) fn slices(
        &self,
        address: GuestAddress,
        len: usize,
    ) -> impl Iterator<Item = Slice<'_, L>> {
        Slices { memory: self, address, len }.up_to_hole()
    }

    #[inline(always)]
    pub(crate) fn has(&self, address: GuestAddress, len: usize) -> bool {
        self.slices(address, len).map(|slice| slice.len()).sum::<usize>() == len
    }

    pub(crate) fn is_logged(&self) -> bool {
        self.0.iter().any(|region| region.mapping.bitmap().is_logging())
    }
}

impl<L: WriteLog> GuestMemory for Memory<L> {
    type PhysicalMemory = GuestMemoryMmap<L>;
    type Bitmap = L;

    fn check_range(&self, address: GuestAddress, len: usize, _: Permissions) -> bool {
        self.has(address, len)
    }

    #[inline(always)]
    fn get_slices(
        &self,
        address: GuestAddress,
        len: usize,
        _: Permissions,
    ) -> Result<impl GuestMemorySliceIterator<'_, BS<'_, L>>> {
        Ok(Slices { memory: self, address, len })
    }
}

/// What is left of a range.
struct Slices<'a, L> {
    memory: &'a Memory<L>,
    address: GuestAddress,
    len: usize,
}

impl<'a, L: WriteLog> Slices<'a, L> {
    #[inline(always)]
    fn take_first(&mut self) -> Option<Slice<'a, L>> {
        let regions = &self.memory.0;
        let after = regions.partition_point(|region| region.start <= self.address.0);
        let Region { start, mapping } = regions.get(after.checked_sub(1)?)?;
        let offset = usize::try_from(self.address.0 - start).ok()?;
        let len = mapping.len().checked_sub(offset).filter(|&room| room > 0)?.min(self.len);
        self.address.0 = self.address.0.checked_add(len as u64)?;
        self.len -= len;
        mapping.get_slice(offset, len).ok()
    }

    #[inline(always)]
    fn up_to_hole(mut self) -> impl Iterator<Item = Slice<'a, L>> {
        iter::from_fn(
            #[inline(always)]
            move || if self.len == 0 { None } else { self.take_first() },
        )
    }
}

impl<'a, L: WriteLog> Iterator for Slices<'a, L> {
    type Item = Result<Slice<'a, L>>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.len == 0 {
            return None;
        }
        Some(self.take_first().ok_or_else(|| {
            self.len = 0;
            GuestMemoryError::InvalidGuestAddress(self.address)
        }))
    }
}

impl<L: WriteLog> FusedIterator for Slices<'_, L> {}

impl<'a, L: WriteLog> GuestMemorySliceIterator<'a, BS<'a, L>> for Slices<'a, L> {
    /// A hole at the start makes a short access too, which for an object is an error.
    #[inline(always)]
    fn stop_on_error(self) -> Result<impl Iterator<Item = Slice<'a, L>>> {
        Ok(self.up_to_hole())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_has_the_slices_that_vm_memory_finds() {
        const PAGE: usize = 4096;
        let pages = [1, 2, 4].map(|page| (GuestAddress((page * PAGE) as u64), PAGE));
        let map = GuestMemoryMmap::<()>::from_ranges(&pages).unwrap();
        let memory = Memory::of(&map);
        let edges = (0..6).flat_map(|page| [page * PAGE, page * PAGE + 1, (page + 1) * PAGE - 1]);
        let place = |slice: Slice<'_, ()>| (slice.ptr_guard().as_ptr(), slice.len());
        for start in edges.clone().chain([usize::MAX]).map(|start| GuestAddress(start as u64)) {
            for len in edges.clone().chain([usize::MAX]) {
                let theirs = GuestMemoryBackend::get_slices(&map, start, len);
                let theirs: Vec<_> = theirs.map(|slice| slice.map(place).ok()).collect();
                let ours = memory.get_slices(start, len, Permissions::Read).unwrap();
                assert!(ours.map(|slice| slice.map(place).ok()).eq(theirs.clone()));
                assert_eq!(memory.has(start, len), !theirs.contains(&None));
                assert!(memory.slices(start, len).map(place).eq(theirs.into_iter().flatten()));
            }
        }
    }
}
