//! Pages 01h and 07h: how hard the drive tries to read and to verify (MMC-2 7.1.6 and 7.3.2.3).

use crate::scsi::{Field, Reply};

const PARAMETER: Field = Field::byte(2);
const RETRY_COUNT: Field = Field::byte(3);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Recovery {
    pub(super) bits: u8,
    pub(crate) retries: u8,
}

impl Recovery {
    pub(crate) const TRANSFER_BLOCK: u8 = 1 << 5;
    pub(crate) const READ_CONTINUOUS: u8 = 1 << 4;
    pub(crate) const POST_ERROR: u8 = 1 << 2;
    pub(crate) const STOP_ON_ERROR: u8 = 1 << 1;
    pub(crate) const DISABLE_CORRECTION: u8 = 1 << 0;
    const ABOUT_RECOVERED_DATA: u8 =
        Self::POST_ERROR | Self::STOP_ON_ERROR | Self::DISABLE_CORRECTION;

    pub(super) const DEFAULT: Self = Self { bits: 0, retries: 5 };
    pub(super) const CHANGEABLE: Self = Self {
        bits: Self::TRANSFER_BLOCK | Self::READ_CONTINUOUS | Self::ABOUT_RECOVERED_DATA,
        retries: u8::MAX,
    };

    pub(crate) fn has(self, bit: u8) -> bool {
        self.bits & bit != 0
    }

    /// A DVD cannot be read without correction, so that is neither reported nor turned off (7.1.6).
    pub(crate) fn for_dvd(self) -> Self {
        Self { bits: self.bits & !Self::ABOUT_RECOVERED_DATA, ..self }
    }

    pub(crate) fn body(self) -> Reply {
        Reply::new().u8(self.bits).u8(self.retries).zeros(4)
    }

    /// Table 246: stopping at a recovered error needs PER, and contradicts RC.
    pub(crate) fn decode(page: &[u8]) -> Result<Self, Field> {
        let new = Self { bits: PARAMETER.of(page) as u8, retries: RETRY_COUNT.of(page) as u8 };
        let may_stop = new.has(Self::POST_ERROR) && !new.has(Self::READ_CONTINUOUS);
        if may_stop || !new.has(Self::STOP_ON_ERROR) { Ok(new) } else { Err(PARAMETER) }
    }
}
