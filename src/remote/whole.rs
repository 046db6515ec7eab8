//! A file that is downloaded whole before it is served.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use super::cache::Cache;
use super::failure::Failure;
use super::resource::Resource;
use crate::image::link::{Activity, Cached, Fetched, Progress};
use crate::image::local::LocalFile;
use crate::image::{Algorithm, Checksum};

const BUFFER_LEN: usize = 256 << 10;
/// How often a download that cannot be resumed is started.
const MAX_ATTEMPTS: usize = 3;

/// A complete file in the cache. Its shared lock keeps it from eviction.
pub(super) struct WholeFile {
    file: File,
    len: u64,
    key: String,
}

impl WholeFile {
    fn open(cache: &Cache, key: String) -> Option<Self> {
        let file = cache.open(&key)?;
        file.lock_shared().ok()?;
        Some(Self { len: file.metadata().ok()?.len(), file, key })
    }

    pub(super) fn into_fetched(
        self,
        name: String,
        is_verified: bool,
        cache: &Arc<Cache>,
    ) -> Fetched {
        let stamp = crc32fast::hash(self.key.as_bytes()).into();
        let entry = Entry { cache: Arc::clone(cache), key: self.key.into() };
        let cached = Some(Arc::new(entry) as _);
        let source = Arc::new(LocalFile::new(self.file, self.len));
        Fetched { name, source, len: self.len, stamp, is_verified, cached }
    }
}

struct Entry {
    cache: Arc<Cache>,
    key: Arc<str>,
}

impl Cached for Entry {
    fn key(&self) -> String {
        self.key.to_string()
    }

    fn discard(&self) {
        self.cache.remove(&[Arc::clone(&self.key)]);
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key.fmt(f)
    }
}

/// Opens the cached file with this checksum, if its contents still match.
pub(super) fn open_verified(cache: &Cache, sum: &Checksum) -> Option<WholeFile> {
    let mut whole = WholeFile::open(cache, sum.hex.clone())?;
    let (mut hash, mut bytes) = (sum.algorithm.hasher(), vec![0; BUFFER_LEN]);
    while let len @ 1.. = whole.file.read(&mut bytes).ok()? {
        hash.update(&bytes[..len]);
    }
    (hex::encode(hash.finish()) == sum.hex).then_some(whole)
}

pub(super) fn open_or_download(
    cache: &Cache,
    resource: &Resource,
    progress: &Progress,
) -> Result<WholeFile, Failure> {
    let key = (resource.is_versioned && resource.link.checksum.is_none()).then(|| resource.key());
    let is_complete = |whole: &WholeFile| resource.len().is_none_or(|len| len == whole.len);
    if let Some(whole) = key.clone().and_then(|key| WholeFile::open(cache, key)).filter(is_complete)
    {
        return Ok(whole);
    }
    for _ in 1..MAX_ATTEMPTS {
        match download(cache, resource, key.clone(), progress) {
            Err(Failure::Transient(cause)) => log::info!("starting a download again, as {cause}"),
            result => return result,
        }
    }
    download(cache, resource, key, progress)
}

/// With no `key`, the file is kept under its checksum.
fn download(
    cache: &Cache,
    resource: &Resource,
    key: Option<String>,
    Progress(listener): &Progress,
) -> Result<WholeFile, Failure> {
    let report = |done: u64, total: Option<u64>| {
        listener(Activity::Download, done, total)
            .then_some(())
            .ok_or(Failure::permanent("nobody waits for it"))
    };
    let check_size = |len: u64| match len <= cache.limit {
        true => Ok(()),
        false => Err(Failure::permanent(format!(
            "it has to be downloaded whole, and does not fit in the cache's {} MiB; raise \
             --cache-size",
            cache.limit >> 20
        ))),
    };
    check_size(resource.len().unwrap_or(0))?;
    let mut download = resource.download(0..resource.len().unwrap_or(u64::MAX));
    let expected = resource.link.checksum.as_ref();
    let algorithm = expected.map_or(Algorithm::Sha256, |sum| sum.algorithm);
    let (mut file, mut hash, mut len) = (cache.begin()?, algorithm.hasher(), 0);
    loop {
        let bytes = download.next(BUFFER_LEN)?;
        if bytes.is_empty() {
            break;
        }
        report(len, resource.len())?;
        len += bytes.len() as u64;
        check_size(len)?;
        hash.update(&bytes);
        cache.append(&mut file, &bytes)?;
    }
    report(len, Some(len))?;
    if key.is_some() {
        resource.require_unchanged()?;
    }
    let sum = hex::encode(hash.finish());
    if expected.is_some_and(|expected| expected.hex != sum) {
        return Err(Failure::WrongChecksum(algorithm, sum));
    }
    file.as_file().sync_data()?;
    // The download may have moved to a mirror with another key.
    let key = key.map_or(sum, |_| resource.key());
    Ok(WholeFile { file: cache.publish(file, &key)?, len, key })
}
