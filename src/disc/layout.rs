//! Sessions hold tracks, and tracks hold extents, which map sectors to stored bytes.

use std::io;
use std::sync::Arc;

use super::{BLOCK_LEN, Buffer, ByteSource, Lba, SessionNumber, TrackNumber, Wait};

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) number: SessionNumber,
    /// In address order. Never empty.
    pub(crate) tracks: Vec<Track>,
}

impl Session {
    pub(crate) fn first_track(&self) -> &Track {
        &self.tracks[0]
    }

    pub(crate) fn last_track(&self) -> &Track {
        &self.tracks[self.tracks.len() - 1]
    }

    pub(crate) fn lead_out(&self) -> Lba {
        self.last_track().end()
    }
}

/// A mode 1 data track.
#[derive(Debug)]
pub(crate) struct Track {
    pub(crate) number: TrackNumber,
    /// The address that the table of contents gives.
    pub(crate) start: Lba,
    /// In address order, with no holes.
    pub(crate) extents: Vec<Extent>,
}

impl Track {
    /// The first address after the track.
    pub(crate) fn end(&self) -> Lba {
        self.extents.last().map_or(self.start, Extent::end)
    }

    pub(crate) fn sectors(&self) -> u32 {
        self.end().sectors_after(self.start)
    }

    /// The control nibble of the track's Q sub-channel (MMC-2 table 134).
    pub(crate) fn control(&self) -> u8 {
        const DATA_TRACK: u8 = 0x4;
        DATA_TRACK
    }
}

/// A run of sectors whose user data lies back to back in one source.
#[derive(Debug)]
pub(crate) struct Extent {
    pub(crate) start: Lba,
    pub(crate) sectors: u32,
    pub(crate) source: Arc<dyn ByteSource>,
    /// Where the first sector lies in the source.
    pub(crate) offset: u64,
    /// How many bytes the source holds. The rest of the last sector reads as zeros.
    pub(crate) stored_len: u64,
}

impl Extent {
    fn end(&self) -> Lba {
        self.start + self.sectors
    }

    pub(super) fn contains(&self, lba: Lba) -> bool {
        (self.start..self.end()).contains(&lba)
    }

    /// See [`super::Disc::read`].
    pub(super) fn read(
        &self,
        first: Lba,
        count: u32,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<u32> {
        let count = count.min(self.end().sectors_after(first));
        let skipped = u64::from(first.sectors_after(self.start)) * BLOCK_LEN as u64;
        let wanted = count as usize * BLOCK_LEN;
        let stored = (self.stored_len - skipped).min(wanted as u64) as usize;

        let mut done = 0;
        while done < stored {
            let offset = self.offset + skipped + done as u64;
            let error = match self.source.read(offset, stored - done, buffer, at + done, wait) {
                Ok(0) => io::Error::new(io::ErrorKind::UnexpectedEof, "the image has shrunk"),
                Ok(len) => {
                    done += len;
                    continue;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => error,
            };
            return match done / BLOCK_LEN {
                0 => Err(error),
                whole_sectors => Ok(whole_sectors as u32),
            };
        }
        buffer.write(at + stored, &[0; BLOCK_LEN][..wanted - stored]);
        Ok(count)
    }
}
