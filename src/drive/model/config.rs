//! What the owner of a drive chooses about it.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::saved::ConfigV1;
use super::{Model, ModelName, Timing};
#[cfg(feature = "backend")]
use crate::disc::{Disc, Media};

/// The settings of one drive. Start from [`DriveConfig::default`] and change fields.
///
/// The identity strings should be printable ASCII. Longer ones are cut.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "ConfigV1", from = "ConfigV1")]
#[non_exhaustive]
pub struct DriveConfig {
    /// The vendor that INQUIRY reports: 8 characters.
    pub vendor: String,
    /// The product name: 16 characters.
    pub product: String,
    /// The product revision: 4 characters.
    pub revision: String,
    /// The serial number: 32 characters.
    pub serial: String,
    /// How long its parts take to move. The default is no time.
    pub timing: Timing,
    /// A disc that the guest ejects is taken off the tray, so closing it does not bring it back.
    pub remove_on_eject: bool,
    /// Removes a disc that firmware has booted at the next reboot, so that an installer boots only
    /// once.
    pub boot_once: bool,
    pub(crate) model: Model,
}

impl DriveConfig {
    pub(crate) const VENDOR_LEN: usize = 8;
    pub(crate) const PRODUCT_LEN: usize = 16;
    pub(crate) const REVISION_LEN: usize = 4;
    const MAX_SERIAL_LEN: usize = 32;

    #[cfg(feature = "backend")]
    pub(crate) const IDENTITY: [&str; 4] = ["vendor", "product", "revision", "serial"];

    /// `key` is one of [`Self::IDENTITY`].
    pub(crate) fn set_identity(&mut self, key: &str, text: &str) -> Result<(), String> {
        let (field, most) = match key {
            "vendor" => (&mut self.vendor, Self::VENDOR_LEN),
            "product" => (&mut self.product, Self::PRODUCT_LEN),
            "revision" => (&mut self.revision, Self::REVISION_LEN),
            _ => (&mut self.serial, Self::MAX_SERIAL_LEN),
        };
        let is_printable = text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic());
        if !is_printable || !(1..=most).contains(&text.len()) {
            return Err(format!("{key} must be 1 to {most} printable ASCII characters"));
        }
        text.clone_into(field);
        Ok(())
    }

    /// A guest finds the drive under the same name whatever disc is in it.
    pub(crate) fn serial_for(target: u8) -> String {
        format!("VHCD{target:04}")
    }

    /// The defaults of a kind of drive.
    pub fn of(model: ModelName) -> Self {
        Self {
            vendor: "VHOST".into(),
            product: model.product().into(),
            revision: "0001".into(),
            serial: Self::serial_for(0),
            timing: Timing::default(),
            remove_on_eject: false,
            boot_once: false,
            model: Model::named(model),
        }
    }

    #[cfg(feature = "backend")]
    pub(crate) fn has_av_streams(&self) -> bool {
        self.model.offers(super::Feature::AvStreams)
    }

    pub(crate) fn serial_len(&self) -> usize {
        self.serial.len().min(Self::MAX_SERIAL_LEN)
    }

    /// A warning for a disc that this model cannot read.
    #[cfg(feature = "backend")]
    pub(crate) fn why_unreadable(&self, disc: &Disc) -> Option<String> {
        if self.model.can_read(disc) {
            return None;
        }
        let fits_cd = !Media::Cd.lacks_room_for(disc.sectors().into());
        let (what, other_way) = match (disc.recording(), disc.is_cd()) {
            (Some(_), _) => ("this recordable disc", ""),
            (None, true) => ("a CD", ", or serve an ISO with --media dvd"),
            (None, false) if fits_cd => ("a DVD", ", or serve an ISO with --media cd"),
            (None, false) => ("a DVD", ""),
        };
        Some(format!(
            "{:?}: the drive's model cannot read {what}, so the guest will find an incompatible \
             medium; choose another --model{other_way}",
            disc.name()
        ))
    }
}

impl Default for DriveConfig {
    fn default() -> Self {
        Self::of(ModelName::Default)
    }
}

/// How discs get into a changer (MMC-2 4.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum ChangerKind {
    /// One at a time. Each slot has its own lock.
    #[default]
    Individual,
    /// All together, in a cartridge with one lock.
    Cartridge,
}

/// The settings of a changer. Start from [`ChangerConfig::default`] and change fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChangerConfig {
    /// Its mechanism.
    pub kind: ChangerKind,
    /// Slots 0 and 1 are the two sides of one disc, 2 and 3 of the next, and so on.
    pub two_sided: bool,
    /// A disc that has been loaded before is ready at once, and is fetched when it is first read.
    pub delayed_load: bool,
}

/// A changer cannot have this many slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SlotCountError {
    /// MECHANISM STATUS has five bits for a slot's number.
    #[error("a changer has 2 to 32 slots")]
    OutOfRange,
    /// Each two-sided disc takes two.
    #[error("a changer of two-sided discs has an even number of slots")]
    Odd,
}

impl ChangerConfig {
    const SLOT_COUNTS: RangeInclusive<usize> = 2..=32;

    pub(crate) fn check_slot_count(&self, count: usize) -> Result<(), SlotCountError> {
        if !Self::SLOT_COUNTS.contains(&count) {
            Err(SlotCountError::OutOfRange)
        } else if self.two_sided && count % 2 == 1 {
            Err(SlotCountError::Odd)
        } else {
            Ok(())
        }
    }
}
