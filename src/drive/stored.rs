//! What the saved types of all parts share.
//!
//! Each part has a `saved.rs` with the types of format version 1 and their conversions. The names
//! in those types are the format: never rename one, and give a new member `#[serde(default)]`. A
//! public type whose fields are all public is stored as it is, since its names cannot change
//! either.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::disc::Disc;

/// No counter gets this far, so a restored one below it cannot overflow.
pub(super) const MAX_COUNT: u64 = u64::MAX / 2;

/// Declares the stored form of an enum without fields, and the conversions in both directions.
macro_rules! stored_enum {
    ($visibility:vis $stored:ident for $live:ident { $($variant:ident = $name:literal),+ $(,)? }) => {
        #[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
        $visibility enum $stored {
            $(#[serde(rename = $name)] $variant),+
        }

        impl From<$live> for $stored {
            fn from(live: $live) -> Self {
                match live { $($live::$variant => Self::$variant),+ }
            }
        }

        impl From<$stored> for $live {
            fn from(stored: $stored) -> Self {
                match stored { $($stored::$variant => Self::$variant),+ }
            }
        }
    };
}
pub(super) use stored_enum;

/// A disc is stored as its name.
#[derive(Serialize)]
pub(super) struct DiscName(String);

impl DiscName {
    pub(super) fn of(disc: &Disc) -> Self {
        Self(disc.name().into())
    }

    /// A disc that has this name and no contents that matter.
    pub(super) fn to_placeholder(&self) -> Disc {
        Disc::from_user_data(vec![0]).expect("one sector makes a disc").named(&self.0)
    }
}

impl<'de> Deserialize<'de> for DiscName {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let name = String::deserialize(source)?;
        if name.is_empty() { Err(Error::custom("a disc has no name")) } else { Ok(Self(name)) }
    }
}
