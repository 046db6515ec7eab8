//! The offsets and bits of a port's registers (AHCI 1.3.1, 3.3).

pub(super) const LIST_BASE: usize = 0x00;
pub(super) const LIST_BASE_UPPER: usize = 0x04;
pub(super) const FIS_BASE: usize = 0x08;
pub(super) const FIS_BASE_UPPER: usize = 0x0c;
pub(super) const INTERRUPT_STATUS: usize = 0x10;
pub(super) const INTERRUPT_ENABLE: usize = 0x14;
pub(super) const COMMAND: usize = 0x18;
pub(super) const TASK_FILE: usize = 0x20;
pub(super) const SIGNATURE: usize = 0x24;
pub(super) const SATA_STATUS: usize = 0x28;
pub(super) const SATA_CONTROL: usize = 0x2c;
pub(super) const SATA_ERROR: usize = 0x30;
pub(super) const SATA_ACTIVE: usize = 0x34;
pub(super) const COMMAND_ISSUE: usize = 0x38;

pub(super) const LIST_ALIGNMENT: u32 = 1024;
pub(super) const FIS_ALIGNMENT: u32 = 256;

/// PxIS and PxIE
pub(super) mod interrupt {
    pub(crate) const REGISTER_FIS: u32 = 1 << 0;
    pub(crate) const PIO_SETUP_FIS: u32 = 1 << 1;
    pub(crate) const DESCRIPTOR_PROCESSED: u32 = 1 << 5;
    pub(crate) const CONNECT_CHANGE: u32 = 1 << 6;
    pub(crate) const PHY_READY_CHANGE: u32 = 1 << 22;
    pub(crate) const OVERFLOW: u32 = 1 << 24;
    pub(crate) const INTERFACE_FATAL_ERROR: u32 = 1 << 27;
    pub(crate) const HOST_BUS_FATAL_ERROR: u32 = 1 << 29;
    pub(crate) const TASK_FILE_ERROR: u32 = 1 << 30;
    /// The bits of PxIE that can be set, with no cold presence detection and no mechanical switch.
    pub(crate) const ALL: u32 = 0x7dc0_007f;
}

/// PxCMD
pub(super) mod command {
    pub(crate) const START: u32 = 1 << 0;
    /// Spin-up and power-on, which cannot be turned off, and hot-plug.
    pub(crate) const ALWAYS: u32 = 1 << 1 | 1 << 2 | 1 << 18;
    pub(crate) const LIST_OVERRIDE: u32 = 1 << 3;
    pub(crate) const FIS_RECEIVE_ENABLE: u32 = 1 << 4;
    pub(crate) const CURRENT_SLOT_SHIFT: u32 = 8;
    pub(crate) const FIS_RECEIVE_RUNNING: u32 = 1 << 14;
    pub(crate) const LIST_RUNNING: u32 = 1 << 15;
    /// These two only control an activity light.
    pub(crate) const ATAPI_AND_LED: u32 = 1 << 24 | 1 << 25;
}
