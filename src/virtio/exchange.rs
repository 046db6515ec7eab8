//! One command's chain: its parts in guest memory, and its answer.

use std::mem::offset_of;

use zerocopy::{FromZeros, IntoBytes};

use super::chain::Chain;
use super::config::ConfigSpace;
use super::memory::GuestBuffer;
use super::regions::Memory;
use super::rings::{QueueIndex, Rings};
use super::wire::{RequestHeader, ResponseCode, ResponseHeader, TaskAttribute};
use crate::bus::trace::Arrival;
use crate::disc::Buffer;
use crate::drive::{Completion, Response, Time};
use crate::scsi::Cdb;

const CDB_OFFSET: usize = offset_of!(RequestHeader, cdb);
const SENSE_OFFSET: usize = size_of::<ResponseHeader>();

/// A chain that holds a command, with the sizes that applied when it arrived.
pub(super) struct Exchange {
    chain: Chain,
    sizes: ConfigSpace,
    pub(super) tag: u64,
    pub(super) attribute: TaskAttribute,
    pub(super) trace: Option<Box<Arrival>>,
    /// When the drive was done with it, if it was pending.
    pub(super) ready_at: Option<Time>,
}

impl Exchange {
    pub(super) fn new(chain: Chain, sizes: ConfigSpace) -> Self {
        Self { chain, sizes, tag: 0, attribute: TaskAttribute::Simple, trace: None, ready_at: None }
    }

    /// Keeps what the trace will want of it.
    pub(super) fn note_response(&mut self, response: &Response) {
        self.ready_at = response.ready_at;
        if let Some(Arrival { faults, .. }) = self.trace.as_deref_mut() {
            faults.retain(|earlier| !response.firings().contains(earlier));
            faults.extend(response.firings());
        }
    }

    pub(super) fn cdb_len(&self) -> usize {
        Cdb::MAX_LEN.min(self.sizes.cdb_size as usize)
    }

    pub(super) fn memory(&self) -> &Memory {
        self.chain.memory()
    }

    pub(super) fn queue(&self) -> QueueIndex {
        self.chain.queue
    }

    pub(super) fn segments(&self) -> usize {
        self.chain.lists.capacity()
    }

    fn data_in_offset(&self) -> usize {
        SENSE_OFFSET + self.sizes.sense_size as usize
    }

    fn data_out_offset(&self) -> usize {
        CDB_OFFSET + self.sizes.cdb_size as usize
    }

    pub(super) fn data_in(&self) -> GuestBuffer<'_> {
        self.chain.writable(self.data_in_offset())
    }

    pub(super) fn data_out(&self) -> GuestBuffer<'_> {
        self.chain.readable(self.data_out_offset())
    }

    /// Its CDB is padded with zeros.
    pub(super) fn header(&self) -> Result<RequestHeader, &'static str> {
        self.chain.defect.map_or(Ok(()), Err)?;
        if self.chain.readable(0).len() < self.data_out_offset() {
            return Err("it is too short for a command");
        }
        if self.chain.writable(0).len() < self.data_in_offset() {
            return Err("it has no room for the response");
        }
        if self.data_in().len() > 0 && self.data_out().len() > 0 {
            return Err("it has data in both directions");
        }
        let mut header = RequestHeader::new_zeroed();
        self.chain.readable(0).read(&mut header.as_mut_bytes()[..CDB_OFFSET + self.cdb_len()]);
        Ok(header)
    }

    /// Answers a request that no drive completed.
    pub(super) fn refuse(self, code: ResponseCode, rings: &mut Rings) {
        self.respond(ResponseHeader { code: code as u8, ..Default::default() }, 0, 0, rings);
    }

    pub(super) fn complete(self, completion: &Completion, rings: &mut Rings) {
        let mut header = ResponseHeader { status: completion.status as u8, ..Default::default() };
        if let Some(sense) = completion.sense {
            let sense = sense.to_fixed_format();
            let len = sense.len().min(self.sizes.sense_size as usize);
            self.chain.writable(SENSE_OFFSET).write(0, &sense[..len]);
            header.sense_len.set(len as u32);
        }
        self.respond(header, completion.data_in_len, completion.data_out_len, rings);
    }

    fn respond(
        self,
        mut header: ResponseHeader,
        data_in_len: usize,
        data_out_len: usize,
        rings: &mut Rings,
    ) {
        let room = self.chain.writable(0).len();
        if room < SENSE_OFFSET {
            return rings.push_used(self.chain, 0);
        }
        let residual = self.data_in().len() - data_in_len + self.data_out().len() - data_out_len;
        header.residual.set(residual as u32);
        self.chain.writable(0).write(0, header.as_bytes());
        let written = room.min(self.data_in_offset() + data_in_len);
        rings.push_used(self.chain, written);
    }
}
