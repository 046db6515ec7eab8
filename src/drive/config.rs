//! What the owner of a drive chooses about it.

use std::time::Duration;

/// The settings of one drive. Start from [`DriveConfig::default`] and change fields.
///
/// The identity strings should be printable ASCII. Longer ones are cut.
#[derive(Clone, Debug)]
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
    /// How long the tray takes to open or close. The default is no time.
    pub tray_travel: Duration,
}

impl DriveConfig {
    pub(crate) const VENDOR_LEN: usize = 8;
    pub(crate) const PRODUCT_LEN: usize = 16;
    pub(crate) const REVISION_LEN: usize = 4;
    pub(crate) const MAX_SERIAL_LEN: usize = 32;

    /// The defaults for the drive at SCSI target `target`. Its serial number depends on nothing
    /// else, so guests find the drive under the same name whatever disc is in it.
    pub(crate) fn for_target(target: u8) -> Self {
        Self {
            vendor: "VHOST".into(),
            product: "CD/DVD drive".into(),
            revision: "0001".into(),
            serial: format!("VHCD{target:04}"),
            tray_travel: Duration::ZERO,
        }
    }

    pub(super) fn serial_len(&self) -> usize {
        self.serial.len().min(Self::MAX_SERIAL_LEN)
    }
}

impl Default for DriveConfig {
    fn default() -> Self {
        Self::for_target(0)
    }
}
