//! A file that is fetched in chunks as it is read.

mod checked;
mod demand;
mod prefetch;
mod read_ahead;
mod requests;
mod store;

use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io};

use super::cache::Cache;
use super::resource::Resource;
use crate::disc::{Buffer, ByteSource, Wait};
use crate::image::link::Cached;
use crate::image::local::{LocalFile, RecentFiles};
use prefetch::Prefetch;
use read_ahead::ReadAhead;
use requests::Requests;
use store::{CHUNK_LEN, ChunkStore};

pub(super) use demand::Demand;
pub(super) use prefetch::Turns;

const MAX_OPEN_CHUNKS: usize = 4;
/// Other backends may evict a chunk before it is read.
const MAX_FETCHES: usize = 3;

pub(super) struct Chunked {
    store: Arc<ChunkStore>,
    open: RecentFiles,
    requests: Arc<Requests>,
    read_ahead: Arc<ReadAhead>,
    prefetch: Option<Prefetch>,
}

impl Chunked {
    pub(super) fn new(
        resource: Resource,
        len: u64,
        cache: &Arc<Cache>,
        demand: &Arc<Demand>,
        prefetch: Option<&Arc<Turns>>,
    ) -> Self {
        let store = Arc::new(ChunkStore::new(resource, len, cache));
        let requests = Arc::new(Requests::new(&store, demand));
        Self {
            open: RecentFiles::new(MAX_OPEN_CHUNKS),
            read_ahead: Arc::new(ReadAhead::new(&store, &requests)),
            prefetch: prefetch.and_then(|turns| Prefetch::start(&store, &requests, demand, turns)),
            requests,
            store,
        }
    }

    fn open_first_of(&self, wanted: Range<u64>, wait: Wait) -> io::Result<Arc<LocalFile>> {
        if let Some(file) = self.open.get(wanted.start) {
            return Ok(file);
        }
        let file = match wait {
            Wait::No => self.store.reopen_at_once(wanted.start).ok_or(io::ErrorKind::WouldBlock)?,
            Wait::Yes => self.fetch_first_of(&wanted)?,
        };
        self.read_ahead.check_after(wanted.start);
        Ok(self.open.insert(wanted.start, file, wait))
    }

    fn fetch_first_of(&self, wanted: &Range<u64>) -> io::Result<LocalFile> {
        let open = || self.store.open(wanted.start).map_err(io::Error::other);
        let mut file = open()?;
        self.read_ahead.fetch(wanted);
        for _ in 0..MAX_FETCHES {
            if file.is_none() {
                self.requests.wait_for_first_of(wanted)?;
                file = open()?;
            }
        }
        file.ok_or(io::Error::other("the cache does not keep its data"))
    }
}

impl Drop for Chunked {
    fn drop(&mut self) {
        self.requests.close();
    }
}

impl Cached for Chunked {
    fn key(&self) -> String {
        self.store.resource.key()
    }

    fn discard(&self) {
        self.prefetch.iter().for_each(Prefetch::stop);
        self.requests.close();
        self.requests.wait_for_end();
        self.store.discard();
    }
}

impl fmt::Debug for Chunked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.store.resource.link.name().fmt(f)
    }
}

impl ByteSource for Chunked {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let (index, end) =
            (offset / CHUNK_LEN, self.store.len.min(offset.saturating_add(len as u64)));
        if offset >= end {
            return Ok(0);
        }
        let file = self.open_first_of(index..end.div_ceil(CHUNK_LEN), wait)?;
        let len = end.min(self.store.byte_range(&(index..index + 1)).end) - offset;
        file.read(offset % CHUNK_LEN, len as usize, buffer, at, wait)
    }
}
