//! Sense codes (MMC-2 table A.1) and fixed-format sense data (SPC-3 4.5.3).

use std::fmt;

use serde::{Deserialize, Serialize};

use super::sense_names;

const NO_SENSE: u8 = 0x0;
const RECOVERED_ERROR: u8 = 0x1;
const NOT_READY: u8 = 0x2;
const MEDIUM_ERROR: u8 = 0x3;
const HARDWARE_ERROR: u8 = 0x4;
const ILLEGAL_REQUEST: u8 = 0x5;
const UNIT_ATTENTION: u8 = 0x6;
const DATA_PROTECT: u8 = 0x7;
const ABORTED_COMMAND: u8 = 0xb;

const CURRENT_ERROR: u8 = 0x70;
const DEFERRED_ERROR: u8 = 0x71;
const INFORMATION_VALID: u8 = 0x80;
const INCORRECT_LENGTH: u8 = 0x20;
const POINTER_VALID: u8 = 0x80;
const POINTS_INTO_CDB: u8 = 0x40;
const BIT_POINTER_VALID: u8 = 0x08;

/// Why a command ended with CHECK CONDITION.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sense {
    key: u8,
    asc: u8,
    ascq: u8,
    information: Option<u32>,
    key_specific: [u8; 3],
    is_deferred: bool,
    #[serde(default)]
    command_specific: u32,
    #[serde(default)]
    has_incorrect_length: bool,
}

impl Sense {
    pub(crate) const NONE: Self = Self::new(NO_SENSE, 0x00, 0x00);
    pub(crate) const IN_LOW_POWER_CONDITION: Self = Self::new(NO_SENSE, 0x5e, 0x00);

    pub(crate) const RECOVERED_WITH_RETRIES: Self = Self::new(RECOVERED_ERROR, 0x17, 0x01);
    pub(crate) const RECOVERED_WITH_CORRECTION: Self = Self::new(RECOVERED_ERROR, 0x18, 0x00);
    pub(crate) const FAILURE_PREDICTED: Self = Self::new(RECOVERED_ERROR, 0x5d, 0x00);
    pub(crate) const FALSE_FAILURE_PREDICTED: Self = Self::new(RECOVERED_ERROR, 0x5d, 0xff);

    pub(crate) const DISABLED: Self = Self::new(NOT_READY, 0x04, 0x00);
    pub(crate) const BECOMING_READY: Self = Self::new(NOT_READY, 0x04, 0x01);
    pub(crate) const FORMAT_IN_PROGRESS: Self = Self::new(NOT_READY, 0x04, 0x04);
    pub(crate) const OPERATION_IN_PROGRESS: Self = Self::new(NOT_READY, 0x04, 0x07);
    pub(crate) const LONG_WRITE_IN_PROGRESS: Self = Self::new(NOT_READY, 0x04, 0x08);
    pub(crate) const NO_REFERENCE_POSITION: Self = Self::new(NOT_READY, 0x06, 0x00);
    pub(crate) const INCOMPATIBLE_MEDIUM: Self = Self::new(NOT_READY, 0x30, 0x00);
    pub(crate) const NO_MEDIUM: Self = Self::new(NOT_READY, 0x3a, 0x00);
    pub(crate) const NO_MEDIUM_TRAY_CLOSED: Self = Self::new(NOT_READY, 0x3a, 0x01);
    pub(crate) const NO_MEDIUM_TRAY_OPEN: Self = Self::new(NOT_READY, 0x3a, 0x02);
    pub(crate) const EMPTY_TRAY_LOCKED: Self = Self::new(NOT_READY, 0x53, 0x02);

    pub(crate) const WRITE_ERROR: Self = Self::new(MEDIUM_ERROR, 0x0c, 0x00);
    pub(crate) const LOSS_OF_STREAMING: Self = Self::new(MEDIUM_ERROR, 0x0c, 0x09);
    pub(crate) const UNRECOVERED_READ_ERROR: Self = Self::new(MEDIUM_ERROR, 0x11, 0x00);
    pub(crate) const RETRIES_EXHAUSTED: Self = Self::new(MEDIUM_ERROR, 0x11, 0x01);
    pub(crate) const UNCORRECTABLE_SECTOR: Self = Self::new(MEDIUM_ERROR, 0x11, 0x05);
    pub(crate) const CIRC_UNRECOVERED: Self = Self::new(MEDIUM_ERROR, 0x11, 0x06);
    pub(crate) const LEAD_IN_NOT_WRITTEN: Self = Self::new(MEDIUM_ERROR, 0x72, 0x01);
    pub(crate) const CALIBRATION_ERROR: Self = Self::new(MEDIUM_ERROR, 0x73, 0x03);

