//! What a port has received from its device: the task file, the signature, and the frames that it
//! posts to guest memory (AHCI 1.3.1, 4.2.1).

use vm_memory::{Bytes, GuestAddress};
use zerocopy::IntoBytes;

use super::command_list::BusError;
use crate::sata::dma::GuestRam;
use crate::sata::fis::{DeviceFis, status};

const PIO_SETUP_OFFSET: u64 = 0x20;
const REGISTER_OFFSET: u64 = 0x40;
const STATUS_WITH_NO_DEVICE: u8 = 0x7f;

pub(super) struct Receiver {
    status: u8,
    error: u8,
    signature: Option<u32>,
    /// The latest frame of each kind, until it has been posted.
    pio_setup: Option<DeviceFis>,
    register: Option<DeviceFis>,
}

impl Receiver {
    /// As after a reset of the link.
    pub(super) fn new() -> Self {
        let status = STATUS_WITH_NO_DEVICE;
        Self { status, error: 0, signature: None, pio_setup: None, register: None }
    }

    pub(super) fn task_file(&self) -> u32 {
        u16::from_le_bytes([self.status, self.error]).into()
    }

    pub(super) fn signature(&self) -> u32 {
        self.signature.unwrap_or(u32::MAX)
    }

    pub(super) fn is_busy(&self) -> bool {
        self.status & (status::BUSY | status::DATA_REQUEST) != 0
    }

    pub(super) fn has_error(&self) -> bool {
        self.status & status::ERROR != 0
    }

    pub(super) fn set_busy(&mut self) {
        self.status = status::BUSY;
    }

    pub(super) fn clear_busy(&mut self) {
        self.status &= !(status::BUSY | status::DATA_REQUEST);
    }

    /// The next Register FIS will be a signature.
    pub(super) fn expect_signature(&mut self) {
        self.signature = None;
    }

    pub(super) fn receive(&mut self, frame: DeviceFis) {
        (self.status, self.error) = (frame.final_status(), frame.error);
        if frame.is_pio_setup() {
            self.pio_setup = Some(frame);
        } else {
            self.signature.get_or_insert(frame.signature());
            self.register = Some(frame);
        }
    }

    pub(super) fn post(&mut self, memory: &GuestRam, base: u64) -> Result<(), BusError> {
        let frames =
            [(self.pio_setup.take(), PIO_SETUP_OFFSET), (self.register.take(), REGISTER_OFFSET)];
        for (frame, offset) in frames {
            let write = |frame: DeviceFis| {
                memory.write_slice(frame.as_bytes(), GuestAddress(base + offset))
            };
            let result = frame.map_or(Ok(()), write);
            result.map_err(|_| BusError("the received FIS area lies outside guest memory"))?;
        }
        Ok(())
    }
}
