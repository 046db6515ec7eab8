//! A file on a server, and the choice of the mirror that it is read from.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use ring::digest::{SHA256, digest};
use url::Url;

use super::download::Download;
use super::failure::Failure;
use super::http::{Http, Response};
use super::link::Link;
use super::validators::{Validators, has_strong_validator};
use crate::disc::Stamp;

const FIRST_BYTE: Range<u64> = 0..1;
/// How often a request is sent to reach the same one of several servers behind one name.
const MAX_POOL_TRIES: usize = 16;

/// A server's copy of the file.
#[derive(Clone)]
pub(super) struct Mirror {
    /// The URL after redirects.
    url: Url,
    pub(super) validators: Arc<Validators>,
    /// The cache key of its bytes. Mirrors whose ETags or dates differ share no entries.
    pub(super) key: Arc<str>,
    /// The key that its chunks are stored under. After a redirect it includes the origin, as an
    /// ETag means nothing on another server.
    pub(super) chunk_key: Arc<str>,
}

impl Mirror {
    fn new(link: &Link, len: Option<u64>, response: &Response) -> Self {
        let validators = Validators::of(response);
        let Validators { origin, etag, modified } = &validators;
        let hash = |text: String| Arc::<str>::from(hex::encode(digest(&SHA256, text.as_bytes())));
        let identity = serde_json::json!([link.name(), link.url.query(), len, etag, modified]);
        let key = hash(identity.to_string());
        let chunk_key = match *origin == link.url.origin() {
            true => Arc::clone(&key),
            false => hash(format!("{key} at {}", origin.ascii_serialization())),
        };
        Self { url: response.url().clone(), validators: validators.into(), key, chunk_key }
    }

    fn stamp(&self) -> u32 {
        crc32fast::hash(self.key.as_bytes())
    }
}

/// Decides on a mirror with other validators, and calls [`Resource::switch_to`] if it accepts it.
pub(super) trait Failover {
    fn admit(&self, mirror: Mirror) -> Result<(), Failure>;
}

pub(super) struct Resource {
    http: Arc<Http>,
    pub(super) link: Link,
    /// Requests go to this mirror until it fails.
    mirror: Arc<Mutex<Mirror>>,
    /// The current mirror's, so that a saved state names the version that the guest has read.
    pub(super) stamp: Stamp,
    len: Option<u64>,
    has_ranges: bool,
    /// Whether the server sends a validator that would show a change of the file.
    pub(super) is_versioned: bool,
}

impl Resource {
    pub(super) fn probe(http: &Arc<Http>, link: Link) -> Result<Self, Failure> {
        let mut backoff = http.backoff();
        let response = loop {
            match http.get(&link, &link.url, Some(&FIRST_BYTE)) {
                Ok(response) => break response,
                Err(Failure::Changed) => return Err(Failure::permanent("it is empty")),
                // On the first request, this is more likely a wrong URL than an outage.
                Err(failure @ Failure::Unreachable(..)) => return Err(failure),
                Err(failure) => backoff.wait_to_retry(failure)?,
            }
        };
        let len = response.part().complete_len;
        let mirror = Mirror::new(&link, len, &response);
        let resource = Self {
            http: Arc::clone(http),
            stamp: mirror.stamp().into(),
            mirror: Arc::new(mirror.into()),
            link,
            len,
            has_ranges: response.is_partial(),
            is_versioned: has_strong_validator(&response),
        };
        response.discard();
        Ok(resource)
    }

    /// The same file, read from `mirror`.
    pub(super) fn at(&self, mirror: Mirror) -> Self {
        let (http, link) = (Arc::clone(&self.http), self.link.clone());
        Self { http, link, stamp: mirror.stamp().into(), mirror: Arc::new(mirror.into()), ..*self }
    }

    /// The same file and the same choice of mirror, over connections that no other request uses.
    pub(super) fn with_own_connections(&self) -> Self {
        let (http, link) = (Arc::new(self.http.with_own_connections()), self.link.clone());
        Self { http, link, stamp: self.stamp.clone(), mirror: Arc::clone(&self.mirror), ..*self }
    }

    /// Checks the version again, as a file can be overwritten in the middle of a response.
    pub(super) fn require_unchanged(&self) -> Result<(), Failure> {
        let mirror = self.mirror();
        // A failed request shows no change: a link may be valid for only a few requests.
        let Ok(response) = self.get(&mirror.url, Some(&FIRST_BYTE), &mirror) else { return Ok(()) };
        let has_changed = !self.is_from(&mirror, &response) && is_in_pool(&mirror, &response);
        response.discard();
        if has_changed { Err(Failure::Changed) } else { Ok(()) }
    }

    pub(super) fn len(&self) -> Option<u64> {
        self.len
    }