    pub(crate) const CHANGER_JAMMED: Self = Self::new(HARDWARE_ERROR, 0x3b, 0x16);
    pub(crate) const DIAGNOSTIC_FAILURE: Self = Self::new(HARDWARE_ERROR, 0x40, 0x00);
    pub(crate) const LOAD_OR_EJECT_FAILED: Self = Self::new(HARDWARE_ERROR, 0x53, 0x00);

    pub(crate) const PARAMETER_LIST_LENGTH_ERROR: Self = Self::new(ILLEGAL_REQUEST, 0x1a, 0x00);
    pub(crate) const INVALID_OPCODE: Self = Self::new(ILLEGAL_REQUEST, 0x20, 0x00);
    pub(crate) const LBA_OUT_OF_RANGE: Self = Self::new(ILLEGAL_REQUEST, 0x21, 0x00);
    pub(crate) const INVALID_ELEMENT_ADDRESS: Self = Self::new(ILLEGAL_REQUEST, 0x21, 0x01);
    pub(crate) const INVALID_ADDRESS_FOR_WRITE: Self = Self::new(ILLEGAL_REQUEST, 0x21, 0x02);
    pub(crate) const INVALID_FIELD_IN_CDB: Self = Self::new(ILLEGAL_REQUEST, 0x24, 0x00);
    pub(crate) const LUN_NOT_SUPPORTED: Self = Self::new(ILLEGAL_REQUEST, 0x25, 0x00);
    const INVALID_FIELD_IN_PARAMETER_LIST: Self = Self::new(ILLEGAL_REQUEST, 0x26, 0x00);
    pub(crate) const COMMAND_SEQUENCE_ERROR: Self = Self::new(ILLEGAL_REQUEST, 0x2c, 0x00);
    #[cfg(feature = "backend")]
    pub(crate) const PREVIOUS_RESERVATION_CONFLICT: Self = Self::new(ILLEGAL_REQUEST, 0x2c, 0x09);
    pub(crate) const NO_MASTER_CUE: Self = Self::new(ILLEGAL_REQUEST, 0x30, 0x00);
    pub(crate) const INCOMPATIBLE_FORMAT: Self = Self::new(ILLEGAL_REQUEST, 0x30, 0x02);
    pub(crate) const CANNOT_WRITE_MEDIUM: Self = Self::new(ILLEGAL_REQUEST, 0x30, 0x05);
    pub(crate) const MEDIUM_NOT_FORMATTED: Self = Self::new(ILLEGAL_REQUEST, 0x30, 0x10);
    pub(crate) const CHANGER_ERROR: Self = Self::new(ILLEGAL_REQUEST, 0x3b, 0x16);
    pub(crate) const REMOVAL_PREVENTED: Self = Self::new(ILLEGAL_REQUEST, 0x53, 0x02);
    pub(crate) const NO_FREE_GRANT: Self = Self::new(ILLEGAL_REQUEST, 0x55, 0x00);
    pub(crate) const LOW_POWER_CONDITION: Self = Self::new(ILLEGAL_REQUEST, 0x5e, 0x00);
    pub(crate) const END_OF_USER_AREA: Self = Self::new(ILLEGAL_REQUEST, 0x63, 0x00);
    pub(crate) const ILLEGAL_MODE_FOR_TRACK: Self = Self::new(ILLEGAL_REQUEST, 0x64, 0x00);
    pub(crate) const INVALID_PACKET_SIZE: Self = Self::new(ILLEGAL_REQUEST, 0x64, 0x01);
    pub(crate) const AUTHENTICATION_FAILED: Self = Self::new(ILLEGAL_REQUEST, 0x6f, 0x00);
    pub(crate) const KEY_NOT_PRESENT: Self = Self::new(ILLEGAL_REQUEST, 0x6f, 0x01);
    pub(crate) const KEY_NOT_ESTABLISHED: Self = Self::new(ILLEGAL_REQUEST, 0x6f, 0x02);
    pub(crate) const READ_WITHOUT_AUTHENTICATION: Self = Self::new(ILLEGAL_REQUEST, 0x6f, 0x03);
    pub(crate) const WRONG_REGION: Self = Self::new(ILLEGAL_REQUEST, 0x6f, 0x04);
    pub(crate) const REGION_IS_PERMANENT: Self = Self::new(ILLEGAL_REQUEST, 0x6f, 0x05);
    pub(crate) const INCOMPLETE_TRACK_IN_SESSION: Self = Self::new(ILLEGAL_REQUEST, 0x72, 0x03);
    pub(crate) const UNFINISHED_RESERVED_TRACK: Self = Self::new(ILLEGAL_REQUEST, 0x72, 0x04);
    pub(crate) const NO_MORE_RESERVATIONS: Self = Self::new(ILLEGAL_REQUEST, 0x72, 0x05);

