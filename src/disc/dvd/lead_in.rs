//! What a pressed DVD says of itself, beyond its sectors.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::ECC_BLOCK_SECTORS;
use super::layers::MAX_LAYER_SECTORS;
use crate::disc::{BLOCK_LEN, Disc, Lba, TrackMode};

/// MMC-2 6.1.17.
const BCA_LENS: RangeInclusive<usize> = 12..=188;

/// A disc key, a title key, or one that is exchanged to reach those.
pub type Key = [u8; 5];

/// How layer 1 of a DVD runs (DVD model 4.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrackPath {
    /// Inwards, from where layer 0 ends.
    #[default]
    Opposite,
    /// Outwards, like layer 0.
    Parallel,
}

/// The argument of [`Disc::with_lead_in`]. Start from [`LeadIn::default`] and change fields.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LeadIn {
    /// The number of sectors on layer 0, which is a multiple of 16. The default is about half.
    pub layer_break: Option<u32>,
    /// With this or a layer break, the disc has two layers whatever its size.
    pub track_path: Option<TrackPath>,
    /// The burst cutting area: nothing, or 12 to 188 bytes.
    pub bca: Vec<u8>,
    /// The maker's information, of up to 2048 bytes.
    pub manufacturing: Vec<u8>,
    /// Keys that an initiator has to authenticate for.
    pub protection: Option<Protection>,
}

/// The keys of a protected DVD. They guard its titles, whose sectors are not scrambled.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Protection {
    /// The disc key.
    pub disc_key: Key,
    /// The addresses of each title, and its key.
    pub titles: Vec<(RangeInclusive<u32>, Key)>,
    /// Bit 0 bars region 1, and so on.
    pub barred_regions: u8,
}

/// Why a disc cannot have a lead-in.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct LeadInError(String);

fn require(holds: bool, rule: impl Into<String>) -> Result<(), LeadInError> {
    if holds { Ok(()) } else { Err(LeadInError(rule.into())) }
}

static PLAIN: LeadIn = LeadIn {
    layer_break: None,
    track_path: None,
    bca: Vec::new(),
    manufacturing: Vec::new(),
    protection: None,
};

impl LeadIn {
    /// Fills the fields that are not set from `other`.
    fn or(self, other: &Self) -> Self {
        let either = |own: Vec<u8>, other: &[u8]| if own.is_empty() { other.into() } else { own };
        Self {
            layer_break: self.layer_break.or(other.layer_break),
            track_path: self.track_path.or(other.track_path),
            bca: either(self.bca, &other.bca),
            manufacturing: either(self.manufacturing, &other.manufacturing),
            protection: self.protection.or_else(|| other.protection.clone()),
        }
    }

    fn check(&self, sectors: u32) -> Result<(), LeadInError> {
        require(
            self.bca.is_empty() || BCA_LENS.contains(&self.bca.len()),
            "a burst cutting area has 12 to 188 bytes",
        )?;
        require(
            self.manufacturing.len() <= BLOCK_LEN,
            "manufacturing information has at most 2048 bytes",
        )?;
        self.protection.iter().try_for_each(|protection| protection.check(sectors))?;
        require(
            self.track_path.is_none() || sectors > ECC_BLOCK_SECTORS,
            "two layers need more than 16 sectors",
        )?;
        let Some(first) = self.layer_break else { return Ok(()) };
        require(
            (1..sectors).contains(&first) && first.is_multiple_of(ECC_BLOCK_SECTORS),
            format!("the layer break must be a multiple of 16 within the disc's {sectors} sectors"),
        )?;
        require(
            self.track_path == Some(TrackPath::Parallel) || sectors - first <= first,
            format!(
                "on an opposite track path layer 1 cannot be the longer; put the layer break at \
                 half of the disc's {sectors} sectors or later"
            ),
        )?;
        require(
            first.max(sectors - first) <= MAX_LAYER_SECTORS,
            format!("a layer has at most {MAX_LAYER_SECTORS} sectors"),
        )
    }
}

impl Protection {
    fn check(&self, sectors: u32) -> Result<(), LeadInError> {
        let mut titles: Vec<_> = self.titles.iter().map(|(title, _)| title).collect();
        titles.sort_by_key(|title| title.start());
        require(
            titles.iter().all(|title| !title.is_empty() && *title.end() < sectors),
            format!("a title's addresses must ascend, and be below the disc's {sectors} sectors"),
        )?;
        require(titles.is_sorted_by(|a, b| a.end() < b.start()), "two titles share a sector")
    }

    /// The first of `sectors` that is in a title, and that title's key.
    pub(crate) fn title_in(&self, sectors: &Range<Lba>) -> Option<(Lba, Key)> {
        let overlap = |(title, key): &(RangeInclusive<u32>, Key)| {
            let first = sectors.start.max(Lba::ZERO + *title.start());
            (first < sectors.end && first <= Lba::ZERO + *title.end()).then_some((first, *key))
        };
        self.titles.iter().filter_map(overlap).min()
    }
}

impl Disc {
    /// The same data as a pressed DVD of any size. Fields that `lead_in` does not set are kept.
    ///
    /// ```
    /// use vhost_cdrom::disc::dvd::{LeadIn, TrackPath};
    /// use vhost_cdrom::disc::{Disc, MediumKind};
    ///
    /// let mut lead_in = LeadIn::default();
    /// (lead_in.layer_break, lead_in.track_path) = (Some(32), Some(TrackPath::Parallel));
    /// let disc = Disc::from_user_data(vec![0; 48 * 2048])?.with_lead_in(lead_in)?;
    /// assert_eq!(disc.kind(), MediumKind::DvdRom);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_lead_in(self, lead_in: LeadIn) -> Result<Self, LeadInError> {
        let is_plain = self.recording().is_none()
            && self.tracks().count() == 1
            && self
                .tracks()
                .all(|(_, track)| track.mode == TrackMode::Mode1 && track.start == Lba::ZERO);
        require(
            is_plain,
            "only a pressed disc with one track of mode 1 can be described as a DVD",
        )?;
        let lead_in = lead_in.or(self.lead_in());
        lead_in.check(self.sectors())?;
        Ok(self.modified(|inner| inner.lead_in = Some(Arc::new(lead_in))))
    }

    pub(crate) fn lead_in(&self) -> &LeadIn {
        self.0.lead_in.as_deref().unwrap_or(&PLAIN)
    }

    pub(crate) fn protection(&self) -> Option<&Protection> {
        self.lead_in().protection.as_ref()
    }
}
