//! A response whose body is read piece by piece.

use std::io::Read;

use ureq::http::header::{CONTENT_RANGE, CONTENT_TYPE};
use ureq::http::response::Parts;
use ureq::http::{HeaderName, StatusCode};
use ureq::{Body, BodyReader};
use url::Url;

use super::part::Part;
use super::peer::Peer;
use crate::remote::failure::Failure;

const READ_LEN: usize = 64 << 10;
/// The limit on what precedes the first part's bytes in a multipart body.
const MAX_PART_HEAD_LEN: usize = 8 << 10;

/// Dropping it closes the connection, unless the whole body has been read.
pub(in crate::remote) struct Response {
    url: Url,
    peer: Option<Peer>,
    head: Parts,
    content_length: Option<u64>,
    part: Part,
    /// The bytes of the file that were read along with a part's header.
    unread: Vec<u8>,
    body: BodyReader<'static>,
}

impl Response {
    pub(super) fn new(url: Url, peer: Option<Peer>, response: ureq::http::Response<Body>) -> Self {
        let (head, body) = response.into_parts();
        let content_length = body.content_length();
        let (part, body) = (Part::whole(content_length), body.into_reader());
        Self { url, peer, head, content_length, part, unread: Vec::new(), body }
    }

    /// Finds out which part of the file a successful response holds.
    pub(super) fn locate(mut self) -> Result<Self, Failure> {
        let unclear = || Failure::permanent("the server does not say which range it sends");
        let stated = self.header(CONTENT_RANGE).and_then(|value| Part::parse(&value));
        let is_multipart = self
            .header(CONTENT_TYPE)
            .is_some_and(|value| value.to_lowercase().starts_with("multipart/byteranges"));
        match stated {
            Some(part) if self.is_partial() => self.part = part,
            None if self.is_partial() && is_multipart => {
                self.part = self.read_part_head()?.ok_or_else(unclear)?;
            }
            None if self.is_partial() => return Err(unclear()),
            // The status says that it is the whole file, and no length confirms that.
            Some(part) if part.range.start > 0 && self.content_length.is_none() => {
                return Err(unclear());
            }
            _ => {}
        }
        Ok(self)
    }

    /// Only the first part is used. The caller asks again for what that part lacks.
    fn read_part_head(&mut self) -> Result<Option<Part>, Failure> {
        let mut start = Vec::new();
        while start.len() < MAX_PART_HEAD_LEN && self.read_into(&mut start)? {
            if let Some((part, offset)) = Part::first_of_multipart(&start) {
                self.unread = start.split_off(offset);
                return Ok(Some(part));
            }
        }
        Ok(None)
    }

    /// The URL that answered, without credentials.
    pub(in crate::remote) fn url(&self) -> &Url {
        &self.url
    }

    pub(super) fn status(&self) -> StatusCode {
        self.head.status
    }

    pub(in crate::remote) fn is_partial(&self) -> bool {
        self.status() == StatusCode::PARTIAL_CONTENT
    }

    pub(in crate::remote) fn header(&self, name: HeaderName) -> Option<String> {
        Some(String::from_utf8_lossy(self.head.headers.get(name)?.as_bytes()).into_owned())
    }

    /// The body may go on past the part, with bytes that are not the file's.
    pub(in crate::remote) fn part(&self) -> &Part {
        &self.part
    }

    /// Makes the next request go to another address of the host, if it has one.
    pub(in crate::remote) fn avoid_server(&self) {
        self.peer.iter().for_each(Peer::avoid);
    }

    /// Appends the next bytes of the body to `bytes`. Returns `false` at the end of the body.
    pub(in crate::remote) fn read_into(&mut self, bytes: &mut Vec<u8>) -> Result<bool, Failure> {
        if !self.unread.is_empty() {
            bytes.append(&mut self.unread);
            return Ok(true);
        }
        let mut piece = [0; READ_LEN];
        let len = self.body.read(&mut piece).map_err(ureq::Error::from)?;
        bytes.extend_from_slice(&piece[..len]);
        Ok(len > 0)
    }

    /// Reads a body of one byte, as a probe gets, so that the connection can be reused.
    pub(in crate::remote) fn discard(mut self) {
        if self.content_length == Some(1) {
            // If this fails, the next request makes a new connection.
            let _ = self.body.read(&mut [0]);
        }
    }
}
