//! The chunks that we have of a file. They stay one version of it, whichever mirrors sent them.
//!
//! A chunk is cached under the key of the mirror that sent it. Reads move to another mirror only
//! after it has sent the same bytes for the chunks that we have.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::checked::CheckedChunks;
use crate::image::local::LocalFile;
use crate::remote::cache::Cache;
use crate::remote::download::Download;
use crate::remote::failure::Failure;
use crate::remote::resource::{Failover, Mirror, Resource};
use crate::remote::validators::Validators;

pub(super) const CHUNK_LEN: u64 = 256 << 10;
/// How many mirrors are remembered as having a chunk, or as having another version.
const MAX_MIRRORS: usize = 8;
/// A prefetch leaves this much of the disk to the reads of guests.
const DISK_RESERVE: u64 = 512 << 20;

pub(super) struct ChunkStore {
    pub(super) resource: Resource,
    pub(super) len: u64,
    cache: Arc<Cache>,
    /// By index. A chunk stays here when it is evicted, as the guest may still have its bytes.
    /// The mirror changes only under this lock.
    known: Mutex<BTreeMap<u64, Known>>,
    checked: CheckedChunks,
    /// The mirrors that have another version. Its lock is held while a mirror is compared.
    refused: Mutex<VecDeque<Arc<Validators>>>,
    /// The keys that chunks have been stored under.
    used_keys: Mutex<BTreeSet<Arc<str>>>,
}

/// A chunk that is part of the version that we serve.
struct Known {
    crc: u32,
    /// The cache key that it was found under.
    key: Arc<str>,
    /// The mirrors that are known to have it.
    mirrors: VecDeque<Arc<Validators>>,
}

impl ChunkStore {
    pub(super) fn new(resource: Resource, len: u64, cache: &Arc<Cache>) -> Self {
        let (known, checked, refused, used_keys) = Default::default();
        Self { resource, len, cache: Arc::clone(cache), known, checked, refused, used_keys }
    }

    pub(super) fn cache_limit(&self) -> u64 {
        self.cache.limit
    }

    /// How many bytes may be fetched that no read has asked for. More would evict too much.
    pub(super) fn prefetch_limit(&self) -> u64 {
        self.cache.limit / 2
    }

    pub(super) fn chunk_count(&self) -> u64 {
        self.len.div_ceil(CHUNK_LEN)
    }

    pub(super) fn chunk_len(&self, index: u64) -> u64 {
        CHUNK_LEN.min(self.len - index * CHUNK_LEN)
    }

    pub(super) fn byte_range(&self, chunks: &Range<u64>) -> Range<u64> {
        chunks.start * CHUNK_LEN..self.len.min(chunks.end.saturating_mul(CHUNK_LEN))
    }

