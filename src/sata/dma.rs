//! The guest memory that the VMM has mapped for the controller.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::io::Errno;
use vfio_bindings::bindings::vfio::{
    VFIO_DMA_MAP_FLAG_READ, VFIO_DMA_MAP_FLAG_WRITE, VFIO_DMA_UNMAP_FLAG_ALL,
};
use vm_memory::{FileOffset, GuestAddress, MmapRegion};

use super::messages::{DmaMap, DmaUnmap};
use crate::guest_memory::Memory;

/// Each map holds a descriptor.
pub(super) const MAX_MAPS: usize = 256;
/// Each port's command may keep an earlier set of maps, and all must fit in the address space.
const MAX_MAPPED_LEN: u64 = 2 << 40;

const READ_AND_WRITE: u32 = VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE;

/// vfio-user has no migration, so no write is logged.
pub(super) type GuestRam = Memory<()>;

#[derive(Default)]
pub(super) struct Dma {
    /// A command that is running keeps the one that it began with.
    memory: Arc<GuestRam>,
}

impl Dma {
    pub(super) fn memory(&self) -> &Arc<GuestRam> {
        &self.memory
    }

    /// ROM and video memory come read-only or with no descriptor. They are left out, and a transfer to
    /// them is a host bus error.
    pub(super) fn map(&mut self, map: &DmaMap, fd: Option<OwnedFd>) -> Result<(), Errno> {
        let Some(fd) = fd.filter(|_| map.flags & READ_AND_WRITE == READ_AND_WRITE) else {
            return Ok(());
        };
        let mapped: u64 = self.memory.ranges().map(|range| range.end - range.start).sum();
        if self.memory.ranges().count() == MAX_MAPS || map.size > MAX_MAPPED_LEN - mapped {
            return Err(Errno::NOSPC);
        }
        // An access beyond the file's end would raise SIGBUS.
        let file = File::from(fd);
        let file_len = file.metadata().map_or(0, |data| data.len());
        map.offset.checked_add(map.size).filter(|&end| end <= file_len).ok_or(Errno::INVAL)?;
        let mapping = MmapRegion::from_file(FileOffset::new(file, map.offset), map.size as usize);
        let memory =
            self.memory.with(GuestAddress(map.address), mapping.map_err(|_| Errno::INVAL)?);
        self.memory = Arc::new(memory.ok_or(Errno::EXIST)?);
        Ok(())
    }

    pub(super) fn unmap(&mut self, unmap: &DmaUnmap) {
        let range = match unmap.flags & VFIO_DMA_UNMAP_FLAG_ALL {
            0 => unmap.address..unmap.address.saturating_add(unmap.size),
            _ => 0..u64::MAX,
        };
        self.memory = Arc::new(self.memory.without(&range));
    }
}
