//! A recordable disc that is kept in memory.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io};

use parking_lot::RwLock;

use super::geometry::{stored_offset, stored_sector_len, stored_sectors};
use super::{DiscMetadata, Recording, Store};
use crate::disc::{Buffer, ByteSource, Disc, DiscError, Lba, MediumKind, Stored, Wait};

impl Disc {
    /// A blank recordable disc in memory.
    ///
    /// It takes memory only for the sectors that the guest writes, up to the medium's capacity.
    /// They are lost when the last clone of the disc is dropped. For a disc in a file, use
    /// `image::OpenOptions::create_blank`.
    ///
    /// ```
    /// use vhost_cdrom::disc::{Disc, MediumKind};
    ///
    /// let disc = Disc::blank(MediumKind::CdR)?.named("backup");
    /// assert_eq!((disc.kind(), disc.sectors()), (MediumKind::CdR, 0));
    /// assert!(Disc::blank(MediumKind::CdRom).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn blank(medium: MediumKind) -> Result<Self, DiscError> {
        if !medium.is_recordable() {
            return Err(DiscError::NotRecordable);
        }
        let store = Arc::new(MemoryStore { medium, sectors: RwLock::default() });
        Ok(Self::recordable(Recording::new(DiscMetadata::new(medium), store, false).into()))
    }
}

struct MemoryStore {
    medium: MediumKind,
    /// The sectors that have been written, by their [`stored_offset`]. All others read as zeros.
    sectors: RwLock<BTreeMap<u64, Box<[u8]>>>,
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").field("medium", &self.medium).finish_non_exhaustive()
    }
}

impl Store for MemoryStore {
    fn sectors_from(self: Arc<Self>, first: Lba) -> Stored {
        let medium = self.medium;
        stored_sectors(medium, self, stored_offset(medium, first))
    }

    fn write(&self, first: Lba, sectors: &[u8]) -> io::Result<()> {
        let len = stored_sector_len(self.medium);
        let offsets = (stored_offset(self.medium, first)..).step_by(len);
        self.sectors.write().extend(offsets.zip(sectors.chunks_exact(len).map(Box::from)));
        Ok(())
    }

    fn erase(&self, sectors: Range<Lba>) -> io::Result<()> {
        let [start, end] = [sectors.start, sectors.end].map(|lba| stored_offset(self.medium, lba));
        let mut stored = self.sectors.write();
        let erased: Vec<u64> = stored.range(start..end.max(start)).map(|(&at, _)| at).collect();
        erased.iter().for_each(|offset| drop(stored.remove(offset)));
        Ok(())
    }

    /// The [`Recording`] holds the metadata, and nothing here outlasts it.
    fn commit(&self, _: &DiscMetadata, _: bool) -> io::Result<()> {
        Ok(())
    }
}

impl ByteSource for MemoryStore {
    /// Reads from at most one sector.
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let sector_len = stored_sector_len(self.medium);
        let skipped = (offset % sector_len as u64) as usize;
        let len = len.min(sector_len - skipped);
        // Erasing a full disc holds the lock for long.
        let sectors = match wait {
            Wait::No => self.sectors.try_read().ok_or(io::ErrorKind::WouldBlock)?,
            Wait::Yes => self.sectors.read(),
        };
        match sectors.get(&(offset - skipped as u64)) {
            Some(sector) => buffer.write(at, &sector[skipped..][..len]),
            None => buffer.zero(at, len),
        }
        Ok(len)
    }
}
