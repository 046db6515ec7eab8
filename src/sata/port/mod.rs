//! A port of the HBA (AHCI 1.3.1, 3.3 and 5.3). It connects its registers, its command list and the
//! device on its link.

mod command_list;
mod engine;
mod execution;
mod link;
mod receiver;
mod registers;

use super::atapi::Device;
use crate::target::UntaggedTarget;
pub(crate) use command_list::ScatterList;
use engine::Engine;
use link::Link;
use receiver::Receiver;
use registers::*;

type Target = UntaggedTarget<ScatterList>;

/// A write to one register.
#[derive(Clone, Copy)]
pub(super) struct Write {
    /// The register's value, with the bytes that were written.
    pub(super) value: u32,
    /// The bits that were written as one, for a register in which that sets or clears a bit.
    pub(super) ones: u32,
    pub(super) is_bus_master: bool,
}

pub(super) struct Port {
    number: u8,
    /// The four registers that hold the addresses of the command list and of the received FISes.
    bases: [u32; 4],
    /// The bits of PxCMD that only the driver changes, but for ST.
    command: u32,
    interrupt_status: u32,
    interrupt_enable: u32,
    /// The interrupts that were pending when the HBA last looked.
    reported_interrupts: u32,
    link: Link,
    receiver: Receiver,
    engine: Engine,
    device: Device,
}

impl Port {
    pub(super) fn new(number: u8, target: &Target) -> Self {
        let mut port = Self {
            number,
            bases: [0; 4],
            command: 0,
            interrupt_status: 0,
            interrupt_enable: 0,
            reported_interrupts: 0,
            link: Link::default(),
            receiver: Receiver::new(),
            engine: Engine::default(),
            device: Device::new(number),
        };
        if target.bus().target(number).is_some() {
            port.connect();
        }
        port
    }

    /// A reset of the HBA resets every link, and keeps only the addresses (10.4.3).
    pub(super) fn reset(&mut self, target: &mut Target) {
        self.device.reset_link(target);
        *self = Self { bases: self.bases, ..Self::new(self.number, target) };
    }

    fn connect(&mut self) {
        self.link.set_up(true);
        self.receiver.receive(Device::signature());
    }

    /// Follows the plugging of a drive, and the driver's control of the link.
    fn update_link(&mut self, target: &mut Target) {
        let may_be_up = self.link.is_enabled() && target.bus().target(self.number).is_some();
        match (self.link.is_up(), may_be_up) {
            (false, true) => self.connect(),
            (true, false) => {
                self.link.set_up(false);
                self.device.reset_link(target);
                self.receiver = Receiver::new();
                if self.engine.running().is_some() {
                    self.engine.halt();
                }
            }
            _ => {}
        }
    }

    fn base(&self, register: usize) -> u64 {
        let [low, high] = [0, 1].map(|half| self.bases[register / size_of::<u32>() + half]);
        u64::from(high) << u32::BITS | u64::from(low)
    }

    fn is_receiving(&self) -> bool {
        self.command & command::FIS_RECEIVE_ENABLE != 0
    }

    fn pending_interrupts(&self) -> u32 {
        self.read(INTERRUPT_STATUS) & self.interrupt_enable
    }

    pub(super) fn is_interrupting(&self) -> bool {
        self.pending_interrupts() != 0
    }

    pub(super) fn take_has_new_interrupt(&mut self) -> bool {
        let pending = self.pending_interrupts();
        pending & !std::mem::replace(&mut self.reported_interrupts, pending) != 0
    }

    pub(super) fn read(&self, offset: usize) -> u32 {
        let bits_if = |holds: bool, bits: u32| if holds { bits } else { 0 };
        match offset {
            LIST_BASE..=FIS_BASE_UPPER => self.bases[offset / size_of::<u32>()],
            INTERRUPT_STATUS => self.interrupt_status | self.link.interrupts(),
            INTERRUPT_ENABLE => self.interrupt_enable,
            COMMAND => {
                self.command
                    | command::ALWAYS
                    | bits_if(self.engine.is_started(), command::START | command::LIST_RUNNING)
                    | bits_if(self.is_receiving(), command::FIS_RECEIVE_RUNNING)
                    | self.engine.slot() << command::CURRENT_SLOT_SHIFT
            }
            TASK_FILE => self.receiver.task_file(),
            SIGNATURE => self.receiver.signature(),
            SATA_STATUS => self.link.status(),
            SATA_CONTROL => self.link.control(),
            SATA_ERROR => self.link.errors(),
            COMMAND_ISSUE => self.engine.issued(),
            _ => 0,
        }
    }

