//! A response whose body is read piece by piece.

use std::io::Read;

use ureq::http::response::Parts;
use ureq::http::{HeaderName, StatusCode};
use ureq::{Body, BodyReader};
use url::Url;

use crate::remote::failure::Failure;

const READ_LEN: usize = 64 << 10;

/// Dropping it closes the connection, unless the whole body has been read.
pub(in crate::remote) struct Response {
    url: Url,
    head: Parts,
    content_length: Option<u64>,
    body: BodyReader<'static>,
}

impl Response {
    pub(super) fn new(url: Url, response: ureq::http::Response<Body>) -> Self {
        let (head, body) = response.into_parts();
        Self { url, head, content_length: body.content_length(), body: body.into_reader() }
    }

    /// The URL that answered, without credentials.
    pub(in crate::remote) fn url(&self) -> &Url {
        &self.url
    }

    pub(in crate::remote) fn status(&self) -> StatusCode {
        self.head.status
    }

    pub(in crate::remote) fn header(&self, name: HeaderName) -> Option<String> {
        Some(String::from_utf8_lossy(self.head.headers.get(name)?.as_bytes()).into_owned())
    }

    pub(in crate::remote) fn content_length(&self) -> Option<u64> {
        self.content_length
    }

    /// Appends the next bytes of the body to `bytes`. Returns `false` at the end of the body.
    pub(in crate::remote) fn read_into(&mut self, bytes: &mut Vec<u8>) -> Result<bool, Failure> {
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