    pub(super) fn download(&self, chunks: &Range<u64>) -> Download<'_> {
        self.resource.download_with(self.byte_range(chunks), self)
    }

    pub(super) fn put(&self, mirror: &Mirror, index: u64, bytes: Vec<u8>) -> io::Result<()> {
        self.write(mirror, &chunk_name(&mirror.chunk_key, index), bytes)
    }

    /// Stores a chunk that no read has asked for, unless the cache has it by now. It has another
    /// name until it is opened, which shows any backend that no guest has seen it.
    pub(super) fn put_unread(&self, mirror: &Mirror, index: u64, bytes: Vec<u8>) -> io::Result<()> {
        if self.has(index) {
            return Ok(());
        }
        if self.cache.free_space()? < self.len.min(DISK_RESERVE) {
            return Err(io::Error::other("its disk is nearly full"));
        }
        self.write(mirror, &unread_name(&mirror.chunk_key, index), bytes)
    }

    fn write(&self, mirror: &Mirror, name: &str, bytes: Vec<u8>) -> io::Result<()> {
        self.used_keys.lock().insert(Arc::clone(&mirror.chunk_key));
        self.cache.store_chunk(name, bytes)
    }

    /// Fails if reads have moved to another mirror, as this one's chunks are then no longer found.
    pub(super) fn require_current(&self, mirror: &Mirror) -> Result<(), Failure> {
        let is_current = mirror.chunk_key == self.resource.mirror().chunk_key;
        if is_current { Ok(()) } else { Err(Failure::other_mirror()) }
    }

    /// Removes the file's chunks from the cache.
    pub(super) fn discard(&self) {
        let Mirror { key, chunk_key, .. } = self.resource.mirror();
        let used = std::mem::take(&mut *self.used_keys.lock());
        self.cache.remove(&Vec::from_iter(used.into_iter().chain([key, chunk_key])));
    }

    pub(super) fn has(&self, index: u64) -> bool {
        let mirror = self.resource.mirror();
        // In this order, a chunk that is being renamed is found under one name or the other.
        self.cache.has(&unread_name(&mirror.chunk_key, index))
            || self.keys(index, &mirror).any(|key| self.cache.has(&chunk_name(&key, index)))
    }

    /// The first run among `chunks` that is neither in the cache nor on its way.
    pub(super) fn first_missing(
        &self,
        chunks: Range<u64>,
        is_coming: impl Fn(u64) -> bool,
    ) -> Range<u64> {
        let is_missing = |index: &u64| !is_coming(*index) && !self.has(*index);
        let start = chunks.clone().find(is_missing).unwrap_or(chunks.end);
        start..(start..chunks.end).find(|index| !is_missing(index)).unwrap_or(chunks.end)
    }

    /// Opens and checks a chunk if it is in the cache. From then on, it is part of the version.
    pub(super) fn open(&self, index: u64) -> Result<Option<LocalFile>, Failure> {
        let (mirror, len) = (self.resource.mirror(), self.chunk_len(index));
        let key = &mirror.chunk_key;
        self.cache.rename(&unread_name(key, index), &chunk_name(key, index));
        let open =
            |key: Arc<str>| Some((self.cache.open_chunk(&chunk_name(&key, index), len)?, key));
        let Some(((file, crc), key)) = self.keys(index, &mirror).find_map(open) else {
            return Ok(None);
        };
        let mut known = self.known.lock();
        if self.resource.mirror().validators != mirror.validators {
            drop(known);
            return self.open(index);
        }
        let new = || Known { crc, key: Arc::clone(&key), mirrors: [mirror.validators].into() };
        if known.entry(index).or_insert_with(new).crc != crc {
            return Err(Failure::Changed);
        }
        drop(known);
        self.checked.insert(index, key, &file);
        Ok(Some(LocalFile::new(file, len)))
    }

    pub(super) fn is_checked(&self, index: u64) -> bool {
        self.checked.get(index).is_some()
    }

    /// Opens a chunk that [`Self::open`] has checked, if that needs no waiting.
    pub(super) fn reopen_at_once(&self, index: u64) -> Option<LocalFile> {
        let check = self.checked.get(index)?;
        let file =
            self.cache.open_at_once(&chunk_name(&check.key, index), self.chunk_len(index))?;
        check.holds_for(file.file()).then_some(file)
    }

    /// The keys that the chunk may be cached under. Some releases have left the origin out.
    fn keys(&self, index: u64, current: &Mirror) -> impl Iterator<Item = Arc<str>> + use<> {
        let earlier = self.known.lock().get(&index).map(|chunk| Arc::clone(&chunk.key));
        let mut keys = Vec::from_iter(earlier);
        keys.extend([&current.chunk_key, &current.key].map(Arc::clone));
        keys.dedup();
        keys.into_iter()
    }

    /// Makes the current mirror's cached chunks known, except those that were only prefetched.
    /// The guest may have read them from an earlier backend, before a restart.
    fn adopt_cached(&self) -> Result<(), Failure> {
        let mirror = self.resource.mirror();
        for entry in fs::read_dir(self.cache.folder())?.flatten() {
            let name = entry.file_name();
            let parts = name.to_str().and_then(|name| name.split_once('.'));
            let own = parts.filter(|(key, _)| [&*mirror.chunk_key, &*mirror.key].contains(key));
            let index = own.and_then(|(_, index)| index.parse().ok());
            let is_new =
                |index: &u64| *index < self.chunk_count() && !self.known.lock().contains_key(index);
            index.filter(is_new).map(|index| self.open(index)).transpose()?;
        }
        Ok(())
    }

    /// Fetches these chunks, which are in order, from `mirror` and compares them with ours.
    fn compare(&self, mirror: &Mirror, chunks: &[u64]) -> Result<(), Failure> {
        let candidate = self.resource.at(mirror.clone());
        for run in chunks.chunk_by(|index, next| index + 1 == *next) {
            let range = self.byte_range(&(run[0]..run[0] + run.len() as u64));
            let mut download = candidate.download_with(range, &NoFailover);
            for index in run {
                let bytes = download.next(CHUNK_LEN as usize)?;
                let crc = crc32fast::hash(&bytes);
                if self.known.lock()[index].crc != crc {
                    return Err(Failure::Changed);
                }
                // After a restart, only the chunks under the current mirror's key are found.
                self.put(mirror, *index, bytes)?;
                let mut known = self.known.lock();
                known.entry(*index).and_modify(|chunk| remember(&mut chunk.mirrors, mirror));
            }
        }
        Ok(())
    }
}

impl Failover for ChunkStore {
    fn admit(&self, mirror: Mirror) -> Result<(), Failure> {
        let mut refused = self.refused.lock();
        if refused.contains(&mirror.validators) {
            return Err(Failure::Changed);
        }
        self.adopt_cached()?;
        // Reads go on meanwhile, and may make more chunks known.
        loop {
            let known = self.known.lock();
            let doubted = known.iter().filter(|(_, own)| !own.mirrors.contains(&mirror.validators));
            let doubted: Vec<u64> = doubted.map(|(index, _)| *index).collect();
            if doubted.is_empty() {
                self.resource.switch_to(mirror);
                return Ok(());
            }
            drop(known);
            self.compare(&mirror, &doubted).inspect_err(|failure| {
                if matches!(failure, Failure::Changed) {
                    remember(&mut refused, &mirror);
                }
            })?;
        }
    }
}

/// A comparison needs all of its bytes from one mirror.
struct NoFailover;

impl Failover for NoFailover {
    fn admit(&self, _: Mirror) -> Result<(), Failure> {
        let cause = "the server's ETag or date keeps changing; add a checksum to the URL";
        Err(Failure::Transient(cause.into()))
    }
}

fn remember(mirrors: &mut VecDeque<Arc<Validators>>, mirror: &Mirror) {
    if !mirrors.contains(&mirror.validators) {
        mirrors.truncate(MAX_MIRRORS - 1);
        mirrors.push_front(Arc::clone(&mirror.validators));
    }
}

fn chunk_name(key: &str, index: u64) -> String {
    format!("{key}.{index}")
}

fn unread_name(key: &str, index: u64) -> String {
    format!("{key}.unread-{index}")
}
