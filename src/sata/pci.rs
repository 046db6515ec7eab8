//! PCI configuration space (AHCI 1.3.1, section 2).

pub(super) const LEN: usize = 256;
/// cloud-hypervisor passes on a guest's access to PCI Express's larger space, and hangs on an error.
pub(super) const EXTENDED_LEN: usize = 4096;
/// The size of the registers' BAR, which has room for 32 ports.
pub(super) const ABAR_LEN: u32 = 8 << 10;

const IDS: usize = 0x00;
const COMMAND: usize = 0x04;
const STATUS: usize = 0x06;
const CLASS: usize = 0x08;
const CACHE_LINE_SIZE: usize = 0x0c;
const ABAR: usize = 0x24;
const SUBSYSTEM: usize = 0x2c;
const CAPABILITIES: usize = 0x34;
const INTERRUPT: usize = 0x3c;
const POWER_MANAGEMENT: usize = 0x40;
const MSI: usize = 0x50;

const MEMORY_SPACE: u32 = 1 << 1;
const BUS_MASTER: u32 = 1 << 2;
const INTERRUPT_DISABLE: u32 = 1 << 10;
const INTERRUPT_STATUS: u8 = 1 << 3;
const HAS_CAPABILITIES: u32 = 1 << 20;

/// QEMU's own devices with no assigned number use this vendor's. Drivers go by the class.
const VENDOR_AND_DEVICE: u32 = 0x0cd0_1234;
/// Mass storage, Serial ATA, AHCI 1.0, and revision 1.
const CLASS_AND_REVISION: u32 = 0x0106_0101;
const PIN_A: u32 = 1 << 8;
/// Version 3, and then the next capability.
const POWER_MANAGEMENT_HEADER: u32 = 3 << 16 | (MSI as u32) << 8 | 0x01;
const NO_SOFT_RESET: u32 = 1 << 3;
const POWER_STATE: u32 = 0b11;
/// One vector, with an address of 64 bits.
const MSI_HEADER: u32 = 1 << 23 | 0x05;
const MSI_ENABLE: u32 = 1 << 16;

/// Each register's offset, its value after a reset, and the bits that can be written.
const REGISTERS: &[(usize, u32, u32)] = &[
    (IDS, VENDOR_AND_DEVICE, 0),
    (COMMAND, HAS_CAPABILITIES, MEMORY_SPACE | BUS_MASTER | INTERRUPT_DISABLE),
    (CLASS, CLASS_AND_REVISION, 0),
    (CACHE_LINE_SIZE, 0, u8::MAX as u32),
    (ABAR, 0, !(ABAR_LEN - 1)),
    (SUBSYSTEM, VENDOR_AND_DEVICE, 0),
    (CAPABILITIES, POWER_MANAGEMENT as u32, 0),
    (INTERRUPT, PIN_A, u8::MAX as u32),
    (POWER_MANAGEMENT, POWER_MANAGEMENT_HEADER, 0),
    (POWER_MANAGEMENT + 4, NO_SOFT_RESET, POWER_STATE),
    (MSI, MSI_HEADER, MSI_ENABLE),
    // The message's address, and its data.
    (MSI + 4, 0, !0b11),
    (MSI + 8, 0, u32::MAX),
    (MSI + 12, 0, u16::MAX as u32),
];

pub(super) struct ConfigSpace {
    bytes: [u8; LEN],
    writable: [u8; LEN],
}

impl ConfigSpace {
    pub(super) fn new() -> Self {
        let mut space = Self { bytes: [0; LEN], writable: [0; LEN] };
        for &(offset, value, writable) in REGISTERS {
            space.bytes[offset..][..size_of::<u32>()].copy_from_slice(&value.to_le_bytes());
            space.writable[offset..][..size_of::<u32>()].copy_from_slice(&writable.to_le_bytes());
        }
        space
    }

    /// All beyond [`LEN`] reads as zero, and ignores writes.
    pub(super) fn read(&mut self, offset: usize, bytes: &mut [u8], has_interrupt: bool) {
        self.bytes[STATUS] &= !INTERRUPT_STATUS;
        self.bytes[STATUS] |= if has_interrupt { INTERRUPT_STATUS } else { 0 };
        for (at, byte) in (offset..).zip(bytes) {
            *byte = self.bytes.get(at).copied().unwrap_or(0);
        }
    }

    pub(super) fn write(&mut self, offset: usize, bytes: &[u8]) {
        for (at, byte) in (offset..LEN).zip(bytes) {
            self.bytes[at] = self.bytes[at] & !self.writable[at] | byte & self.writable[at];
        }
    }

    fn has_command(&self, bit: u32) -> bool {
        u32::from(u16::from_le_bytes([self.bytes[COMMAND], self.bytes[COMMAND + 1]])) & bit != 0
    }

    pub(super) fn is_bus_master(&self) -> bool {
        self.has_command(BUS_MASTER)
    }

    pub(super) fn allows_intx(&self) -> bool {
        !self.has_command(INTERRUPT_DISABLE)
    }
}