    /// The file's length, if the server has ranges and a validator shows that they belong together.
    pub(super) fn ranged_len(&self) -> Option<u64> {
        self.len.filter(|_| self.has_ranges && self.is_versioned)
    }

    /// The cache key of the current mirror's bytes.
    pub(super) fn key(&self) -> String {
        self.mirror().key.to_string()
    }

    pub(super) fn mirror(&self) -> Mirror {
        self.mirror.lock().clone()
    }

    pub(super) fn switch_to(&self, mirror: Mirror) {
        let mut current = self.mirror.lock();
        self.stamp.set(mirror.stamp());
        *current = mirror;
    }

    /// Whether validators keep versions apart. A checksum does that better, and a file without
    /// validators comes in one response.
    pub(super) fn relies_on_validators(&self) -> bool {
        self.is_versioned && self.link.checksum.is_none()
    }

    /// For a caller that has no other bytes of the file, so that any mirror will do. If
    /// [`Self::ranged_len`] is `None`, the range has to be the whole file.
    pub(super) fn download(&self, range: Range<u64>) -> Download<'_> {
        self.download_with(range, self)
    }

    pub(super) fn download_with<'a>(
        &'a self,
        range: Range<u64>,
        failover: &'a dyn Failover,
    ) -> Download<'a> {
        Download::new(self, range, failover, self.http.backoff())
    }

    /// Asks the current mirror, or the original URL if `from_link` is set or the mirror refuses.
    pub(super) fn request(
        &self,
        range: &Range<u64>,
        from_link: bool,
        failover: &dyn Failover,
    ) -> Result<(Response, Mirror), Failure> {
        let (range, known) = (self.ranged_len().map(|_| range), self.mirror());
        let get = |url: &Url| {
            let response = self.get(url, range, &known)?;
            self.accept(&response, &known, failover).map(|mirror| (response, mirror))
        };
        let is_redirected = self.link.with_credentials(known.url.clone()) != self.link.url;
        if from_link || !is_redirected {
            return get(&self.link.url);
        }
        match get(&known.url) {
            result @ (Ok(_) | Err(Failure::Transient(_) | Failure::Unreachable(..))) => result,
            // A signed URL expires, and a mirror may be busy, or drop or replace the file.
            Err(_) => get(&self.link.url),
        }
    }

    /// Repeats the request while other servers behind `wanted`'s name answer it.
    fn get(
        &self,
        url: &Url,
        range: Option<&Range<u64>>,
        wanted: &Mirror,
    ) -> Result<Response, Failure> {
        for _ in 1..MAX_POOL_TRIES {
            let response = self.http.get(&self.link, url, range)?;
            if self.is_from(wanted, &response) || !is_in_pool(wanted, &response) {
                return Ok(response);
            }
            response.avoid_server();
        }
        self.http.get(&self.link, url, range)
    }

    /// Makes the response's sender the current mirror, unless it may have another version.
    fn accept(
        &self,
        response: &Response,
        known: &Mirror,
        failover: &dyn Failover,
    ) -> Result<Mirror, Failure> {
        let sender = Mirror::new(&self.link, self.len, response);
        if self.is_from(known, response) {
            let mut current = self.mirror.lock();
            // Another request may have switched mirrors meanwhile.
            if current.validators == known.validators {
                current.clone_from(&sender);
            }
            return Ok(sender);
        }
        let admitted = match (self.has_same_len(response), has_strong_validator(response)) {
            (true, true) => failover.admit(sender.clone()),
            (true, false) if !is_in_pool(known, response) => Err(Failure::Transient(
                "another mirror has no ETag or date to tell its version by; insert it again".into(),
            )),
            _ => Err(Failure::Changed),
        };
        match admitted {
            Err(Failure::Changed) if !is_in_pool(known, response) => Err(Failure::Transient(
                "another mirror has another version of the file; insert it again".into(),
            )),
            result => result.map(|()| sender),
        }
    }

    fn is_from(&self, mirror: &Mirror, response: &Response) -> bool {
        self.has_same_len(response)
            && (!self.relies_on_validators() || Validators::of(response) == *mirror.validators)
    }

    /// Any response may leave the length out (RFC 9110, 8.6 and 14.4).
    fn has_same_len(&self, response: &Response) -> bool {
        self.len.zip(response.part().complete_len).is_none_or(|(own, other)| own == other)
    }
}

impl Failover for Resource {
    fn admit(&self, mirror: Mirror) -> Result<(), Failure> {
        self.switch_to(mirror);
        Ok(())
    }
}

/// Whether the response came from a server with the mirror's name.
fn is_in_pool(mirror: &Mirror, response: &Response) -> bool {
    response.url().origin() == mirror.validators.origin
}
