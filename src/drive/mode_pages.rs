//! Mode pages (MMC-2 7.1): their layouts, and the values that the host may change.

use serde::{Deserialize, Serialize};

use super::capabilities::capabilities;
use super::mixer::{Mixer, Port};
use super::power::Timer;
use super::shape::BlockLen;
use super::write_parameters::WriteParameters;
use super::{Drive, Feature};
use crate::disc::FRAMES_PER_SECOND;
use crate::scsi::{Field, Reply, Sense, flags};

/// The page code and the page length.
pub(super) const PAGE_HEADER_LEN: usize = 2;

/// Everything that MODE SELECT can change.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct ModeValues {
    pub(super) error_recovery: u8,
    pub(super) read_retries: u8,
    pub(super) block_len: BlockLen,
    /// A play command ends as soon as play begins.
    pub(super) immediate_play: bool,
    pub(super) stop_on_track_crossing: bool,
    pub(super) mixer: Mixer,
    pub(super) write: WriteParameters,
    pub(super) idle: Timer,
    pub(super) standby: Timer,
    pub(super) is_write_protected: bool,
    /// The drive is not ready, whatever it holds.
    pub(super) is_disabled: bool,
}

impl Default for ModeValues {
    fn default() -> Self {
        Self {
            error_recovery: 0,
            read_retries: 5,
            block_len: BlockLen::STANDARD,
            immediate_play: true,
            stop_on_track_crossing: false,
            mixer: Mixer::UNCHANGED,
            write: WriteParameters::default(),
            idle: Timer::default(),
            standby: Timer::default(),
            is_write_protected: false,
            is_disabled: false,
        }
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
    WriteParameters = 0x05,
    AudioControl = 0x0e,
    PowerCondition = 0x1a,
    TimeOutAndProtect = 0x1d,
    Capabilities = 0x2a,
}

pub(super) const TRANSFER_BLOCK: u8 = 1 << 5;
pub(super) const READ_CONTINUOUS: u8 = 1 << 4;
pub(super) const POST_ERROR: u8 = 1 << 2;
pub(super) const DISABLE_TRANSFER_ON_ERROR: u8 = 1 << 1;
pub(super) const DISABLE_CORRECTION: u8 = 1 << 0;
const ERROR_RECOVERY_BYTE: usize = 2;
const READ_RETRIES_BYTE: usize = 3;

const IMMEDIATE: u8 = 1 << 2;
const STOP_ON_TRACK_CROSSING: u8 = 1 << 1;
const ALL_CHANNELS: u8 = 0x0f;
const PLAY_FLAGS_BYTE: usize = 2;
const PORT_BYTES: [usize; 2] = [8, 10];

const IDLE_IS_ON: Field = Field::bit(3, 1);
const STANDBY_IS_ON: Field = Field::bit(3, 0);
const IDLE_TIMER: Field = Field::bytes(4, 7);
const STANDBY_TIMER: Field = Field::bytes(8, 11);

const DISABLE: Field = Field::bit(4, 1);
const WRITE_PROTECT: Field = Field::bit(4, 0);
/// How long a host should wait for a command of each group, in seconds.
const MINIMUM_TIME_OUTS: [u16; 2] = [30, 600];

impl Page {
    /// The drive's pages, in the order of their codes.
    pub(super) fn all(drive: &Drive) -> impl Iterator<Item = Self> {
        let pages = [
            (Self::ErrorRecovery, Feature::Core),
            (Self::WriteParameters, Feature::Incremental),
            (Self::AudioControl, Feature::AudioPlay),
            (Self::PowerCondition, Feature::PowerManagement),
            (Self::TimeOutAndProtect, Feature::TimeOut),
            (Self::Capabilities, Feature::Core),
        ];
        pages
            .into_iter()
            .filter(|&(_, feature)| drive.config.model.offers(feature))
            .map(|(page, _)| page)
    }