    pub(crate) const MEDIUM_MAY_HAVE_CHANGED: Self = Self::new(UNIT_ATTENTION, 0x28, 0x00);
    pub(crate) const POWER_ON_OR_RESET: Self = Self::new(UNIT_ATTENTION, 0x29, 0x00);
    pub(crate) const LOGICAL_UNIT_RESET: Self = Self::new(UNIT_ATTENTION, 0x29, 0x03);
    pub(crate) const NEXUS_LOST: Self = Self::new(UNIT_ATTENTION, 0x29, 0x07);
    const INSUFFICIENT_TIME: Self = Self::new(UNIT_ATTENTION, 0x2e, 0x00);
    pub(crate) const MICROCODE_CHANGED: Self = Self::new(UNIT_ATTENTION, 0x3f, 0x01);

    pub(crate) const WRITE_PROTECTED: Self = Self::new(DATA_PROTECT, 0x27, 0x00);

    #[cfg(feature = "backend")]
    pub(crate) const COMMAND_ABORTED: Self = Self::new(ABORTED_COMMAND, 0x00, 0x00);
    pub(crate) const PROCESS_TERMINATED: Self = Self::new(ABORTED_COMMAND, 0x00, 0x06);

    /// The length of [`Sense::to_fixed_format`].
    pub const FIXED_FORMAT_LEN: usize = 18;

    const MAX_KEY: u8 = 0x0f;

    /// Makes sense from the sense key, which has four bits, the additional sense code and its
    /// qualifier.
    pub const fn new(key: u8, asc: u8, ascq: u8) -> Self {
        let key = key & Self::MAX_KEY;
        Self {
            key,
            asc,
            ascq,
            information: None,
            key_specific: [0; 3],
            is_deferred: false,
            command_specific: 0,
            has_incorrect_length: false,
        }
    }

    /// The sense key, the additional sense code and its qualifier.
    pub fn code(&self) -> (u8, u8, u8) {
        (self.key, self.asc, self.ascq)
    }

    /// The standard's names for the key and the code, such as `NOT READY: MEDIUM NOT PRESENT`.
    pub(crate) fn name(&self) -> String {
        format!("{}: {}", sense_names::of_key(self.key), sense_names::of_code(self.asc, self.ascq))
    }

    /// The 18 bytes that REQUEST SENSE returns.
    pub fn to_fixed_format(&self) -> [u8; Self::FIXED_FORMAT_LEN] {
        let mut data = [0; Self::FIXED_FORMAT_LEN];
        let response_code = if self.is_deferred { DEFERRED_ERROR } else { CURRENT_ERROR };
        data[0] = response_code | self.information.map_or(0, |_| INFORMATION_VALID);
        data[2] = self.key | if self.has_incorrect_length { INCORRECT_LENGTH } else { 0 };
        data[3..7].copy_from_slice(&self.information.unwrap_or(0).to_be_bytes());
        data[7] = (Self::FIXED_FORMAT_LEN - 8) as u8;
        data[8..12].copy_from_slice(&self.command_specific.to_be_bytes());
        data[12] = self.asc;
        data[13] = self.ascq;
        data[15..].copy_from_slice(&self.key_specific);
        data
    }

