//! A URL as the user gave it. It has secrets, so it is neither `Debug` nor `Display`.

use url::Url;

use super::failure::Failure;
use crate::image::Checksum;
use crate::image::link::{REDACTED, shown};

const MAX_LEN: usize = 8192;

#[derive(Clone)]
pub(super) struct Link {
    pub(super) url: Url,
    pub(super) checksum: Option<Checksum>,
}

impl Link {
    pub(super) fn parse(text: &str) -> Result<Self, Failure> {
        if text.len() > MAX_LEN {
            return Err(Failure::permanent(format!("a URL has at most {MAX_LEN} bytes")));
        }
        let url = Url::parse(text).map_err(|error| {
            Failure::permanent(format!("it is no valid URL ({error}); percent-encode a password"))
        })?;
        if !is_http(&url) {
            return Err(Failure::permanent("a URL must begin with http:// or https://"));
        }
        let checksum = url.fragment().filter(|text| !text.is_empty()).map(Checksum::from_fragment);
        Ok(Self { checksum: checksum.transpose().map_err(Failure::permanent)?, url })
    }

    pub(super) fn without_checksum(&self) -> Self {
        let mut url = self.url.clone();
        url.set_fragment(None);
        Self { url, checksum: None }
    }

    pub(super) fn with_checksum_of(mut self, other: &Self) -> Self {
        self.url.set_fragment(other.url.fragment());
        Self { checksum: other.checksum.clone(), ..self }
    }

    /// The URL with its secrets redacted.
    pub(super) fn name(&self) -> String {
        shown(self.url.as_str())
    }

    pub(super) fn has_secret(&self) -> bool {
        self.name() != self.url.as_str()
    }

    /// Whether this is a redacted URL, as a saved state holds, and not one that can be fetched.
    pub(super) fn is_redacted(&self) -> bool {
        !self.has_secret()
            && (self.url.username() == REDACTED
                || self.url.query().is_some_and(|query| query.starts_with(REDACTED)))
    }

    /// The URL of another file in the same folder, with the same credentials.
    pub(super) fn sibling(&self, name: &str) -> Result<String, Failure> {
        if self.checksum.is_some() {
            return Err(Failure::permanent(
                "a checksum covers one file, and this sheet names others; download them first",
            ));
        }
        let mut url = self.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop().push(name);
        }
        Ok(url.into())
    }

    /// Adds this link's user and password to `other`, but only if it has the same origin.
    pub(super) fn with_credentials(&self, mut other: Url) -> Url {
        if other.origin() == self.url.origin() && other.username().is_empty() {
            // These fail only for a URL with no host.
            let _ = other.set_username(self.url.username());
            let _ = other.set_password(self.url.password());
        }
        other
    }
}

pub(super) fn is_http(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}
