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

/// A server that sends less than this within the time limit counts as stalled.
const LEAST_PROGRESS: u64 = 16 << 10;

/// Such a tag may stay the same when the bytes change (RFC 9110, 8.8.1).
const WEAK: &str = "W/";

/// What tells one version of a file from the next.
#[derive(Clone, PartialEq, Eq)]
struct Version {
    len: Option<u64>,
    tag: Option<String>,
    modified: Option<String>,
}

/// The version that a response is of, and where in the file it begins.
fn describe(response: &Response) -> Result<(Version, u64), Failure> {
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
    let tag = response.header(ETAG).map(|tag| tag.trim_start_matches(WEAK).to_owned());
    Ok((Version { len, tag, modified: response.header(LAST_MODIFIED) }, start))
}

pub(super) struct Resource {
    http: Arc<Http>,
    pub(super) link: Link,
    /// Where the link led. Going there again keeps to one mirror.
    destination: Mutex<Url>,
    version: Version,
    has_ranges: bool,
    /// A change of the file would be noticed.
    pub(super) is_versioned: bool,
}

impl Resource {
    pub(super) fn probe(http: &Arc<Http>, link: Link) -> Result<Self, Failure> {
        let mut backoff = http.backoff();
        let response = loop {
            match http.get(&link, link.url.clone(), Some(&(0..1))) {
                Ok(response) => break response,
                Err(Failure::Changed) => return Err(Failure::permanent("it is empty")),
                // More likely a wrong URL than a passing trouble.
                Err(failure @ Failure::Unreachable(..)) => return Err(failure),
                Err(failure) => backoff.wait_to_retry(failure)?,
            }
        };
        let has_strong_tag = response.header(ETAG).is_some_and(|tag| !tag.starts_with(WEAK));
        let resource = Self {
            is_versioned: has_strong_tag || response.header(LAST_MODIFIED).is_some(),
            http: Arc::clone(http),
            link,
            destination: response.url().clone().into(),
            version: describe(&response)?.0,
            has_ranges: response.status() == StatusCode::PARTIAL_CONTENT,
        };
        response.discard();
        Ok(resource)
    }

    /// A file that is overwritten in place changes in the middle of a response.
    pub(super) fn require_unchanged(&self) -> Result<(), Failure> {
        let link =
            Link { url: self.link.authorise(self.destination.lock().clone()), ..self.link.clone() };
        match Self::probe(&self.http, link) {
            Ok(now) if now.version != self.version => Err(Failure::Changed),
            // A link may serve only so often.
            _ => Ok(()),
        }
    }

    pub(super) fn len(&self) -> Option<u64> {
        self.version.len
    }

    /// Its length, if parts of it can be fetched and are sure to belong together.
    pub(super) fn len_in_ranges(&self) -> Option<u64> {
        self.version.len.filter(|_| self.has_ranges && self.is_versioned)
    }

    /// This version's name in the cache.
    pub(super) fn key(&self) -> String {
        let Version { len, tag, modified } = &self.version;
        let facts =
            serde_json::json!([self.link.name(), self.link.url.query(), len, tag, modified]);
        hex::encode(digest(&SHA256, facts.to_string().as_bytes()))
    }

    /// Without [`Self::len_in_ranges`], the range has to be the whole file.
    pub(super) fn download(&self, range: Range<u64>) -> Download<'_> {
        Download {
            resource: self,
            renewed_at: range.start,
            left: range,
            response: None,
            starts_at_link: false,
            received: Vec::new(),
            backoff: self.http.backoff(),
        }
    }

    fn request(&self, range: &Range<u64>, starts_at_link: bool) -> Result<Response, Failure> {
        let (asked, known) = (self.len_in_ranges().map(|_| range), self.destination.lock().clone());
        let get = |url: &Url| self.http.get(&self.link, url.clone(), asked);
        let is_redirected = self.link.authorise(known.clone()) != self.link.url;
        let response = match get(if starts_at_link { &self.link.url } else { &known }) {
            // A signed address expires, and a mirror may drop the file.
            Err(Failure::Permanent(_) | Failure::Missing) if is_redirected && !starts_at_link => {
                get(&self.link.url)
            }
            result => result,
        }?;
        let (version, start) = describe(&response)?;
        // A whole file's response may give a length that its ranges did not.
        if version != (Version { len: self.version.len.or(version.len), ..self.version.clone() }) {
            return Err(match starts_at_link && *response.url() != known {
                true => Failure::Transient("another mirror has another version of the file".into()),
                false => Failure::Changed,
            });
        }
        if start != range.start {
            return Err(Failure::Transient("the server sends another range than was asked".into()));
        }
        self.destination.lock().clone_from(response.url());
        Ok(response)
    }
}

pub(super) struct Download<'a> {
    resource: &'a Resource,
    /// What has not been received. It ends at `u64::MAX` if the length is unknown.
    left: Range<u64>,
    response: Option<Response>,
    /// Every other retry does, as the link may lead to a better mirror by now.
    starts_at_link: bool,
    received: Vec<u8>,
    backoff: Backoff,
    /// Where `left` began when `backoff` did.
    renewed_at: u64,
}

impl Download<'_> {
    /// The next `len` bytes, or fewer at the end. A passing failure means that the download cannot
    /// be resumed, and may be started anew.
    pub(super) fn next(&mut self, len: usize) -> Result<Vec<u8>, Failure> {
        while self.received.len() < len && !self.left.is_empty() {
            if let Err(failure) = self.receive() {
                self.response = None;
                self.starts_at_link = !self.starts_at_link;
                if self.resource.len_in_ranges().is_none() && self.left.start > 0 {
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
            none => none.insert(self.resource.request(&self.left, self.starts_at_link)?),
        };
        let before = self.received.len();
        if !response.read_into(&mut self.received)? {
            if self.left.end != u64::MAX {
                return Err(Failure::Transient("the server's answer ends too soon".into()));
            }
            self.left.end = self.left.start;
        }
        let len = (self.left.end - self.left.start).min((self.received.len() - before) as u64);
        self.received.truncate(before + len as usize);
        self.left.start += len;
        if self.left.start - self.renewed_at >= LEAST_PROGRESS {
            (self.backoff, self.renewed_at) = (self.resource.http.backoff(), self.left.start);
        } else if self.backoff.has_expired() && !self.left.is_empty() {
            return Err(Failure::Transient("the server is too slow".into()));
        }
        Ok(())
    }
}
