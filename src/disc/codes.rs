//! The catalogue number of a disc and the recording code of a track (MMC-2 4.2.7.2 and 4.2.7.3).

use std::fmt;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// `N` ASCII characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Code<const N: usize>(pub(crate) [u8; N]);

pub(crate) type Catalog = Code<13>;
pub(crate) type Isrc = Code<12>;

impl<const N: usize> Code<N> {
    /// Rippers write zeros for a code that the disc lacks.
    pub(crate) fn is_placeholder(text: &str) -> bool {
        text.chars().all(|c| matches!(c, '0' | '\0' | ' '))
    }
}

impl Catalog {
    /// A 12-digit UPC is the same number with a zero before it.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let digits = if text.len() == 12 { format!("0{text}") } else { text.to_owned() };
        let code: [u8; 13] = digits.into_bytes().try_into().ok()?;
        code.iter().all(u8::is_ascii_digit).then_some(Self(code))
    }
}

impl Isrc {
    /// Country and owner, which may be letters. The year and the serial number are digits.
    pub(crate) const LETTERS: usize = 5;

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let code: [u8; 12] =
            text.replace('-', "").to_ascii_uppercase().into_bytes().try_into().ok()?;
        let (letters, digits) = code.split_at(Self::LETTERS);
        (letters.iter().all(u8::is_ascii_alphanumeric) && digits.iter().all(u8::is_ascii_digit))
            .then_some(Self(code))
    }
}

impl<const N: usize> fmt::Display for Code<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(f)
    }
}

impl<const N: usize> Serialize for Code<N> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl<'a> Deserialize<'a> for Catalog {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(from)?).ok_or(Error::custom("no catalogue number"))
    }
}

impl<'a> Deserialize<'a> for Isrc {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(from)?).ok_or(Error::custom("no ISRC"))
    }
}
