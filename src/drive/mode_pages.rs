//! Mode pages (MMC-2 7.1): their layouts, and the values that the host may change.

use super::Drive;
use super::features::{CHANGES_SIDES, Feature, REPORTS_DISC_PRESENT, loading_mechanism};
use crate::scsi::{Reply, Sense, flags};

/// The page code and the page length.
pub(super) const PAGE_HEADER_LEN: usize = 2;

/// Everything that MODE SELECT can change.
#[derive(Clone, Copy, Debug)]
pub(super) struct ModeValues {
    error_recovery: u8,
    read_retries: u8,
}

impl Default for ModeValues {
    fn default() -> Self {
        Self { error_recovery: 0, read_retries: 5 }
    }
}

/// Which values of a page MODE SENSE asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum View {
    Current,
    Changeable,
    Default,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Page {
    ErrorRecovery = 0x01,
    Capabilities = 0x2a,
}

const TRANSFER_BLOCK: u8 = 1 << 5;
const READ_CONTINUOUS: u8 = 1 << 4;
const POST_ERROR: u8 = 1 << 2;
const DISABLE_TRANSFER_ON_ERROR: u8 = 1 << 1;
const DISABLE_CORRECTION: u8 = 1 << 0;
const ERROR_RECOVERY_BYTE: usize = 2;
const READ_RETRIES_BYTE: usize = 3;

impl Page {
    /// In the order of their codes.
    pub(super) const ALL: [Self; 2] = [Self::ErrorRecovery, Self::Capabilities];

    pub(super) fn with_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|&page| page as u8 == code)
    }

    pub(super) fn encode(self, drive: &Drive, view: View) -> Reply {
        let values = match view {
            View::Current => drive.mode,
            View::Default => ModeValues::default(),
            View::Changeable => ModeValues {
                error_recovery: TRANSFER_BLOCK
                    | READ_CONTINUOUS
                    | POST_ERROR
                    | DISABLE_TRANSFER_ON_ERROR
                    | DISABLE_CORRECTION,
                read_retries: u8::MAX,
            },
        };
        let body = match self {
            Self::ErrorRecovery => {
                Reply::new().u8(values.error_recovery).u8(values.read_retries).zeros(8)
            }
            Self::Capabilities => capabilities(drive, view),
        };
        Reply::new().u8(self as u8).sized_u8(body)
    }

    /// Takes the page in `bytes`, which lies at `offset` of a parameter list, into `values`.
    pub(super) fn decode(
        self,
        drive: &Drive,
        bytes: &[u8],
        offset: usize,
        values: &mut ModeValues,
    ) -> Result<(), Sense> {
        let current = self.encode(drive, View::Current).into_bytes();
        let changeable = self.encode(drive, View::Changeable).into_bytes();
        if bytes.len() != current.len() {
            return Err(Sense::invalid_parameter(offset + 1));
        }
        let changes_fixed_bits = |&at: &usize| (bytes[at] ^ current[at]) & !changeable[at] != 0;
        if let Some(at) = (PAGE_HEADER_LEN..bytes.len()).find(changes_fixed_bits) {
            return Err(Sense::invalid_parameter(offset + at));
        }

        if self == Self::ErrorRecovery {
            if !is_legal_error_recovery(bytes[ERROR_RECOVERY_BYTE]) {
                return Err(Sense::invalid_parameter(offset + ERROR_RECOVERY_BYTE));
            }
            values.error_recovery = bytes[ERROR_RECOVERY_BYTE];
            values.read_retries = bytes[READ_RETRIES_BYTE];
        }
        Ok(())
    }
}

/// MMC-2 table 246: stopping at a recovered error needs PER, and contradicts RC.
fn is_legal_error_recovery(bits: u8) -> bool {
    bits & DISABLE_TRANSFER_ON_ERROR == 0 || bits & (POST_ERROR | READ_CONTINUOUS) == POST_ERROR
}

/// The body of page 2Ah, in the layout of MMC-3.
fn capabilities(drive: &Drive, view: View) -> Reply {
    const BODY_LEN: usize = 0x1e;
    const READS_CD_R_RW_AND_METHOD_2: u8 = 0b111;
    const READS_DVD_ROM: u8 = 1 << 3;
    const LOCK_STATE: u8 = 1 << 1;
    const SELECTS_SLOTS: u8 = 1 << 3;
    const COPY_MANAGEMENT_REVISION: u16 = 1;

    let mechanism = &drive.mechanism;
    let (is_locked, speed) = match view {
        View::Current => (mechanism.is_prevented(mechanism.current), drive.speed()),
        View::Default => (false, drive.max_speed()),
        View::Changeable => return Reply::new().zeros(BODY_LEN),
    };
    let reads_dvd = drive.model.offers(Feature::DvdRead);
    let readable_media = flags([
        (READS_CD_R_RW_AND_METHOD_2, drive.model.offers(Feature::MultiRead)),
        (READS_DVD_ROM, reads_dvd),
    ]);
    Reply::new()
        .u8(readable_media)
        .zeros(3) // writing, audio and sub-channel
        .u8(loading_mechanism(drive) | flags([(LOCK_STATE, is_locked)]))
        .u8(flags([
            (CHANGES_SIDES, mechanism.is_two_sided()),
            (SELECTS_SLOTS, mechanism.selects_slots()),
            (REPORTS_DISC_PRESENT, drive.model.offers(Feature::Changer)),
        ]))
        .u16(drive.max_speed())
        .zeros(4) // volume levels and buffer size
        .u16(speed)
        .zeros(6) // digital output and write speeds
        .u16(if reads_dvd { COPY_MANAGEMENT_REVISION } else { 0 })
        .zeros_up_to(BODY_LEN)
}
