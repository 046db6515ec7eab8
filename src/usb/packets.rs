//! The packets of usbredir 0.7. Every number is little-endian.

use anyhow::{Context, Result, ensure};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::channel::Output;

/// The most data in one packet. QEMU's controllers send no more than a guest's driver queues at once.
pub(super) const MAX_DATA_LEN: usize = 16 << 20;

pub(super) mod kind {
    pub(crate) const HELLO: u32 = 0;
    pub(crate) const DEVICE_CONNECT: u32 = 1;
    pub(crate) const RESET: u32 = 3;
    pub(crate) const INTERFACE_INFO: u32 = 4;
    pub(crate) const ENDPOINT_INFO: u32 = 5;
    pub(crate) const SET_CONFIGURATION: u32 = 6;
    pub(crate) const GET_CONFIGURATION: u32 = 7;
    pub(crate) const CONFIGURATION_STATUS: u32 = 8;
    pub(crate) const SET_ALT_SETTING: u32 = 9;
    pub(crate) const GET_ALT_SETTING: u32 = 10;
    pub(crate) const ALT_SETTING_STATUS: u32 = 11;
    pub(crate) const CANCEL: u32 = 21;
    pub(crate) const CONTROL: u32 = 100;
    pub(crate) const BULK: u32 = 101;
}

/// The capabilities that change a packet's format. xHCI needs the last three, and every QEMU since
/// 1.3 has all four, so no other format is spoken.
pub(super) const CAPABILITIES: u32 = {
    const DEVICE_VERSION: u32 = 1 << 1;
    const MAX_PACKET_SIZE: u32 = 1 << 4;
    const IDS_OF_64_BITS: u32 = 1 << 5;
    const BULK_LENGTH_OF_32_BITS: u32 = 1 << 6;

    DEVICE_VERSION | MAX_PACKET_SIZE | IDS_OF_64_BITS | BULK_LENGTH_OF_32_BITS
};

/// How a transfer has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Success = 0,
    Cancelled = 1,
    Invalid = 2,
    IoError = 3,
    Stall = 4,
    /// The device has sent more than the host had room for.
    Babble = 6,
}

/// The length of a packet's id, which is short only in the two hellos.
#[derive(Clone, Copy)]
pub(super) enum IdLen {
    Short = 4,
    Long = 8,
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Header {
    kind: U32,
    /// Of what follows the id.
    len: U32,
}

pub(super) struct Packet<'a> {
    pub(super) kind: u32,
    pub(super) id: u64,
    pub(super) body: &'a [u8],
}

impl<'a> Packet<'a> {
    /// The kind and whole length of the packet that `input` begins with.
    pub(super) fn peek(input: &[u8], id_len: IdLen) -> Option<(u32, usize)> {
        let (header, _) = Header::ref_from_prefix(input).ok()?;
        Some((header.kind.get(), size_of::<Header>() + id_len as usize + header.len.get() as usize))
    }

    pub(super) fn parse(bytes: &'a [u8], id_len: IdLen) -> Option<Self> {
        let (header, rest) = Header::ref_from_prefix(bytes).ok()?;
        let (id, body) = rest.split_at_checked(id_len as usize)?;
        let id = id.iter().rev().fold(0, |id, &byte| id << u8::BITS | u64::from(byte));
        Some(Self { kind: header.kind.get(), id, body })
    }

    /// The header of this kind of packet, and the data after it.
    pub(super) fn split<T: FromBytes>(&self) -> Result<(T, &'a [u8])> {
        let parts = T::read_from_prefix(self.body).ok();
        parts.with_context(|| format!("its usbredir packet of type {} is too short", self.kind))
    }
}

/// Begins a packet. The caller then adds `data_len` bytes.
pub(super) fn begin<T: IntoBytes + Immutable>(
    output: &mut Output,
    kind: u32,
    id: u64,
    header: &T,
    data_len: usize,
) {
    let id_len = if kind == kind::HELLO { IdLen::Short } else { IdLen::Long };
    let len = (size_of::<T>() + data_len) as u32;
    output.push(Header { kind: kind.into(), len: len.into() }.as_bytes());
    output.push(&id.to_le_bytes()[..id_len as usize]);
    output.push(header.as_bytes());
}

/// Sends a packet that has no data.
pub(super) fn send(output: &mut Output, kind: u32, id: u64, header: &(impl IntoBytes + Immutable)) {
    begin(output, kind, id, header, 0);
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Hello {
    version: [u8; 64],
    capabilities: U32,
}

impl Hello {
    pub(super) fn ours() -> Self {
        let (text, mut version) = (concat!("vhost-cdrom ", env!("CARGO_PKG_VERSION")), [0; 64]);
        version[..text.len()].copy_from_slice(text.as_bytes());
        Self { version, capabilities: CAPABILITIES.into() }
    }

    pub(super) fn check(&self) -> Result<()> {
        ensure!(
            self.capabilities.get() & CAPABILITIES == CAPABILITIES,
            "its usbredir is older than version 0.6; upgrade it"
        );
        Ok(())
    }
}

#[derive(IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct DeviceConnect {
    pub(super) speed: u8,
    /// The class, the subclass and the protocol.
    pub(super) class: [u8; 3],
    pub(super) vendor: U16,
    pub(super) product: U16,
    pub(super) release: U16,
}

/// Each table has a row for every interface or endpoint that a device can have.
pub(super) const ROWS: usize = 32;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct InterfaceInfo {
    pub(super) count: U32,
    pub(super) number: [u8; ROWS],
    /// The classes, the subclasses and the protocols.
    pub(super) class: [[u8; ROWS]; 3],
}

/// The OUT endpoints have the first half of the rows.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct EndpointInfo {
    pub(super) transfer_type: [u8; ROWS],
    pub(super) interval: [u8; ROWS],
    pub(super) interface: [u8; ROWS],
    pub(super) max_packet_size: [U16; ROWS],
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct ControlHeader {
    pub(super) endpoint: u8,
    pub(super) request: u8,
    pub(super) request_type: u8,
    pub(super) status: u8,
    pub(super) value: U16,
    pub(super) index: U16,
    pub(super) len: U16,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct BulkHeader {
    pub(super) endpoint: u8,
    status: u8,
    len_low: U16,
    stream: U32,
    len_high: U16,
}

impl BulkHeader {
    pub(super) fn new(endpoint: u8, status: Status, len: usize) -> Self {
        let (len_low, len_high) = ((len as u16).into(), ((len >> u16::BITS) as u16).into());
        Self { endpoint, status: status as u8, len_low, stream: 0.into(), len_high }
    }

    pub(super) fn len(&self) -> usize {
        usize::from(self.len_high.get()) << u16::BITS | usize::from(self.len_low.get())
    }
}