    /// Names the address at fault, if it fits the information field.
    pub(crate) fn at(self, address: u64) -> Self {
        Self { information: address.try_into().ok(), ..self }
    }

    /// A negative address is given in two's complement.
    pub(crate) fn at_sector(self, lba: i32) -> Self {
        Self { information: Some(lba as u32), ..self }
    }

    /// The command should be sent again with a time-out of this many seconds (MMC-2 4.1.6).
    pub(crate) fn insufficient_time(seconds: u32) -> Self {
        Self { command_specific: seconds, ..Self::INSUFFICIENT_TIME }
    }

    /// The initiator asked for this many bytes more than the sector has.
    pub(crate) fn with_excess_length(self, excess: i32) -> Self {
        Self { information: Some(excess as u32), has_incorrect_length: true, ..self }
    }

    pub(crate) fn information(&self) -> Option<u32> {
        self.information
    }

    pub(crate) fn deferred(self) -> Self {
        Self { is_deferred: true, ..self }
    }

    pub(crate) fn is_deferred(&self) -> bool {
        self.is_deferred
    }

    /// Whether an initiator treats the command as successful despite this sense.
    pub(crate) fn allows_success(&self) -> bool {
        matches!(self.key, NO_SENSE | RECOVERED_ERROR)
    }

    pub(crate) fn is_medium_error(&self) -> bool {
        self.key == MEDIUM_ERROR
    }

    /// Whether the sense reports a failure of the drive itself, and not of the disc or the command.
    pub(crate) fn is_drive_error(&self) -> bool {
        matches!(self.key, HARDWARE_ERROR | ABORTED_COMMAND)
    }

    pub(crate) fn is_attention(&self) -> bool {
        self.key == UNIT_ATTENTION
    }

    pub(crate) fn with_qualifier(self, ascq: u8) -> Self {
        Self { ascq, ..self }
    }

    /// How far an operation has come, from 0 up to 1 (SPC-3 4.5.2.4.4).
    pub(crate) fn with_progress(self, fraction: f64) -> Self {
        let [high, low] = ((fraction * f64::from(1 << u16::BITS)) as u16).to_be_bytes();
        Self { key_specific: [POINTER_VALID, high, low], ..self }
    }

    pub(crate) fn has_progress(&self) -> bool {
        self.key == NOT_READY && self.key_specific[0] & POINTER_VALID != 0
    }

    pub(crate) fn is_write_error(&self) -> bool {
        self.code() == Self::WRITE_ERROR.code()
    }

    pub(crate) fn is_reset(&self) -> bool {
        (self.key, self.asc) == (UNIT_ATTENTION, Self::POWER_ON_OR_RESET.asc)
    }

    pub(super) fn invalid_cdb_field(byte: u8, bit: Option<u8>) -> Self {
        let bit_pointer = bit.map_or(0, |bit| BIT_POINTER_VALID | bit);
        let key_specific = [POINTER_VALID | POINTS_INTO_CDB | bit_pointer, 0, byte];
        Self { key_specific, ..Self::INVALID_FIELD_IN_CDB }
    }

    /// INVALID FIELD IN PARAMETER LIST, pointing at the byte at `offset`.
    pub(crate) fn invalid_parameter(offset: usize) -> Self {
        let [high, low] = (offset as u16).to_be_bytes();
        Self { key_specific: [POINTER_VALID, high, low], ..Self::INVALID_FIELD_IN_PARAMETER_LIST }
    }
}

impl fmt::Display for Sense {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}/{:02X}/{:02X}", self.key, self.asc, self.ascq)
    }
}

/// Reads sense from traces and fault rules.
#[cfg(feature = "backend")]
impl Sense {
    /// Whether fixed-format sense data is about an earlier command.
    pub(crate) fn is_deferred_in(data: &[u8]) -> bool {
        data.first().is_some_and(|code| code & !INFORMATION_VALID == DEFERRED_ERROR)
    }

    /// Reads what `Display` writes.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let part = |part: &str| u8::from_str_radix(part.trim().trim_start_matches("0x"), 16).ok();
        match text.split('/').map(part).collect::<Option<Vec<u8>>>()?[..] {
            [key @ ..=Self::MAX_KEY, asc, ascq] => Some(Self::new(key, asc, ascq)),
            _ => None,
        }
    }
}
