//! The messages of vfio-user 0.1. The two sides share a host, so numbers are in its byte order.

use rustix::io::Errno;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::channel::Output;

/// The most data in a region access, which the version message announces.
pub(super) const MAX_DATA_LEN: usize = 4096;
/// A version message has the most, with its JSON.
pub(super) const MAX_MESSAGE_LEN: usize = 2 * MAX_DATA_LEN;

pub(super) mod command {
    pub(crate) const VERSION: u16 = 1;
    pub(crate) const DMA_MAP: u16 = 2;
    pub(crate) const DMA_UNMAP: u16 = 3;
    pub(crate) const GET_DEVICE_INFO: u16 = 4;
    pub(crate) const GET_REGION_INFO: u16 = 5;
    pub(crate) const GET_IRQ_INFO: u16 = 7;
    pub(crate) const SET_IRQS: u16 = 8;
    pub(crate) const REGION_READ: u16 = 9;
    pub(crate) const REGION_WRITE: u16 = 10;
    pub(crate) const DEVICE_RESET: u16 = 13;
}

const TYPE: u32 = 0xf;
const REPLY: u32 = 1;
const NO_REPLY: u32 = 1 << 4;
const ERROR: u32 = 1 << 5;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Header {
    id: u16,
    pub(super) command: u16,
    /// Of the whole message.
    pub(super) len: u32,
    flags: u32,
    error: u32,
}

impl Header {
    pub(super) fn is_command(&self) -> bool {
        self.flags & TYPE == 0
    }

    /// Sends the reply, unless the command wants none.
    pub(super) fn reply(self, result: Result<&[u8], Errno>, output: &mut Output) {
        if self.flags & NO_REPLY != 0 {
            return;
        }
        let (body, error) = (result.unwrap_or_default(), result.err());
        let header = Self {
            len: (size_of::<Self>() + body.len()) as u32,
            flags: if error.is_some() { REPLY | ERROR } else { REPLY },
            error: error.map_or(0, |error| error.raw_os_error().cast_unsigned()),
            ..self
        };
        output.push(header.as_bytes());
        output.push(body);
    }
}

/// The structure at the start of a message's body, and the data after it.
pub(super) fn split<T: FromBytes>(body: &[u8]) -> Result<(T, &[u8]), Errno> {
    T::read_from_prefix(body).map_err(|_| Errno::INVAL)
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Version {
    pub(super) major: u16,
    pub(super) minor: u16,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct DmaMap {
    _len: u32,
    pub(super) flags: u32,
    pub(super) offset: u64,
    pub(super) address: u64,
    pub(super) size: u64,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct DmaUnmap {
    len: u32,
    pub(super) flags: u32,
    pub(super) address: u64,
    pub(super) size: u64,
}

#[derive(IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct DeviceInfo {
    pub(super) len: u32,
    pub(super) flags: u32,
    pub(super) regions: u32,
    pub(super) irq_kinds: u32,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct RegionInfo {
    pub(super) len: u32,
    pub(super) flags: u32,
    pub(super) index: u32,
    pub(super) capabilities_offset: u32,
    pub(super) size: u64,
    pub(super) offset: u64,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct IrqInfo {
    pub(super) len: u32,
    pub(super) flags: u32,
    pub(super) index: u32,
    pub(super) count: u32,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct SetIrqs {
    _len: u32,
    pub(super) flags: u32,
    pub(super) index: u32,
    pub(super) start: u32,
    pub(super) count: u32,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct RegionAccess {
    pub(super) offset: u64,
    pub(super) region: u32,
    pub(super) count: u32,
}
