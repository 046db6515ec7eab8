//! A port's serial link: the SStatus, SControl and SError registers (AHCI 1.3.1, 3.3.10 to 3.3.12).

use super::registers::interrupt;

const DETECTION: u32 = 0xf;
const RESETTING: u32 = 1;
const OFFLINE: u32 = 4;
/// Detection, the speed limit, and the power states that are allowed.
const CONTROL_FIELDS: u32 = 0xfff;
/// Active, at 1.5 Gb/s, and communicating with a device.
const ESTABLISHED: u32 = 0x113;

const PHY_READY_CHANGED: u32 = 1 << 16;
const EXCHANGED: u32 = 1 << 26;

#[derive(Default)]
pub(super) struct Link {
    control: u32,
    errors: u32,
    is_up: bool,
}

impl Link {
    pub(super) fn is_up(&self) -> bool {
        self.is_up
    }

    /// Whether the driver lets the link come up.
    pub(super) fn is_enabled(&self) -> bool {
        ![RESETTING, OFFLINE].contains(&(self.control & DETECTION))
    }

    pub(super) fn set_up(&mut self, is_up: bool) {
        self.is_up = is_up;
        self.errors |= if is_up { PHY_READY_CHANGED | EXCHANGED } else { PHY_READY_CHANGED };
    }

    pub(super) fn status(&self) -> u32 {
        match self.control & DETECTION {
            OFFLINE => OFFLINE,
            _ if self.is_up => ESTABLISHED,
            _ => 0,
        }
    }

    pub(super) fn control(&self) -> u32 {
        self.control
    }

    pub(super) fn set_control(&mut self, control: u32) {
        self.control = control & CONTROL_FIELDS;
    }

    pub(super) fn errors(&self) -> u32 {
        self.errors
    }

    pub(super) fn clear_errors(&mut self, bits: u32) {
        self.errors &= !bits;
    }

    /// The bits of PxIS that reflect SError, and are cleared there.
    pub(super) fn interrupts(&self) -> u32 {
        let reflect = |error: u32, bit: u32| if self.errors & error == 0 { 0 } else { bit };
        reflect(EXCHANGED, interrupt::CONNECT_CHANGE)
            | reflect(PHY_READY_CHANGED, interrupt::PHY_READY_CHANGE)
    }
}
