//! All that a recordable disc says about itself. docs/recording.md describes its stored form.

use serde::{Deserialize, Serialize};

use crate::disc::subchannel::SubchannelFormat;
use crate::disc::{Catalog, Isrc, Lba, MediumKind, TrackMode};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DiscMetadata {
    #[serde(with = "medium_name")]
    pub(crate) medium: MediumKind,
    pub(super) first_track: u8,
    pub(super) closed: Vec<ClosedSession>,
    /// The tracks of the open session, less the invisible one while that is blank.
    pub(super) open: Vec<Zone>,
    /// No session can follow.
    pub(crate) is_final: bool,
    /// The formatted size of a random writable disc, in sectors.
    pub(crate) formatted: u32,
    /// No sector from here on has been written to a random writable disc.
    pub(super) high_water: u32,
    pub(super) catalog: Option<Catalog>,
    /// The packs in the first lead-in.
    #[serde(with = "hex")]
    pub(super) cd_text: Vec<u8>,
    /// The cue sheet that the first session was written from.
    #[serde(with = "hex")]
    pub(crate) cue_sheet: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ClosedSession {
    /// There is at least one zone.
    pub(super) zones: Vec<Zone>,
    /// The disc type in its lead-in (MMC-2 table 223).
    pub(super) format: u8,
}

/// A CD's track, a DVD-R's recording zone, or a DVD+R's fragment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Zone {
    /// The address of index 1.
    pub(super) start: Lba,
    /// How many sectors before `start` the initiator wrote.
    pub(super) pregap: u32,
    pub(super) written: u32,
    /// The size in sectors, which is known once the zone is reserved or closed.
    pub(super) size: Option<u32>,
    pub(super) was_reserved: bool,
    /// Writing broke off, and the track has to be closed or repaired.
    pub(super) is_damaged: bool,
    pub(super) style: Style,
    pub(super) mode: TrackMode,
    /// The control nibble of its Q sub-channel.
    pub(super) control: u8,
    pub(super) is_copy: bool,
    /// A DVD sector's copyright management byte.
    pub(super) copy_management: u8,
    pub(super) isrc: Option<Isrc>,
    /// Where indexes 2, 3, ... begin, counted from `start`.
    pub(super) indexes: Vec<u32>,
    /// Where each variable packet ends, counted from `start`. Link blocks follow there.
    pub(super) packet_ends: Vec<u32>,
    pub(super) subchannel: Option<SubchannelFormat>,
}

/// How a zone is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Style {
    /// Written together with its whole session, so it has no link blocks.
    Uninterrupted,
    TrackAtOnce,
    VariablePackets,
    /// Packets of this many sectors. Their link blocks have no addresses (method 2).
    FixedPackets(u32),
    /// A DVD's ECC blocks, which follow each other without loss.
    Incremental,
}

impl DiscMetadata {
    /// The metadata of a new blank disc. A DVD-RAM comes formatted.
    pub(crate) fn new(medium: MediumKind) -> Self {
        let blank = Self::erased(medium);
        let formatted = if medium == MediumKind::DvdRam { blank.capacity() } else { 0 };
        Self { formatted, ..blank }
    }

    pub(super) fn erased(medium: MediumKind) -> Self {
        Self {
            medium,
            first_track: 1,
            closed: Vec::new(),
            open: Vec::new(),
            is_final: false,
            formatted: 0,
            high_water: 0,
            catalog: None,
            cd_text: Vec::new(),
            cue_sheet: Vec::new(),
        }
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.closed.is_empty() && self.open.is_empty() && self.formatted == 0
    }

    pub(crate) fn closed_sessions(&self) -> u8 {
        self.closed.len() as u8
    }

    pub(crate) fn has_incomplete_session(&self) -> bool {
        !self.open.is_empty()
    }

    pub(crate) fn has_fixed_packets(&self) -> bool {
        self.zones().any(|zone| matches!(zone.style, Style::FixedPackets(_)))
    }

    /// The zones of each session, the open one last.
    pub(super) fn sessions(&self) -> impl Iterator<Item = &[Zone]> {
        self.closed.iter().map(|session| &session.zones[..]).chain([&self.open[..]])
    }

    pub(super) fn zones(&self) -> impl Iterator<Item = &Zone> {
        self.sessions().flatten()
    }

    /// The address after the last sector that holds the initiator's data.
    pub(crate) fn end_of_data(&self) -> Lba {
        let ends = self.zones().filter(|zone| zone.written > 0).map(Zone::end_of_data);
        ends.last().unwrap_or(Lba::ZERO + self.high_water)
    }
}

impl Zone {
    pub(super) fn new(start: Lba, style: Style, mode: TrackMode, control: u8) -> Self {
        Self {
            start,
            pregap: 0,
            written: 0,
            size: None,
            was_reserved: false,
            is_damaged: false,
            style,
            mode,
            control,
            is_copy: false,
            copy_management: 0,
            isrc: None,
            indexes: Vec::new(),
            packet_ends: Vec::new(),
            subchannel: None,
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.size == Some(self.written) && !self.is_damaged
    }

    pub(super) fn end_of_data(&self) -> Lba {
        self.start + self.written
    }
}

mod medium_name {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::disc::MediumKind;
    use crate::names::{name_of, named};

    pub(super) fn serialize<S: Serializer>(kind: &MediumKind, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(name_of(&MediumKind::RECORDABLE, *kind))
    }

    pub(super) fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<MediumKind, D::Error> {
        named(&MediumKind::RECORDABLE, "medium", &String::deserialize(from)?).map_err(Error::custom)
    }
}
