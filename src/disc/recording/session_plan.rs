//! The layout of a CD session that is written without a stop, from a cue sheet or a raw lead-in.

use super::metadata::{DiscMetadata, Zone};
use crate::disc::{Catalog, Lba};

/// A session as the initiator has described it.
#[derive(Clone, Debug, Default)]
pub(super) struct SessionPlan {
    pub(super) first_track: u8,
    /// The zones as they will be once the whole session is written.
    pub(super) zones: Vec<Zone>,
    pub(super) catalog: Option<Catalog>,
    pub(super) format: u8,
    pub(super) allows_next_session: bool,
}

impl SessionPlan {
    /// `metadata` with as much of this session as lies before `end`, if that is a valid disc.
    pub(super) fn applied_to(&self, metadata: &DiscMetadata, end: Lba) -> Option<DiscMetadata> {
        let mut metadata = metadata.clone();
        if metadata.is_blank() {
            metadata.first_track = self.first_track;
        }
        let number = usize::from(metadata.first_track) + metadata.zones().count();
        let cut = |zone: &Zone| {
            let mut zone = zone.clone();
            zone.written = zone.written.min(end.sectors_after(zone.start));
            zone.size = Some(zone.written);
            zone.indexes.retain(|&index| index < zone.written);
            zone
        };
        metadata.open = self.zones.iter().filter(|zone| zone.start < end).map(cut).collect();
        metadata.catalog = metadata.catalog.or(self.catalog);
        let is_valid = number == usize::from(self.first_track) && metadata.is_valid();
        (is_valid && !metadata.open.is_empty()).then_some(metadata)
    }
}
