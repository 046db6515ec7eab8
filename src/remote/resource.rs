//! One version of a file on a server, and its bytes across broken connections.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use ring::digest::{SHA256, digest};
use ureq::http::StatusCode;
use ureq::http::header::{CONTENT_RANGE, ETAG, LAST_MODIFIED};
use url::Url;

use super::failure::Failure;
use super::http::{Http, Response};
use super::link::Link;
use super::retry::Backoff;

/// A server that sends less than this within the timeout counts as stalled.
const MIN_PROGRESS: u64 = 16 << 10;

/// A weak ETag may stay the same when the bytes change (RFC 9110, 8.8.1).
const WEAK_PREFIX: &str = "W/";

/// The length and the validators, which tell versions of a file apart.
#[derive(Clone, PartialEq, Eq)]
struct Version {
    len: Option<u64>,
    etag: Option<String>,
    modified: Option<String>,
}

/// The file's version according to a response, and the offset at which its body begins.
fn version_and_offset(response: &Response) -> Result<(Version, u64), Failure> {
    // As in "bytes 0-99/1000".
    let part = || {
        let range = response.header(CONTENT_RANGE)?.to_lowercase();
        let (start, rest) = range.strip_prefix("bytes")?.split_once('-')?;
        Some((start.trim().parse().ok()?, rest.split_once('/')?.1.trim().parse().ok()))
    };
    let (start, len) = match response.status() {
        StatusCode::OK => (0, response.content_length()),
        _ => part().ok_or(Failure::permanent("the server does not say which range it sends"))?,
    };
    let etag = response.header(ETAG).map(|tag| tag.trim_start_matches(WEAK_PREFIX).to_owned());
    Ok((Version { len, etag, modified: response.header(LAST_MODIFIED) }, start))
}

pub(super) struct Resource {
    http: Arc<Http>,
    pub(super) link: Link,
    /// The URL after redirects. Requests go there, to stay with one mirror.
    final_url: Mutex<Url>,
    version: Version,
    has_ranges: bool,
    /// Whether the server sends a validator that would show a change of the file.
    pub(super) is_versioned: bool,
}

impl Resource {
    pub(super) fn probe(http: &Arc<Http>, link: Link) -> Result<Self, Failure> {
        let mut backoff = http.backoff();
        let response = loop {
            match http.get(&link, link.url.clone(), Some(&(0..1))) {
                Ok(response) => break response,
                Err(Failure::Changed) => return Err(Failure::permanent("it is empty")),
                // On the first request, this is more likely a wrong URL than an outage.
                Err(failure @ Failure::Unreachable(..)) => return Err(failure),
                Err(failure) => backoff.wait_to_retry(failure)?,
            }
        };
        let has_strong_etag =
            response.header(ETAG).is_some_and(|tag| !tag.starts_with(WEAK_PREFIX));
        let resource = Self {
            is_versioned: has_strong_etag || response.header(LAST_MODIFIED).is_some(),
            http: Arc::clone(http),
            link,
            final_url: response.url().clone().into(),
            version: version_and_offset(&response)?.0,
            has_ranges: response.status() == StatusCode::PARTIAL_CONTENT,
        };
        response.discard();
        Ok(resource)
    }

    /// Checks the version again, as a file can be overwritten in the middle of a response.
    pub(super) fn require_unchanged(&self) -> Result<(), Failure> {
        let link = Link {
            url: self.link.with_credentials(self.final_url.lock().clone()),
            ..self.link.clone()
        };
        match Self::probe(&self.http, link) {
            Ok(now) if now.version != self.version => Err(Failure::Changed),
            // A failed probe shows no change: a link may be valid for only a few requests.
            _ => Ok(()),
        }
    }

    pub(super) fn len(&self) -> Option<u64> {
        self.version.len
    }

    /// The file's length, if the server has ranges and a validator shows that they belong together.
    pub(super) fn ranged_len(&self) -> Option<u64> {
        self.version.len.filter(|_| self.has_ranges && self.is_versioned)
    }

