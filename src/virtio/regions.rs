//! Finds the host memory behind a guest's addresses.
//!
//! A small read needs a dozen such lookups, most of them in virtio-queue. With a flat table that is
//! inlined, it takes a sixth less time than with the lookups of `GuestMemoryMmap`.

use std::iter::{self, FusedIterator};
use std::sync::Arc;

use vm_memory::bitmap::BS;
use vm_memory::guest_memory::{GuestMemorySliceIterator, Result};
use vm_memory::{
    GuestAddress, GuestMemory, GuestMemoryAtomic, GuestMemoryBackend, GuestMemoryError,
    GuestMemoryMmap, GuestMemoryRegion, MmapRegion, Permissions, VolatileMemory, VolatileSlice,
};

use super::dirty_log::DirtyLog;

pub(super) type MemoryMap = GuestMemoryMmap<DirtyLog>;
pub(super) type SharedMap = GuestMemoryAtomic<MemoryMap>;
pub(super) type Slice<'a> = VolatileSlice<'a, BS<'a, DirtyLog>>;

#[derive(Clone)]
struct Region {
    start: u64,
    mapping: Arc<MmapRegion<DirtyLog>>,
}

/// Guest memory as it was mapped at one time. The regions are in address order.
#[derive(Clone, Default)]
pub(super) struct Memory(Vec<Region>);

impl Memory {
    pub(super) fn of(map: &MemoryMap) -> Self {
        let regions = map.iter();
        Self(
            regions
                .map(|own| Region { start: own.start_addr().0, mapping: own.get_mmap() })
                .collect(),
        )
    }

    /// Returns a copy with a new region of `len` bytes, above all others.
    pub(super) fn extended(&self, start: GuestAddress, len: usize) -> Option<Self> {
        let mut memory = self.clone();
        memory.0.push(Region { start: start.0, mapping: MmapRegion::new(len).ok()?.into() });
        memory.0.is_sorted_by_key(|region| region.start).then_some(memory)
    }

    /// One slice for each region that the range lies in, up to the first hole.
    #[inline(always)]
    pub(super) fn slices(
        &self,
        address: GuestAddress,
        len: usize,
    ) -> impl Iterator<Item = Slice<'_>> {
        Slices { memory: self, address, len }.up_to_hole()
    }

    #[inline(always)]
    pub(super) fn has(&self, address: GuestAddress, len: usize) -> bool {
        self.slices(address, len).map(|slice| slice.len()).sum::<usize>() == len
    }

    pub(super) fn is_logged(&self) -> bool {
        self.0.iter().any(|region| region.mapping.bitmap().has_log())
    }
}

impl GuestMemory for Memory {
    type PhysicalMemory = MemoryMap;
    type Bitmap = DirtyLog;

    fn check_range(&self, address: GuestAddress, len: usize, _: Permissions) -> bool {
        self.has(address, len)
    }

    #[inline(always)]
    fn get_slices(
        &self,
        address: GuestAddress,
        len: usize,
        _: Permissions,
    ) -> Result<impl GuestMemorySliceIterator<'_, BS<'_, DirtyLog>>> {
        Ok(Slices { memory: self, address, len })
    }
}

/// What is left of a range.
struct Slices<'a> {
    memory: &'a Memory,
    address: GuestAddress,
    len: usize,
}

impl<'a> Slices<'a> {
    #[inline(always)]
    fn take_first(&mut self) -> Option<Slice<'a>> {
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
    fn up_to_hole(mut self) -> impl Iterator<Item = Slice<'a>> {
        iter::from_fn(
            #[inline(always)]
            move || if self.len == 0 { None } else { self.take_first() },
        )
    }
}

impl<'a> Iterator for Slices<'a> {
    type Item = Result<Slice<'a>>;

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

impl FusedIterator for Slices<'_> {}

impl<'a> GuestMemorySliceIterator<'a, BS<'a, DirtyLog>> for Slices<'a> {
    /// A hole at the start makes a short access too, which for an object is an error.
    #[inline(always)]
    fn stop_on_error(self) -> Result<impl Iterator<Item = Slice<'a>>> {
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
        let map = MemoryMap::from_ranges(&pages).unwrap();
        let memory = Memory::of(&map);
        let edges = (0..6).flat_map(|page| [page * PAGE, page * PAGE + 1, (page + 1) * PAGE - 1]);
        let place = |slice: Slice<'_>| (slice.ptr_guard().as_ptr(), slice.len());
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
