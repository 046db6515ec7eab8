//! Images on HTTP servers, read through a cache on disk. docs/urls.md describes them.

mod cache;
mod chunked;
mod download;
mod failure;
mod http;
mod link;
mod resource;
mod retry;
mod unpacked;
mod validators;
mod whole;

use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;

use crate::image::link::{Fetched, Fetcher, Progress};
use cache::Cache;
use chunked::{Chunked, Demand, Turns};
use failure::Failure;
use http::Http;
use link::Link;
use resource::Resource;
use whole::WholeFile;

pub(crate) use cache::MIN_LIMIT;
pub(crate) use http::Lookup;
pub(crate) use unpacked::UnpackedFiles;

/// Beyond this many URLs with secrets, the earlier ones are forgotten.
const MAX_SECRETS: usize = 16 << 10;
/// How many mirrors may send a file with the wrong checksum before we give up.
const MAX_STALE_MIRRORS: usize = 3;

pub(crate) struct Remote {
    http: Arc<Http>,
    cache: Arc<Cache>,
    demand: Arc<Demand>,
    /// `None` if nothing is prefetched.
    prefetch: Option<Arc<Turns>>,
    /// The URLs that have secrets, keyed by their redacted form. They have no checksums.
    secrets: Mutex<HashMap<String, Link>>,
}

impl Remote {
    /// Reads the certificates and the proxy variables, and starts no thread.
    pub(crate) fn new(cache: &Path, limit: u64, timeout: Duration) -> Result<Self> {
        Ok(Self {
            http: Arc::new(Http::new(timeout)?),
            cache: Arc::new(Cache::new(cache, limit)?),
            demand: Arc::default(),
            prefetch: None,
            secrets: Mutex::default(),
        })
    }

    /// Chooses whether the rest of each file that is read in chunks is fetched in the background.
    pub(crate) fn prefetching(self, prefetches: bool) -> Self {
        Self { prefetch: prefetches.then(Arc::default), ..self }
    }

    pub(crate) fn cache_folder(&self) -> &Path {
        self.cache.folder()
    }

    pub(crate) fn lookup(&self) -> &Lookup {
        self.http.lookup()
    }

    /// Remembers this URL, so that a saved state can open it by its redacted form.
    pub(crate) fn register_url(&self, url: &str) {
        // A bad URL is reported when it is opened.
        Link::parse(url).into_iter().for_each(|link| self.remember(link));
    }

    fn remember(&self, link: Link) {
        let (link, mut secrets) = (link.without_checksum(), self.secrets.lock());
        if secrets.len() == MAX_SECRETS {
            secrets.clear();
        }
        if link.has_secret() {
            secrets.insert(link.name(), link);
        }
    }

    /// Parses a URL. A redacted one is replaced with the remembered original.
    fn resolve(&self, text: &str) -> Result<Link, Failure> {
        let link = Link::parse(text)?;
        if !link.is_redacted() {
            return Ok(link);
        }
        let known = self.secrets.lock().get(&link.without_checksum().name()).cloned();
        let known = known.map(|known| known.with_checksum_of(&link));
        known.ok_or(Failure::permanent("its password or query is not stored; give the whole URL"))
    }

    fn open(&self, link: Link, progress: &Progress) -> Result<Fetched, Failure> {
        self.open_source(link.clone(), progress).inspect(|_| self.remember(link))
    }

    fn open_source(&self, link: Link, progress: &Progress) -> Result<Fetched, Failure> {
        let (name, is_verified) = (link.name(), link.checksum.is_some());
        if let Some(found) =
            link.checksum.as_ref().and_then(|sum| whole::open_verified(&self.cache, sum))
        {
            return Ok(found.into_fetched(name, is_verified, &self.cache));
        }
        let resource = Resource::probe(&self.http, link)?;
        match resource.ranged_len().filter(|_| !is_verified) {
            Some(len) => {
                let stamp = resource.stamp.clone();
                let Self { cache, demand, prefetch, .. } = self;
                let source =
                    Arc::new(Chunked::new(resource, len, cache, demand, prefetch.as_ref()));
                Ok(Fetched { name, cached: Some(source.clone()), source, len, stamp, is_verified })
            }
            None => {
                Ok(self.download(resource, progress)?.into_fetched(name, is_verified, &self.cache))
            }
        }
    }

    /// A mirror whose file fails the checksum may be out of date, so others get their turn.
    fn download(&self, mut resource: Resource, progress: &Progress) -> Result<WholeFile, Failure> {
        let mut tried = Vec::new();
        loop {
            let failure = match whole::open_or_download(&self.cache, &resource, progress) {
                Err(failure @ Failure::WrongChecksum(..)) => failure,
                result => return result,
            };
            tried.push(resource.mirror().validators.origin.clone());
            let is_new = |next: &Resource| !tried.contains(&next.mirror().validators.origin);
            match Resource::probe(&self.http, resource.link.clone()) {
                Ok(next) if is_new(&next) && tried.len() < MAX_STALE_MIRRORS => resource = next,
                _ => return Err(failure),
            }
        }
    }
}

impl Fetcher for Remote {
    fn fetch(&self, url: &str, progress: &Progress) -> Result<Fetched, String> {
        let fetched = self.resolve(url).and_then(|link| self.open(link, progress));
        fetched.map_err(|failure| failure.to_string())
    }

    fn fetch_beside(
        &self,
        sheet: &str,
        name: &str,
        progress: &Progress,
    ) -> Result<Option<Fetched>, String> {
        let link = self.resolve(sheet).and_then(|sheet| self.resolve(&sheet.sibling(name)?));
        match link.and_then(|link| self.open(link, progress)) {
            Err(Failure::Missing) => Ok(None),
            result => result.map(Some).map_err(|failure| format!("{name:?}: {failure}")),
        }
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Remote")
    }
}
