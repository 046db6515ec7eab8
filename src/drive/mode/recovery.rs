//! Pages 01h and 07h: how hard the drive tries to read and to verify (MMC-2 7.1.6 and 7.3.2.3).

use serde::{Deserialize, Serialize};

use super::{ModeValues, View};
use crate::drive::Drive;
use crate::scsi::{Field, Reply};

const PARAMETER: Field = Field::byte(2);
const RETRY_COUNT: Field = Field::byte(3);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(in crate::drive) struct Recovery {
    #[serde(rename = "error_recovery")]
    bits: u8,
    #[serde(rename = "read_retries")]
    pub(in crate::drive) retries: u8,
}

impl Recovery {
    pub(in crate::drive) const TRANSFER_BLOCK: u8 = 1 << 5;
    pub(in crate::drive) const READ_CONTINUOUS: u8 = 1 << 4;
    pub(in crate::drive) const POST_ERROR: u8 = 1 << 2;
    pub(in crate::drive) const STOP_ON_ERROR: u8 = 1 << 1;
    pub(in crate::drive) const DISABLE_CORRECTION: u8 = 1 << 0;
    const ABOUT_RECOVERED_DATA: u8 =
        Self::POST_ERROR | Self::STOP_ON_ERROR | Self::DISABLE_CORRECTION;

    pub(super) const DEFAULT: Self = Self { bits: 0, retries: 5 };
    pub(super) const CHANGEABLE: Self = Self {
        bits: Self::TRANSFER_BLOCK | Self::READ_CONTINUOUS | Self::ABOUT_RECOVERED_DATA,
        retries: u8::MAX,
    };

    pub(in crate::drive) fn has(self, bit: u8) -> bool {
        self.bits & bit != 0
    }

    /// A DVD cannot be read without correction, so that is neither reported nor turned off (7.1.6).
    pub(in crate::drive) fn for_dvd(self) -> Self {
        Self { bits: self.bits & !Self::ABOUT_RECOVERED_DATA, ..self }
    }

    fn body(self) -> Reply {
        Reply::new().u8(self.bits).u8(self.retries).zeros(4)
    }

    /// Table 246: stopping at a recovered error needs PER, and contradicts RC.
    fn decode(page: &[u8]) -> Result<Self, Field> {
        let new = Self { bits: PARAMETER.of(page) as u8, retries: RETRY_COUNT.of(page) as u8 };
        let may_stop = new.has(Self::POST_ERROR) && !new.has(Self::READ_CONTINUOUS);
        if may_stop || !new.has(Self::STOP_ON_ERROR) { Ok(new) } else { Err(PARAMETER) }
    }
}

pub(super) fn reading(drive: &Drive, values: &ModeValues, _: View) -> Reply {
    const WRITE_RETRIES_AND_TIME_LIMIT: usize = 4;

    let more = if drive.config.model.follows_draft { 0 } else { WRITE_RETRIES_AND_TIME_LIMIT };
    values.reading.body().zeros(more)
}

pub(super) fn set_reading(page: &[u8], values: &mut ModeValues) -> Result<(), Field> {
    Recovery::decode(page).map(|new| values.reading = new)
}

pub(super) fn verifying(_: &Drive, values: &ModeValues, _: View) -> Reply {
    values.verifying.body()
}

pub(super) fn set_verifying(page: &[u8], values: &mut ModeValues) -> Result<(), Field> {
    Recovery::decode(page).map(|new| values.verifying = new)
}
