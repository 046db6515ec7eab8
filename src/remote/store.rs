//! The chunks that we have of a file. They stay one version of it, whichever mirrors sent them.
//!
//! A chunk is cached under the key of the mirror that sent it. Reads move to another mirror only
//! after it has sent the same bytes for the chunks that we have.

use std::collections::{BTreeMap, VecDeque};
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::cache::Cache;
use super::download::Download;
use super::failure::Failure;
use super::resource::{Failover, Mirror, Resource};
use super::validators::Validators;

pub(super) const CHUNK_LEN: u64 = 256 << 10;
/// A mirror with the same ETag or the same date is compared in at most this many chunks, 64 MiB.
const MAX_SAMPLES: usize = 256;
/// How many mirrors are remembered as having a chunk, or as having another version.
const MAX_MIRRORS: usize = 8;

pub(super) struct ChunkStore {
    pub(super) resource: Resource,
    pub(super) len: u64,
    cache: Arc<Cache>,
    /// By index. A chunk stays here when it is evicted, as the guest may still have its bytes.
    /// The mirror changes only under this lock.
    known: Mutex<BTreeMap<u64, Known>>,
    /// The mirrors that have another version. Its lock is held while a mirror is compared.
    refused: Mutex<VecDeque<Arc<Validators>>>,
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
        let cache = Arc::clone(cache);
        Self { resource, len, cache, known: Mutex::default(), refused: Mutex::default() }
    }

    pub(super) fn cache_limit(&self) -> u64 {
        self.cache.limit
    }

    pub(super) fn byte_range(&self, chunks: &Range<u64>) -> Range<u64> {
        chunks.start * CHUNK_LEN..self.len.min(chunks.end.saturating_mul(CHUNK_LEN))
    }

    pub(super) fn download(&self, chunks: &Range<u64>) -> Download<'_> {
        self.resource.download_with(self.byte_range(chunks), self)
    }

    pub(super) fn put(&self, mirror: &Mirror, index: u64, bytes: Vec<u8>) -> io::Result<()> {
        self.cache.store_chunk(&chunk_name(&mirror.key, index), bytes)
    }

    pub(super) fn has(&self, index: u64) -> bool {
        let mut keys = self.keys(index, &self.resource.mirror());
        keys.any(|key| self.cache.has(&chunk_name(&key, index)))
    }

    /// Opens a chunk if it is in the cache. From then on, it is part of the version.
    pub(super) fn open(&self, index: u64) -> Result<Option<File>, Failure> {
        let mirror = self.resource.mirror();
        let found = self.keys(index, &mirror).find_map(|key| self.open_under(&key, index));
        let Some((file, crc)) = found else { return Ok(None) };
        let mut known = self.known.lock();
        if self.resource.mirror().validators != mirror.validators {
            drop(known);
            return self.open(index);
        }
        let chunk = known.entry(index).or_insert_with(|| Known {
            crc,
            key: mirror.key,
            mirrors: [mirror.validators].into(),
        });
        if chunk.crc == crc { Ok(Some(file)) } else { Err(Failure::Changed) }
    }

    /// The keys that the chunk may be cached under.
    fn keys(&self, index: u64, current: &Mirror) -> impl Iterator<Item = Arc<str>> + use<> {
        let earlier = self.known.lock().get(&index).map(|chunk| Arc::clone(&chunk.key));
        earlier.filter(|key| *key != current.key).into_iter().chain([Arc::clone(&current.key)])
    }

    /// The chunk's file, and the CRC at its end.
    fn open_under(&self, key: &str, index: u64) -> Option<(File, u32)> {
        let range = self.byte_range(&(index..index + 1));
        let (len, mut crc) = (range.end - range.start, [0; size_of::<u32>()]);
        let file = self.cache.open_chunk(&chunk_name(key, index), len as usize)?;
        file.read_exact_at(&mut crc, len).ok()?;
        Some((file, u32::from_le_bytes(crc)))
    }

    /// Makes all of the current mirror's cached chunks known. The guest may have read them from an
    /// earlier backend, before a restart.
    fn adopt_cached(&self) -> Result<(), Failure> {
        let prefix = format!("{}.", self.resource.key());
        for entry in fs::read_dir(self.cache.folder())?.flatten() {
            let name = entry.file_name();
            let index = name.to_str().and_then(|name| name.strip_prefix(&prefix)?.parse().ok());
            let is_new = |index: &u64| {
                *index < self.len.div_ceil(CHUNK_LEN) && !self.known.lock().contains_key(index)
            };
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
                let crc = crc32fast::hash(&download.next(CHUNK_LEN as usize)?);
                if self.known.lock()[index].crc != crc {
                    return Err(Failure::Changed);
                }
                self.confirm(mirror, &[*index]);
            }
        }
        Ok(())
    }

    fn confirm(&self, mirror: &Mirror, chunks: &[u64]) {
        let mut known = self.known.lock();
        for index in chunks {
            known.entry(*index).and_modify(|chunk| remember(&mut chunk.mirrors, mirror));
        }
    }
}

impl Failover for ChunkStore {
    fn admit(&self, mirror: Mirror) -> Result<(), Failure> {
        let mut refused = self.refused.lock();
        if refused.contains(&mirror.validators) {
            return Err(Failure::Changed);
        }
        let is_likely_copy = mirror.validators.partly_match(&self.resource.mirror().validators);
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
            let step = if is_likely_copy { doubted.len().div_ceil(MAX_SAMPLES) } else { 1 };
            let samples: Vec<u64> = doubted.iter().copied().step_by(step).collect();
            self.compare(&mirror, &samples).inspect_err(|failure| {
                if matches!(failure, Failure::Changed) {
                    remember(&mut refused, &mirror);
                }
            })?;
            self.confirm(&mirror, &doubted);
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
