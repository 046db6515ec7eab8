//! The frames of a PACKET command (Serial ATA 3.1 11.9, and ATA8-ACS 7.23).

use super::{ABORTED, failure};
use crate::drive::Direction;
use crate::sata::fis::{DeviceFis, HostFis, TaskFile, status};
use crate::scsi::Sense;

pub(in crate::sata) const PACKET_LEN: usize = 12;

const USES_DMA: u8 = 1 << 0;

// The interrupt reason.
const COMMAND: u8 = 1 << 0;
const TO_HOST: u8 = 1 << 1;

/// The most that a Data FIS holds.
pub(super) const MAX_BLOCK_LEN: u16 = 8192;

/// How a packet's data moves.
#[derive(Clone, Copy)]
pub(super) enum Transfer {
    Dma,
    Pio { block_len: u16, is_to_host: bool },
}

impl Transfer {
    pub(super) fn of(fis: &HostFis, direction: Direction) -> Self {
        let block_len = match fis.byte_count_limit.get() {
            _ if fis.features & USES_DMA != 0 => return Self::Dma,
            // IDENTIFY PACKET DEVICE says so. NetBSD always sends 0, and other drivers for 64 KiB.
            0 | MAX_BLOCK_LEN.. => MAX_BLOCK_LEN,
            1 => 1,
            // Only the last block may have an odd length.
            limit => limit & !1,
        };
        Self::Pio { block_len, is_to_host: direction == Direction::In }
    }

    /// The PIO Setup FIS of the last block. It has overwritten those before it in the port's memory.
    pub(super) fn last_setup(self, transferred: usize) -> Option<DeviceFis> {
        let Self::Pio { block_len, is_to_host } = self else { return None };
        let len = (transferred.checked_sub(1)? % usize::from(block_len) + 1) as u16;
        let [low, high] = len.to_le_bytes();
        let registers = TaskFile {
            status: status::READY | status::DATA_REQUEST,
            error: 0,
            count: if is_to_host { TO_HOST } else { 0 },
            lba: [0, low, high],
        };
        Some(DeviceFis::register(registers, true).pio_setup(is_to_host, len, status::BUSY))
    }
}

/// The device asks for the packet. This raises no interrupt.
pub(super) fn request() -> DeviceFis {
    let status = status::READY | status::DATA_REQUEST;
    let registers = TaskFile { status, count: COMMAND, ..TaskFile::default() };
    DeviceFis::register(registers, false).pio_setup(false, PACKET_LEN as u16, status::BUSY)
}

/// The error register has the sense key in its high half. OpenBSD takes any error with ABRT for an
/// illegal request.
pub(super) fn result(sense: Option<Sense>) -> TaskFile {
    const ILLEGAL_REQUEST: u8 = 0x5;

    let registers = match sense.map(|sense| sense.code()) {
        None => super::success(),
        Some((key @ ILLEGAL_REQUEST, ..)) => failure(key << 4 | ABORTED),
        Some((key, ..)) => failure(key << 4),
    };
    TaskFile { count: COMMAND | TO_HOST, ..registers }
}
