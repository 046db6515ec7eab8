//! Reads sectors from a disc. Like `read(2)`, each read says how many whole sectors it got, and
//! fails only if that is none.

use std::io;

use super::extent::{Extent, Stored};
use super::sector::Sector;
use super::source::read_fully;
use super::{BLOCK_LEN, Buffer, Disc, Lba, Track, Wait};

impl Disc {
    /// Reads user data straight to offset `at` of `buffer`, if the image stores it that way.
    pub(crate) fn read_plain(
        &self,
        first: Lba,
        count: u32,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> Option<io::Result<u32>> {
        let extent = self.track_at(first)?.extent_at(first);
        let stored = extent.run.stored.as_ref().filter(|stored| stored.is_plain())?;
        let read = |()| read_stored(extent, stored, first, count, buffer, at, wait);
        Some(self.await_pending_write(wait).and_then(read))
    }

    /// Reads up to `count` whole sectors, and generates what the image lacks of them.
    pub(crate) fn read_sectors(
        &self,
        first: Lba,
        count: u32,
        wait: Wait,
    ) -> io::Result<Vec<Sector>> {
        self.await_pending_write(wait)?;
        let (track, extent) = self.locate(first)?;
        let count = count.min(extent.end().sectors_after(first));
        let Some(stored) = &extent.run.stored else {
            return Ok((0..count).map(|index| Sector::empty(first + index, track.mode)).collect());
        };
        let mut bytes = vec![0; count as usize * stored.stride];
        let count = read_stored(extent, stored, first, count, &mut &mut bytes[..], 0, wait)?;
        let sector = |(index, bytes): (u32, &[u8])| {
            Sector::from_stored(first + index, track.mode, stored.format, bytes)
        };
        Ok((0..count).zip(bytes.chunks_exact(stored.stride)).map(sector).collect())
    }

    /// Waits until the writes that this snapshot of a recordable disc includes have been stored.
    pub(crate) fn await_pending_write(&self, wait: Wait) -> io::Result<()> {
        match self.0.pending_write.as_ref().map(|write| write.result(wait)) {
            None | Some(Some(Ok(()))) => Ok(()),
            Some(Some(Err(_))) => Err(io::Error::other("the write before it has failed")),
            Some(None) => Err(io::ErrorKind::WouldBlock.into()),
        }
    }

    /// Makes a later read of these sectors quicker. `false` if there is nothing to gain.
    pub(crate) fn decode_ahead(&self, first: Lba, count: u32) -> bool {
        let Ok((_, extent)) = self.locate(first) else { return false };
        let count = count.min(extent.end().sectors_after(first)) as usize;
        extent.run.stored.as_ref().is_none_or(|stored| {
            stored.source.decode_ahead(offset_of(first, extent, stored), count * stored.stride)
        })
    }

    /// The 2048 bytes of user data in one sector, if it is of a kind that has them.
    pub(crate) fn read_block(&self, lba: Lba) -> io::Result<Option<[u8; BLOCK_LEN]>> {
        if self.track_at(lba).is_none_or(Track::is_audio) {
            return Ok(None);
        }
        let sectors = self.read_sectors(lba, 1, Wait::Yes)?;
        Ok(sectors.first().and_then(|sector| sector.user_data().try_into().ok()))
    }

    pub(super) fn locate(&self, lba: Lba) -> io::Result<(&Track, &Extent)> {
        let track =
            self.track_at(lba).ok_or_else(|| io::Error::other("the disc has no such sector"))?;
        Ok((track, track.extent_at(lba)))
    }
}

fn offset_of(lba: Lba, extent: &Extent, stored: &Stored) -> u64 {
    stored.offset.saturating_add(u64::from(lba.sectors_after(extent.start)) * stored.stride())
}

fn read_stored(
    extent: &Extent,
    stored: &Stored,
    first: Lba,
    count: u32,
    buffer: &mut dyn Buffer,
    at: usize,
    wait: Wait,
) -> io::Result<u32> {
    let count = count.min(extent.end().sectors_after(first));
    let offset = offset_of(first, extent, stored);
    let wanted = count as usize * stored.stride;
    let held = stored.end.saturating_sub(offset).min(wanted as u64) as usize;
    match read_fully(&*stored.source, offset, held, buffer, at, wait) {
        Err((done, error)) if done < stored.stride => Err(error),
        Err((done, _)) => Ok((done / stored.stride) as u32),
        Ok(()) => {
            buffer.zero(at + held, wanted - held);
            Ok(count)
        }
    }
}
