//! What the drive's own program holds: its revision, its test buffer and its last diagnosis.

use serde::{Deserialize, Serialize};

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Firmware {
    /// That of a microcode which was downloaded and not saved.
    pub(super) trial_revision: Option<String>,
    /// INQUIRY claims the older standard.
    pub(super) is_scsi_2: bool,
    /// Zeros follow what has been written.
    #[serde(with = "hex")]
    pub(super) buffer: Vec<u8>,
    /// The one that the last SEND DIAGNOSTIC has prepared.
    pub(super) diagnostic_page: u8,
    pub(super) failed_parts: Vec<u8>,
}
