//! A SHA-256 or SHA-512 that a file has to have.

use std::fmt;

use ring::digest::{self, Context};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Sha256,
    Sha512,
}

impl Algorithm {
    pub(super) const ALL: [Self; 2] = [Self::Sha256, Self::Sha512];

    /// Its name after the `#` of an image.
    pub(super) fn key(self) -> &'static str {
        match self {
            Self::Sha256 => "sha256",
            Self::Sha512 => "sha512",
        }
    }

    fn implementation(self) -> &'static digest::Algorithm {
        match self {
            Self::Sha256 => &digest::SHA256,
            Self::Sha512 => &digest::SHA512,
        }
    }

    pub(crate) fn hasher(self) -> Context {
        Context::new(self.implementation())
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sha256 => "SHA-256",
            Self::Sha512 => "SHA-512",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Checksum {
    pub(crate) algorithm: Algorithm,
    /// In lower case.
    pub(crate) hex: String,
}

impl Checksum {
    pub(super) fn new(algorithm: Algorithm, digits: &str) -> Option<Self> {
        let is_valid = hex::decode(digits).ok()?.len() == algorithm.implementation().output_len();
        is_valid.then(|| Self { algorithm, hex: digits.to_ascii_lowercase() })
    }

    /// Parses the text after a `#`. A misspelt checksum must not be taken for no checksum.
    pub(crate) fn from_fragment(fragment: &str) -> Result<Self, &'static str> {
        let (key, digits) = fragment.split_once('=').unwrap_or_default();
        let algorithm = Algorithm::ALL.into_iter().find(|own| key.eq_ignore_ascii_case(own.key()));
        algorithm.and_then(|algorithm| Self::new(algorithm, digits)).ok_or(
            "after the #, write sha256= and 64 hex digits, sha512= and 128, or checksums= and a \
             path or URL",
        )
    }

    pub(super) fn fragment(&self) -> String {
        format!("{}={}", self.algorithm.key(), self.hex)
    }
}