    /// The cache key of this version.
    pub(super) fn key(&self) -> String {
        let Version { len, etag, modified } = &self.version;
        let identity =
            serde_json::json!([self.link.name(), self.link.url.query(), len, etag, modified]);
        hex::encode(digest(&SHA256, identity.to_string().as_bytes()))
    }

    /// If [`Self::ranged_len`] is `None`, the range has to be the whole file.
    pub(super) fn download(&self, range: Range<u64>) -> Download<'_> {
        Download {
            resource: self,
            backoff_offset: range.start,
            remaining: range,
            response: None,
            from_link: false,
            received: Vec::new(),
            backoff: self.http.backoff(),
        }
    }

    fn request(&self, range: &Range<u64>, from_link: bool) -> Result<Response, Failure> {
        let (asked, known) = (self.ranged_len().map(|_| range), self.final_url.lock().clone());
        let get = |url: &Url| self.http.get(&self.link, url.clone(), asked);
        let is_redirected = self.link.with_credentials(known.clone()) != self.link.url;
        let response = match get(if from_link { &self.link.url } else { &known }) {
            // A signed URL expires, and a mirror may drop the file.
            Err(Failure::Permanent(_) | Failure::Missing) if is_redirected && !from_link => {
                get(&self.link.url)
            }
            result => result,
        }?;
        let (version, start) = version_and_offset(&response)?;
        // A whole file's response may give a length that its ranges did not.
        if version != (Version { len: self.version.len.or(version.len), ..self.version.clone() }) {
            return Err(match from_link && *response.url() != known {
                true => Failure::Transient("another mirror has another version of the file".into()),
                false => Failure::Changed,
            });
        }
        if start != range.start {
            return Err(Failure::Transient("the server sends another range than was asked".into()));
        }
        self.final_url.lock().clone_from(response.url());
        Ok(response)
    }
}

pub(super) struct Download<'a> {
    resource: &'a Resource,
    /// The range that is yet to be received. It ends at `u64::MAX` if the length is unknown.
    remaining: Range<u64>,
    response: Option<Response>,
    /// Whether to request the original URL. Every second retry does, as it may redirect to a
    /// better mirror by now.
    from_link: bool,
    received: Vec<u8>,
    backoff: Backoff,
    /// The offset that had been reached when `backoff` was last reset.
    backoff_offset: u64,
}

impl Download<'_> {
    /// The next `len` bytes, or fewer at the end. A transient failure means that the download
    /// cannot be resumed, and may be started anew.
    pub(super) fn next(&mut self, len: usize) -> Result<Vec<u8>, Failure> {
        while self.received.len() < len && !self.remaining.is_empty() {
            if let Err(failure) = self.receive() {
                self.response = None;
                self.from_link = !self.from_link;
                if self.resource.ranged_len().is_none() && self.remaining.start > 0 {
                    return Err(failure);
                }
                self.backoff.wait_to_retry(failure)?;
            }
        }
        let rest = self.received.split_off(len.min(self.received.len()));
        Ok(std::mem::replace(&mut self.received, rest))
    }

    fn receive(&mut self) -> Result<(), Failure> {
        let response = match &mut self.response {
            Some(response) => response,
            none => none.insert(self.resource.request(&self.remaining, self.from_link)?),
        };
        let before = self.received.len();
        if !response.read_into(&mut self.received)? {
            if self.remaining.end != u64::MAX {
                return Err(Failure::Transient("the server's answer ends too soon".into()));
            }
            self.remaining.end = self.remaining.start;
        }
        let len =
            (self.remaining.end - self.remaining.start).min((self.received.len() - before) as u64);
        self.received.truncate(before + len as usize);
        self.remaining.start += len;
        if self.remaining.start - self.backoff_offset >= MIN_PROGRESS {
            (self.backoff, self.backoff_offset) =
                (self.resource.http.backoff(), self.remaining.start);
        } else if self.backoff.has_expired() && !self.remaining.is_empty() {
            return Err(Failure::Transient("the server is too slow".into()));
        }
        Ok(())
    }
}
