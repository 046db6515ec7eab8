//! A file that is downloaded whole before it is served.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use ring::digest::{Context, SHA256};

use super::cache::Cache;
use super::failure::Failure;
use super::link::Sha256;
use super::resource::Resource;
use crate::image::link::{Fetched, Progress};

const STEP_LEN: usize = 256 << 10;
/// For a download that cannot be resumed.
const MAX_STARTS: usize = 3;

pub(super) struct Whole {
    file: File,
    len: u64,
    key: String,
}

impl Whole {
    fn open(cache: &Cache, key: String) -> Option<Self> {
        let file = cache.open(&key)?;
        file.lock_shared().ok()?;
        Some(Self { len: file.metadata().ok()?.len(), file, key })
    }

    pub(super) fn named(self, name: String) -> Fetched {
        let stamp = crc32fast::hash(self.key.as_bytes());
        Fetched { name, source: Arc::new(self.file), len: self.len, stamp }
    }
}

/// The cache's copy of the file with this checksum, if it still has it.
pub(super) fn verified(cache: &Cache, sum: &Sha256) -> Option<Whole> {
    let mut whole = Whole::open(cache, hex::encode(sum))?;
    let (mut hash, mut bytes) = (Context::new(&SHA256), vec![0; STEP_LEN]);
    while let len @ 1.. = whole.file.read(&mut bytes).ok()? {
        hash.update(&bytes[..len]);
    }
    (hash.finish().as_ref() == sum).then_some(whole)
}

pub(super) fn obtain(
    cache: &Cache,
    resource: &Resource,
    progress: &Progress,
) -> Result<Whole, Failure> {
    let key = (resource.is_versioned && resource.link.sha256.is_none()).then(|| resource.key());
    let is_complete = |whole: &Whole| resource.len().is_none_or(|len| len == whole.len);
    if let Some(whole) = key.clone().and_then(|key| Whole::open(cache, key)).filter(is_complete) {
        return Ok(whole);
    }
    for _ in 1..MAX_STARTS {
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
) -> Result<Whole, Failure> {
    let report = |done: u64, total: Option<u64>| {
        listener(done, total).then_some(()).ok_or(Failure::permanent("nobody waits for it"))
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
    let (mut file, mut hash, mut len) = (cache.begin()?, Context::new(&SHA256), 0);
    loop {
        let bytes = download.next(STEP_LEN)?;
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
    if resource.link.sha256.is_some_and(|expected| hex::encode(expected) != sum) {
        return Err(Failure::permanent(format!(
            "the server's file has another SHA-256, {sum}; check the URL and the checksum"
        )));
    }
    file.as_file().sync_data()?;
    let key = key.unwrap_or(sum);
    Ok(Whole { file: cache.publish(file, &key)?, len, key })
}
