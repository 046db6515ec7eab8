//! The host bus adapter: its own registers, and its ports (AHCI 1.3.1, 3.1).

use std::sync::Arc;

use super::dma::GuestRam;
use super::port::{Port, ScatterList, Write};
use crate::target::UntaggedTarget;

const CAPABILITIES: usize = 0x00;
const GLOBAL_CONTROL: usize = 0x04;
const INTERRUPT_STATUS: usize = 0x08;
const PORTS_IMPLEMENTED: usize = 0x0c;
const VERSION: usize = 0x10;
const FIRST_PORT: usize = 0x100;
const PORT_LEN: usize = 0x80;
const REGISTER_LEN: usize = size_of::<u32>();

const ABILITIES: u32 = {
    const SLOTS_32: u32 = 31 << 8;
    const MULTIPLE_DRQ_BLOCKS: u32 = 1 << 15;
    const AHCI_ONLY: u32 = 1 << 18;
    const GENERATION_1: u32 = 1 << 20;
    const COMMAND_LIST_OVERRIDE: u32 = 1 << 24;
    const ADDRESSES_64: u32 = 1 << 31;

    SLOTS_32 | MULTIPLE_DRQ_BLOCKS | AHCI_ONLY | GENERATION_1 | COMMAND_LIST_OVERRIDE | ADDRESSES_64
};
const VERSION_1_3_1: u32 = 0x0001_0301;

const RESET: u32 = 1 << 0;
const INTERRUPT_ENABLE: u32 = 1 << 1;
const AHCI_ENABLE: u32 = 1 << 31;

pub(super) struct Hba {
    target: UntaggedTarget<ScatterList>,
    ports: Vec<Port>,
    is_interrupt_enabled: bool,
    /// A bit for each port.
    interrupt_status: u32,
    /// An MSI is due (10.7.2.1).
    has_message: bool,
}

impl Hba {
    pub(super) fn new(target: UntaggedTarget<ScatterList>, ports: u8) -> Self {
        let ports = (0..ports).map(|number| Port::new(number, &target)).collect();
        Self { target, ports, is_interrupt_enabled: false, interrupt_status: 0, has_message: false }
    }

    pub(super) fn target(&mut self) -> &mut UntaggedTarget<ScatterList> {
        &mut self.target
    }

    /// 10.4.3
    pub(super) fn reset(&mut self) {
        self.target.trace(None, "HBA RESET", "");
        self.ports.iter_mut().for_each(|port| port.reset(&mut self.target));
        (self.is_interrupt_enabled, self.interrupt_status, self.has_message) = (false, 0, false);
    }

    pub(super) fn read(&self, offset: usize, bytes: &mut [u8]) {
        for (byte, at) in bytes.iter_mut().zip(offset..) {
            *byte = self.register(at - at % REGISTER_LEN).to_le_bytes()[at % REGISTER_LEN];
        }
    }

    fn register(&self, offset: usize) -> u32 {
        let ports = self.ports.len() as u32;
        match offset {
            CAPABILITIES => ABILITIES | (ports - 1),
            GLOBAL_CONTROL if self.is_interrupt_enabled => AHCI_ENABLE | INTERRUPT_ENABLE,
            GLOBAL_CONTROL => AHCI_ENABLE,
            INTERRUPT_STATUS => self.interrupt_status,
            PORTS_IMPLEMENTED => u32::MAX >> (u32::BITS - ports),
            VERSION => VERSION_1_3_1,
            FIRST_PORT.. => {
                let port = self.ports.get((offset - FIRST_PORT) / PORT_LEN);
                port.map_or(0, |port| port.read(offset % PORT_LEN))
            }
            _ => 0,
        }
    }

    /// A write to a part of a register leaves the rest as it is.
    pub(super) fn write(&mut self, offset: usize, bytes: &[u8], is_bus_master: bool) {
        let end = offset + bytes.len();
        for register in (offset - offset % REGISTER_LEN..end).step_by(REGISTER_LEN) {
            let (mut value, mut mask) = ([0; REGISTER_LEN], [0; REGISTER_LEN]);
            for at in offset.max(register)..end.min(register + REGISTER_LEN) {
                (value[at - register], mask[at - register]) = (bytes[at - offset], u8::MAX);
            }
            let ones = u32::from_le_bytes(value);
            let value = self.register(register) & !u32::from_le_bytes(mask) | ones;
            self.write_register(register, Write { value, ones, is_bus_master });
        }
    }

    fn write_register(&mut self, offset: usize, write: Write) {
        match offset {
            GLOBAL_CONTROL if write.ones & RESET != 0 => self.reset(),
            GLOBAL_CONTROL => {
                self.has_message |= !self.is_interrupt_enabled;
                self.is_interrupt_enabled = write.value & INTERRUPT_ENABLE != 0;
            }
            INTERRUPT_STATUS => {
                self.interrupt_status &= !write.ones;
                // The driver has dealt with what it has cleared. Anything else is signalled again.
                self.has_message = true;
            }
            FIRST_PORT.. => {
                if let Some(port) = self.ports.get_mut((offset - FIRST_PORT) / PORT_LEN) {
                    port.write(offset % PORT_LEN, write, &mut self.target);
                }
            }
            _ => {}
        }
    }

    /// Lets each port do what it can. `memory` is `None` while the HBA may not master the bus.
    pub(super) fn advance(&mut self, memory: Option<&Arc<GuestRam>>) {
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            while let Some(ended) = self.target.take_ended() {
                self.ports[usize::from(ended.unit)].end_packet(&ended, &mut self.target);
            }
            for port in &mut self.ports {
                has_moved |= port.advance(memory, &mut self.target);
            }
        }
        for (number, port) in self.ports.iter_mut().enumerate() {
            self.has_message |= port.take_has_new_interrupt();
            self.interrupt_status |= u32::from(port.is_interrupting()) << number;
        }
    }

    pub(super) fn is_interrupting(&self) -> bool {
        self.is_interrupt_enabled && self.interrupt_status != 0
    }

    pub(super) fn take_message(&mut self) -> bool {
        std::mem::take(&mut self.has_message) && self.is_interrupting()
    }
}