    pub(super) fn with_code(drive: &Drive, code: u8) -> Option<Self> {
        Self::all(drive).find(|&page| page as u8 == code)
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
                immediate_play: true,
                stop_on_track_crossing: true,
                mixer: Mixer([Port { channels: ALL_CHANNELS, volume: u8::MAX }; 2]),
                write: WriteParameters::changeable(),
                idle: Timer { is_on: true, tenths: u32::MAX },
                standby: Timer { is_on: true, tenths: u32::MAX },
                is_write_protected: true,
                is_disabled: true,
                ..ModeValues::default()
            },
        };
        let body = match self {
            Self::ErrorRecovery => {
                let reserved = if drive.config.model.follows_draft { 4 } else { 8 };
                Reply::new().u8(values.error_recovery).u8(values.read_retries).zeros(reserved)
            }
            Self::WriteParameters => values.write.body(),
            Self::AudioControl => audio_control(&values, view),
            Self::PowerCondition => {
                let ModeValues { idle, standby, .. } = values;
                let switches =
                    flags([(IDLE_IS_ON.mask(), idle.is_on), (STANDBY_IS_ON.mask(), standby.is_on)]);
                Reply::new().zeros(1).u8(switches).u32(idle.tenths).u32(standby.tenths)
            }
            Self::TimeOutAndProtect => {
                let switches = flags([
                    (DISABLE.mask(), values.is_disabled),
                    (WRITE_PROTECT.mask(), values.is_write_protected),
                ]);
                let [group_1, group_2] =
                    if view == View::Changeable { [0; 2] } else { MINIMUM_TIME_OUTS };
                Reply::new().zeros(2).u8(switches).zeros(1).u16(group_1).u16(group_2)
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
        let changes_fixed_bits = |&at: &usize| {
            (bytes[at] ^ current[at]) & !changeable[at] != 0 && !self.ignores(drive, at)
        };
        if let Some(at) = (PAGE_HEADER_LEN..bytes.len()).find(changes_fixed_bits) {
            return Err(Sense::invalid_parameter(offset + at));
        }

        match self {
            Self::ErrorRecovery if !is_legal_error_recovery(bytes[ERROR_RECOVERY_BYTE]) => {
                return Err(Sense::invalid_parameter(offset + ERROR_RECOVERY_BYTE));
            }
            Self::ErrorRecovery => {
                values.error_recovery = bytes[ERROR_RECOVERY_BYTE];
                values.read_retries = bytes[READ_RETRIES_BYTE];
            }
            Self::AudioControl => {
                values.immediate_play = bytes[PLAY_FLAGS_BYTE] & IMMEDIATE != 0;
                values.stop_on_track_crossing =
                    bytes[PLAY_FLAGS_BYTE] & STOP_ON_TRACK_CROSSING != 0;
                values.mixer =
                    Mixer(PORT_BYTES.map(|at| Port { channels: bytes[at], volume: bytes[at + 1] }));
            }
            Self::WriteParameters => {
                values.write = WriteParameters::decode(bytes)
                    .map_err(|field| field.invalid_in_list(offset))?;
            }
            Self::PowerCondition => {
                let timer = |switch: Field, time: Field| Timer {
                    is_on: switch.of(bytes) != 0,
                    tenths: time.of(bytes) as u32,
                };
                values.idle = timer(IDLE_IS_ON, IDLE_TIMER);
                values.standby = timer(STANDBY_IS_ON, STANDBY_TIMER);
            }
            Self::TimeOutAndProtect => {
                values.is_disabled |= DISABLE.of(bytes) != 0;
                values.is_write_protected = WRITE_PROTECT.of(bytes) != 0;
            }
            Self::Capabilities => {}
        }
        Ok(())
    }

    /// Players build page 0Eh from nothing, with anything in its obsolete rate and in the two
    /// ports that the drive lacks.
    fn ignores(self, drive: &Drive, byte: usize) -> bool {
        self == Self::AudioControl
            && matches!(byte, 5..=7 | 12..)
            && !drive.config.model.follows_draft
    }
}

fn audio_control(values: &ModeValues, view: View) -> Reply {
    let [left, right] = values.mixer.0;
    Reply::new()
        .u8(flags([
            (IMMEDIATE, values.immediate_play),
            (STOP_ON_TRACK_CROSSING, values.stop_on_track_crossing),
        ]))
        .zeros(3)
        .u16(if view == View::Changeable { 0 } else { FRAMES_PER_SECOND as u16 })
        .bytes(&[left.channels, left.volume, right.channels, right.volume])
        .zeros(4)
}

/// MMC-2 table 246: stopping at a recovered error needs PER, and contradicts RC.
fn is_legal_error_recovery(bits: u8) -> bool {
    bits & DISABLE_TRANSFER_ON_ERROR == 0 || bits & (POST_ERROR | READ_CONTINUOUS) == POST_ERROR
}
