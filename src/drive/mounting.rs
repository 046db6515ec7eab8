//! What a drive makes of the disc that it holds.

use super::{Drive, Profile};
use crate::disc::Disc;
use crate::scsi::Sense;

impl Drive {
    /// The disc that can be read, or why there is none.
    pub(super) fn mounted(&self) -> Result<&Disc, Sense> {
        let disc = self.mechanism.mounted()?;
        if self.can_read(disc) { Ok(disc) } else { Err(Sense::INCOMPATIBLE_MEDIUM) }
    }

    /// The disc as this drive finds it now, or why the drive is not ready.
    pub(super) fn ready_disc(&self) -> Result<Disc, Sense> {
        let disc = self.mounted()?;
        if self.mode.is_disabled {
            return Err(Sense::DISABLED);
        }
        if self.now < self.pickup.ready_at {
            return Err(Sense::BECOMING_READY);
        }
        self.long_operation().map_or_else(|| Ok(self.view_of(disc)), Err)
    }

    pub(super) fn can_read(&self, disc: &Disc) -> bool {
        self.profile_for(disc).is_some()
    }

    /// A drive that cannot record a disc takes its closed sessions for a pressed one.
    fn profile_for(&self, disc: &Disc) -> Option<Profile> {
        let has = |profile: Profile| self.config.model.offers(profile.feature()).then_some(profile);
        has(Profile::of(disc.kind())).or_else(|| {
            let closed = disc.as_pressed();
            has(Profile::of(closed.kind())).filter(|_| !closed.sessions().is_empty())
        })
    }

    /// What this drive finds on a disc now.
    pub(super) fn view_of(&self, disc: &Disc) -> Disc {
        let is_known = self.config.model.offers(Profile::of(disc.kind()).feature());
        if is_known { disc.latest() } else { disc.as_pressed() }
    }

    pub(super) fn profile(&self) -> Option<Profile> {
        self.profile_for(self.mechanism.mounted().ok()?)
    }
}
