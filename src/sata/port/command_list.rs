//! A command in guest memory: its header, its table and its scatter list (AHCI 1.3.1, 4.2.2 and
//! 4.2.3).

use std::mem::offset_of;
use std::sync::Arc;

use vm_memory::{Bytes, GuestAddress};
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use crate::drive::Direction;
use crate::guest_memory::Segments;
use crate::sata::atapi::PACKET_LEN;
use crate::sata::dma::GuestRam;
use crate::sata::fis::HostFis;
use crate::target::{Buffers, DataBuffer};

const FIS_LEN: u16 = 0x1f;
const ATAPI: u16 = 1 << 5;
const WRITE: u16 = 1 << 6;
const CLEAR_BUSY: u16 = 1 << 10;

const TABLE_ALIGNMENT: u64 = 128;

const BYTE_COUNT: u32 = (1 << 22) - 1;
const INTERRUPT_ON_COMPLETION: u32 = 1 << 31;

/// What the HBA could not reach. The text names it in the trace.
pub(super) struct BusError(pub(super) &'static str);

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    flags: U16,
    entries: U16,
    transferred: U32,
    table: U64,
    _reserved: [u8; 16],
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Table {
    fis: HostFis,
    _rest_of_fis: [u8; 44],
    packet: [u8; PACKET_LEN],
    _reserved: [u8; 52],
}

/// A physical region descriptor.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Entry {
    address: U64,
    _reserved: U32,
    flags: U32,
}

fn read<T: FromBytes + IntoBytes>(memory: &GuestRam, base: u64, offset: usize) -> Option<T> {
    let (mut object, address) = (T::new_zeroed(), GuestAddress(base.checked_add(offset as u64)?));
    memory.read_slice(object.as_mut_bytes(), address).ok().map(|()| object)
}

pub(super) struct Command {
    memory: Arc<GuestRam>,
    header_address: u64,
    header: Header,
    table: Table,
    /// How many bytes end the first entry that asks for an interrupt.
    interrupt_after: Option<usize>,
    has_wrong_direction: bool,
}

impl Command {
    pub(super) fn fetch(memory: &Arc<GuestRam>, list: u64, slot: u32) -> Result<Self, BusError> {
        let offset = slot as usize * size_of::<Header>();
        let header: Header = read(memory, list, offset)
            .ok_or(BusError("the command list lies outside guest memory"))?;
        let table = read(memory, header.table.get() & !(TABLE_ALIGNMENT - 1), 0)
            .ok_or(BusError("a command table lies outside guest memory"))?;
        let (memory, header_address) = (Arc::clone(memory), list + offset as u64);
        Ok(Self {
            memory,
            header_address,
            header,
            table,
            interrupt_after: None,
            has_wrong_direction: false,
        })
    }

    fn has(&self, flag: u16) -> bool {
        self.header.flags.get() & flag != 0
    }

    pub(super) fn fis(&self) -> &HostFis {
        &self.table.fis
    }

    /// `None` unless the header says that there is one.
    pub(super) fn packet(&self) -> Option<[u8; PACKET_LEN]> {
        self.has(ATAPI).then_some(self.table.packet)
    }

    /// The command is over once its FIS has been sent.
    pub(super) fn clears_busy(&self) -> bool {
        self.has(CLEAR_BUSY)
    }

    /// What is wrong with the header, but does not stop the command.
    pub(super) fn mistakes(&self) -> impl Iterator<Item = &'static str> + use<> {
        let fis_len = usize::from(self.header.flags.get() & FIS_LEN) * size_of::<u32>();
        let is_aligned = self.header.table.get().is_multiple_of(TABLE_ALIGNMENT);
        let checks = [
            (
                fis_len == size_of::<HostFis>(),
                "a command header gives the wrong length for its FIS",
            ),
            (is_aligned, "a command table is not aligned to 128 bytes"),
        ];
        checks.into_iter().filter(|(holds, _)| !holds).map(|(_, mistake)| mistake)
    }

    /// Walks the table as far as a command with up to `most` bytes in `direction` can need it. SeaBIOS
    /// leaves a meaningless entry in a command with no data, and Linux adds one for any excess.
    pub(super) fn scatter_list(
        &mut self,
        direction: Direction,
        most: usize,
        mut report: impl FnMut(&'static str),
    ) -> Result<ScatterList, BusError> {
        let (mut segments, mut is_odd) = (Segments::default(), false);
        let table = self.header.table.get() & !(TABLE_ALIGNMENT - 1);
        for index in 0..usize::from(self.header.entries.get()) {
            if segments.len() == most {
                break;
            }
            let entry: Entry =
                read(&self.memory, table, size_of::<Table>() + index * size_of::<Entry>())
                    .ok_or(BusError("a scatter table lies outside guest memory"))?;
            let (address, len) =
                (entry.address.get(), (entry.flags.get() & BYTE_COUNT) as usize + 1);
            is_odd |= address % 2 == 1 || len % 2 == 1;
            if !segments.push(&self.memory, GuestAddress(address), len.min(most - segments.len())) {
                return Err(BusError("a scatter table names memory that the guest does not have"));
            }
            if entry.flags.get() & INTERRUPT_ON_COMPLETION != 0 {
                self.interrupt_after.get_or_insert(segments.len());
            }
        }
        if is_odd {
            report("a scatter table has an odd address or byte count");
        }
        let is_write = self.has(WRITE);
        self.has_wrong_direction = segments.len() > 0 && is_write != (direction == Direction::Out);
        if self.has_wrong_direction {
            report("a command header has the wrong direction bit");
        }
        Ok(ScatterList { memory: Arc::clone(&self.memory), segments, is_write })
    }

    pub(super) fn has_wrong_direction(&self) -> bool {
        self.has_wrong_direction
    }

    /// Stores the count in the header, and returns whether an entry has asked for an interrupt.
    pub(super) fn set_transferred(&self, len: usize) -> bool {
        let address = GuestAddress(self.header_address + offset_of!(Header, transferred) as u64);
        // The header has been read from there.
        _ = self.memory.write_slice(&(len as u32).to_le_bytes(), address);
        self.interrupt_after.is_some_and(|end| end <= len)
    }
}

/// A command's data in guest memory. It serves only the direction that the header names.
pub(crate) struct ScatterList {
    memory: Arc<GuestRam>,
    segments: Segments,
    is_write: bool,
}

impl ScatterList {
    fn buffer(&self, is_usable: bool) -> impl DataBuffer {
        self.segments.buffer(&self.memory, if is_usable { 0 } else { self.segments.len() })
    }
}

impl Buffers for ScatterList {
    fn data_in(&self) -> impl DataBuffer {
        self.buffer(!self.is_write)
    }

    fn data_out(&self) -> impl DataBuffer {
        self.buffer(self.is_write)
    }
}
