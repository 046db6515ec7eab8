//! A data disc over storage that an embedding program supplies.

use std::sync::Arc;
use std::{fmt, io};

use super::{Buffer, ByteSource, Disc, DiscError, Wait};

/// The most that one call of [`Storage::read_at`] is asked for. It bounds the bounce buffer.
const MAX_READ_LEN: usize = 64 << 10;

/// Read-only, random-access storage that holds the bytes of an ISO image.
///
/// Several threads may read at once. The bytes must not change while a disc refers to them.
/// [`Disc::from_storage`] has an example.
pub trait Storage: Send + Sync {
    /// The size in bytes. It is asked for once, when the disc is made.
    fn size(&self) -> u64;

    /// Reads bytes at `offset` into `buffer` and returns their number, as `pread(2)` does.
    ///
    /// The call may block, and may read fewer bytes than `buffer` holds. The range always lies
    /// within [`Self::size`]. The guest gets a medium error if the call fails or returns 0, but
    /// [`io::ErrorKind::Interrupted`] is retried.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Whether [`Self::read_at`] would return these bytes without blocking, as from a cache.
    ///
    /// Only then is `read_at` called for a read that must not wait. This method must not block
    /// either. The default is `false`, which is always safe.
    fn can_read_at_once(&self, _offset: u64, _len: usize) -> bool {
        false
    }
}

impl<S: Storage + ?Sized> Storage for Arc<S> {
    fn size(&self) -> u64 {
        (**self).size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        (**self).read_at(buffer, offset)
    }

    fn can_read_at_once(&self, offset: u64, len: usize) -> bool {
        (**self).can_read_at_once(offset, len)
    }
}

impl Disc {
    /// A data disc that reads its sectors from `storage`.
    ///
    /// It is a CD if the data fits on one, and a DVD otherwise. A last partial sector is padded
    /// with zeros. This call reads the volume descriptors and the boot catalog, so it may block.
    ///
    /// ```
    /// use std::io;
    /// use vhost_cdrom::disc::{Disc, MediumKind, Storage};
    ///
    /// /// One gibibyte of zeros.
    /// struct Zeros;
    ///
    /// impl Storage for Zeros {
    ///     fn size(&self) -> u64 {
    ///         1 << 30
    ///     }
    ///
    ///     fn read_at(&self, buffer: &mut [u8], _offset: u64) -> io::Result<usize> {
    ///         buffer.fill(0);
    ///         Ok(buffer.len())
    ///     }
    /// }
    ///
    /// let disc = Disc::from_storage(Zeros)?.named("zeros");
    /// assert_eq!((disc.kind(), disc.name()), (MediumKind::DvdRom, "zeros"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_storage(storage: impl Storage + 'static) -> Result<Self, DiscError> {
        let len = storage.size();
        Self::with_one_data_track(Arc::new(StorageSource(storage)), len)
            .map(Self::with_volume_summary)
    }
}

/// Reads through a bounce buffer, so that a [`Storage`] never holds guest memory while it blocks.
struct StorageSource<S>(S);

impl<S> fmt::Debug for StorageSource<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(std::any::type_name::<S>())
    }
}

impl<S: Storage> ByteSource for StorageSource<S> {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let len = len.min(MAX_READ_LEN);
        if wait == Wait::No && !self.0.can_read_at_once(offset, len) {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let mut bytes = vec![0; len];
        let count = self.0.read_at(&mut bytes, offset)?;
        let too_many = || io::Error::other("the storage reports more bytes than were asked for");
        buffer.write(at, bytes.get(..count).ok_or_else(too_many)?);
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Has only its first sector in a cache.
    struct PartlyCached;

    impl Storage for PartlyCached {
        fn size(&self) -> u64 {
            4096
        }

        fn read_at(&self, buffer: &mut [u8], _: u64) -> io::Result<usize> {
            Ok(buffer.len())
        }

        fn can_read_at_once(&self, offset: u64, len: usize) -> bool {
            offset + len as u64 <= 2048
        }
    }

    #[test]
    fn a_read_that_must_not_wait_reaches_only_storage_that_can_answer_at_once() {
        let source: &dyn ByteSource = &StorageSource(Arc::new(PartlyCached));
        let read = |offset, wait| {
            source.read_exact(offset, &mut [0; 2048], wait).map_err(|error| error.kind())
        };
        assert_eq!(read(0, Wait::No), Ok(()));
        assert_eq!(read(2048, Wait::No), Err(io::ErrorKind::WouldBlock));
        assert_eq!(read(2048, Wait::Yes), Ok(()));
    }
}
