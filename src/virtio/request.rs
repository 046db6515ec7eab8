//! One command's chain: its parts in guest memory, and its answer (virtio 1.2, 5.6.6.1).

use std::mem::offset_of;

use zerocopy::{FromZeros, IntoBytes};

use super::chain::Chain;
use super::config::ConfigSpace;
use super::rings::Rings;
use super::wire::{RequestHeader, ResponseCode, ResponseHeader};
use crate::disc::Buffer;
use crate::drive::fault::TransportFailure;
use crate::drive::{Completion, HostStage};
use crate::guest_memory::Segments;
use crate::scsi::Cdb;
use crate::target::{DataBuffer, FunctionResponse, Header, Transport, TransportRequest};

const CDB_OFFSET: usize = offset_of!(RequestHeader, cdb);
const SENSE_OFFSET: usize = size_of::<ResponseHeader>();

/// A chain that holds a command, with the sizes that applied when it arrived.
pub(super) struct Request {
    chain: Chain,
    sizes: ConfigSpace,
}

impl Request {
    pub(super) fn new(chain: Chain, sizes: ConfigSpace) -> Self {
        Self { chain, sizes }
    }

    fn data_in_offset(&self) -> usize {
        SENSE_OFFSET + self.sizes.sense_size as usize
    }

    fn data_out_offset(&self) -> usize {
        CDB_OFFSET + self.sizes.cdb_size as usize
    }

    /// Fails with what is wrong with the chain.
    pub(super) fn header(&self) -> Result<Header, &'static str> {
        self.chain.defect().map_or(Ok(()), Err)?;
        if self.chain.readable(0).len() < self.data_out_offset() {
            return Err("it is too short for a command");
        }
        if self.chain.writable(0).len() < self.data_in_offset() {
            return Err("it has no room for the response");
        }
        if self.data_in().len() > 0 && self.data_out().len() > 0 {
            return Err("it has data in both directions");
        }
        let (mut header, cdb_len) =
            (RequestHeader::new_zeroed(), Cdb::MAX_LEN.min(self.sizes.cdb_size as usize));
        self.chain.readable(0).read(&mut header.as_mut_bytes()[..CDB_OFFSET + cdb_len]);
        Ok(Header {
            address: header.address.decode(),
            tag: header.tag.get(),
            attribute: header.attribute(),
            queue: self.chain.queue.0,
            cdb: header.cdb,
            cdb_len: cdb_len as u8,
        })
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

impl TransportRequest for Request {
    type Joined = Segments;

    fn data_in(&self) -> impl DataBuffer {
        self.chain.writable(self.data_in_offset())
    }

    fn data_out(&self) -> impl DataBuffer {
        self.chain.readable(self.data_out_offset())
    }

    fn segments(&self) -> usize {
        self.chain.capacity()
    }

    fn join_data_in(&self, joined: &mut Segments, len: usize, is_first: bool) {
        if is_first {
            joined.clear();
        }
        joined.extend(&self.chain.writable(self.data_in_offset()), len);
    }

    /// The chains of one batch share one guest memory.
    fn joined_buffer<'a>(&'a self, joined: &'a Segments) -> impl Buffer {
        joined.buffer(self.chain.memory(), 0)
    }
}

impl Transport for Rings {
    type Request = Request;
    type Management = Chain;

    fn complete(&mut self, request: Request, result: Result<&Completion, TransportFailure>) {
        let completion = match result {
            Ok(completion) => completion,
            Err(failure) => {
                let header = ResponseHeader {
                    code: ResponseCode::from(failure) as u8,
                    ..Default::default()
                };
                return request.respond(header, 0, 0, self);
            }
        };
        let mut header = ResponseHeader { status: completion.status as u8, ..Default::default() };
        if let Some(sense) = completion.sense {
            let sense = sense.to_fixed_format();
            let len = sense.len().min(request.sizes.sense_size as usize);
            request.chain.writable(SENSE_OFFSET).write(0, &sense[..len]);
            header.sense_len.set(len as u32);
        }
        request.respond(header, completion.data_in_len, completion.data_out_len, self);
    }

    fn complete_management(&mut self, chain: Chain, response: FunctionResponse) {
        // The guest must see the commands end first.
        self.notify_guest();
        self.answer(chain, &[ResponseCode::from(response) as u8]);
    }

    fn host_stage(&self) -> HostStage {
        self.driver()
    }
}
