//! The frames that pass between a port and its device (Serial ATA 3.1, 10.3), and the ATA registers
//! that they carry.

use zerocopy::little_endian::U16;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

const REGISTER_TO_DEVICE: u8 = 0x27;
const REGISTER_TO_HOST: u8 = 0x34;
const PIO_SETUP: u8 = 0x5f;

const IS_COMMAND: u8 = 1 << 7;
const INTERRUPT: u8 = 1 << 6;
const TO_HOST: u8 = 1 << 5;
const SOFTWARE_RESET: u8 = 1 << 2;

pub(super) mod status {
    pub(crate) const ERROR: u8 = 1 << 0;
    pub(crate) const DATA_REQUEST: u8 = 1 << 3;
    /// DRDY, and the bit that older drivers know as DSC.
    pub(crate) const READY: u8 = 0x50;
    pub(crate) const BUSY: u8 = 1 << 7;
}

/// The Register Host to Device FIS.
#[derive(Clone, Copy, FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct HostFis {
    kind: u8,
    flags: u8,
    pub(super) command: u8,
    pub(super) features: u8,
    _lba_low: u8,
    /// LBA mid and high, as the PACKET command uses them.
    pub(super) byte_count_limit: U16,
    _device_to_features_high: [u8; 5],
    pub(super) count: u8,
    _count_high_and_icc: [u8; 2],
    control: u8,
    _reserved: [u8; 4],
}

/// What a [`HostFis`] asks for.
pub(super) enum HostRequest {
    Command,
    /// The Device Control register has been written, with or without SRST.
    Control {
        resets: bool,
    },
}

impl HostFis {
    /// `None` for a frame of another type.
    pub(super) fn request(&self) -> Option<HostRequest> {
        (self.kind == REGISTER_TO_DEVICE).then_some(match self.flags & IS_COMMAND {
            0 => HostRequest::Control { resets: self.control & SOFTWARE_RESET != 0 },
            _ => HostRequest::Command,
        })
    }
}

/// The registers that a device reports.
#[derive(Clone, Copy, Default)]
pub(super) struct TaskFile {
    pub(super) status: u8,
    pub(super) error: u8,
    /// For a packet, this is the interrupt reason.
    pub(super) count: u8,
    pub(super) lba: [u8; 3],
}

/// The Register Device to Host FIS, and the PIO Setup FIS, which has two more fields.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct DeviceFis {
    kind: u8,
    flags: u8,
    pub(super) status: u8,
    pub(super) error: u8,
    lba: [u8; 3],
    _device_to_reserved: [u8; 5],
    count: u8,
    _count_high_and_reserved: [u8; 2],
    ending_status: u8,
    transfer_count: U16,
    _reserved: [u8; 2],
}

impl DeviceFis {
    pub(super) fn register(registers: TaskFile, interrupts: bool) -> Self {
        let TaskFile { status, error, count, lba } = registers;
        let flags = if interrupts { INTERRUPT } else { 0 };
        Self { kind: REGISTER_TO_HOST, flags, status, error, lba, count, ..Self::new_zeroed() }
    }

    /// Announces a block of `len` bytes, after which the status will be `ending_status`.
    pub(super) fn pio_setup(self, is_to_host: bool, len: u16, ending_status: u8) -> Self {
        let flags = self.flags | if is_to_host { TO_HOST } else { 0 };
        Self { kind: PIO_SETUP, flags, ending_status, transfer_count: len.into(), ..self }
    }

    pub(super) fn is_pio_setup(&self) -> bool {
        self.kind == PIO_SETUP
    }

    pub(super) fn interrupts(&self) -> bool {
        self.flags & INTERRUPT != 0
    }

    /// The status once any data of this frame has been moved.
    pub(super) fn final_status(&self) -> u8 {
        if self.is_pio_setup() { self.ending_status } else { self.status }
    }

    /// As PxSIG shows it.
    pub(super) fn signature(&self) -> u32 {
        let [low, mid, high] = self.lba;
        u32::from_le_bytes([self.count, low, mid, high])
    }
}