    pub(super) fn write(&mut self, offset: usize, write: Write, target: &mut Target) {
        let mistake = match offset {
            LIST_BASE | LIST_BASE_UPPER | FIS_BASE | FIS_BASE_UPPER => {
                self.set_base(offset, write.value)
            }
            COMMAND => self.set_command(write.value, target),
            SATA_CONTROL => self.set_link_control(write.value, target),
            COMMAND_ISSUE if write.ones != 0 => self.issue(write),
            SATA_ACTIVE if write.ones != 0 => {
                Some("PxSACT is set, and there are no queued commands")
            }
            _ => {
                match offset {
                    INTERRUPT_STATUS => self.interrupt_status &= !write.ones,
                    INTERRUPT_ENABLE => self.interrupt_enable = write.value & interrupt::ALL,
                    SATA_ERROR => self.link.clear_errors(write.ones),
                    _ => {}
                }
                None
            }
        };
        if let Some(mistake) = mistake {
            target.trace_mistake(Some(self.number), mistake);
        }
    }

    /// This and the other handlers of a write return the driver's mistake, if it has made one.
    fn set_base(&mut self, offset: usize, value: u32) -> Option<&'static str> {
        let (alignment, is_in_use) = match offset {
            LIST_BASE => (LIST_ALIGNMENT, self.engine.is_started()),
            LIST_BASE_UPPER => (1, self.engine.is_started()),
            FIS_BASE => (FIS_ALIGNMENT, self.is_receiving()),
            _ => (1, self.is_receiving()),
        };
        let old =
            std::mem::replace(&mut self.bases[offset / size_of::<u32>()], value & !(alignment - 1));
        match value.is_multiple_of(alignment) {
            false => Some("PxCLB or PxFB is not aligned"),
            true => {
                (is_in_use && old != value).then_some("PxCLB or PxFB is changed while it is in use")
            }
        }
    }

    fn set_command(&mut self, value: u32, target: &mut Target) -> Option<&'static str> {
        let (was_started, starts) = (self.engine.is_started(), value & command::START != 0);
        self.command = value & (command::FIS_RECEIVE_ENABLE | command::ATAPI_AND_LED);
        if value & command::LIST_OVERRIDE != 0 && !was_started {
            self.receiver.clear_busy();
        }
        if !starts {
            self.stop(target);
            return None;
        }
        self.engine.start();
        if !self.is_receiving() {
            Some("PxCMD.ST is set, and PxCMD.FRE is not")
        } else {
            (!was_started && self.link.is_up() && self.receiver.is_busy())
                .then_some("the port is started while its device is busy")
        }
    }

    /// The device of a command that is cut off stays busy until the driver resets it (6.2.2.1).
    fn stop(&mut self, target: &mut Target) {
        self.device.abort(target);
        self.engine = Engine::default();
    }

    fn set_link_control(&mut self, value: u32, target: &mut Target) -> Option<&'static str> {
        let was_enabled = self.link.is_enabled();
        self.link.set_control(value);
        let resets = was_enabled && !self.link.is_enabled();
        if resets && self.link.is_up() {
            target.trace(Some(self.number), "COMRESET", "");
        }
        self.update_link(target);
        (resets && self.engine.is_started()).then_some("the link is reset while PxCMD.ST is set")
    }

    fn issue(&mut self, write: Write) -> Option<&'static str> {
        if !self.engine.is_started() {
            return Some("a command is issued on a stopped port");
        }
        self.engine.issue(write.ones);
        if self.engine.is_halted() {
            Some("a command is issued after an error, and the port has not been restarted")
        } else {
            (!write.is_bus_master).then_some("a command is issued while PCI bus mastering is off")
        }
    }
}
