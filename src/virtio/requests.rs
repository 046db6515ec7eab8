//! The request queues: a SCSI command's way from the guest to a drive and back.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use zerocopy::IntoBytes;

use super::chain::Chain;
use super::config::ConfigSpace;
use super::device::Device;
use super::inbox::EndedRead;
use super::memory::GuestBuffer;
use super::reader::{Job, Reader};
use super::rings::{QueueIndex, Rings};
use super::tasks::Task;
use super::wire::{RequestHeader, ResponseHeader, Verdict};
use crate::bus::Target;
use crate::disc::{Buffer, Wait};
use crate::drive::{Completion, Outcome, Request, Response, TaskId, answer_for_missing_lun};
use crate::scsi::{Cdb, Status};

const CDB_OFFSET: usize = size_of::<RequestHeader>();
const SENSE_OFFSET: usize = size_of::<ResponseHeader>();

/// A chain that holds a command, with the sizes that applied when it arrived.
pub(super) struct Exchange {
    chain: Chain,
    sizes: ConfigSpace,
    pub(super) tag: u64,
}

impl Exchange {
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

    fn data_out(&self) -> GuestBuffer<'_> {
        self.chain.readable(self.data_out_offset())
    }

    fn header(&self) -> Result<RequestHeader, &'static str> {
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
        self.chain.readable(0).read_object().ok_or("it is too short for a command")
    }

    /// Answers a request that no drive completed.
    fn refuse(self, verdict: Verdict, rings: &mut Rings) {
        self.respond(ResponseHeader { verdict: verdict as u8, ..Default::default() }, 0, 0, rings);
    }

    fn complete(self, completion: &Completion, rings: &mut Rings) {
        if completion.overrun {
            return self.refuse(Verdict::Overrun, rings);
        }
        if completion.status == Status::TaskAborted {
            return self.refuse(Verdict::Reset, rings);
        }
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

impl Device {
    pub(super) fn serve_request(&mut self, chain: Chain) {
        if let Some(stage) = self.rings.take_new_driver(chain.queue) {
            for target in self.bus.targets() {
                self.bus.with(target, |drive, now| drive.host_started(stage, now));
            }
        }
        let mut exchange = Exchange { chain, sizes: self.config, tag: 0 };
        let header = match exchange.header() {
            Ok(header) => header,
            Err(defect) => {
                log::warn!("refused a request on queue {}: {defect}", exchange.queue().0);
                return exchange.refuse(Verdict::Failure, &mut self.rings);
            }
        };
        exchange.tag = header.tag.get();
        let Some(target) = header.address.target_on(&self.bus) else {
            return exchange.refuse(Verdict::BadTarget, &mut self.rings);
        };

        let mut cdb = [0; Cdb::MAX_LEN];
        let cdb = &mut cdb[..Cdb::MAX_LEN.min(exchange.sizes.cdb_size as usize)];
        exchange.chain.readable(CDB_OFFSET).read(cdb);
        self.data_out.resize(exchange.data_out().len().min(Request::MAX_DATA_OUT), 0);
        exchange.data_out().read(&mut self.data_out);
        let task = self.tasks.next_id();
        let request = Request::new(task, cdb).with_data_out(&self.data_out);

        if !header.address.is_lun_0() {
            let completion = answer_for_missing_lun(request).run_to_end(&mut exchange.data_in());
            return exchange.complete(&completion, &mut self.rings);
        }
        match self.bus.with(target, |drive, now| drive.submit(request, now)) {
            Outcome::Ready(response) => self.deliver(target, Job { task, exchange, response }),
            Outcome::Pending if self.tasks.has_room_for(&exchange) => {
                let task = self.tasks.add(task, target, &exchange);
                task.exchange = Some(exchange);
            }
            Outcome::Pending => self.withdraw(target, task, exchange, Verdict::Busy),
        }
    }

    /// Moves the data here if that needs no waiting, and otherwise on the drive's reader.
    fn deliver(&mut self, target: Target, mut job: Job) {
        if let Some(completion) = job.response.step(&mut job.exchange.data_in(), Wait::No) {
            return self.complete(target, job.exchange, &completion);
        }
        if !self.tasks.has_room_for(&job.exchange) {
            return job.exchange.refuse(Verdict::Busy, &mut self.rings);
        }
        let reader = match self.readers.entry(target) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => match Reader::spawn(target, Arc::clone(&self.inbox)) {
                Ok(reader) => entry.insert(reader),
                Err(error) => {
                    log::error!("cannot start a thread to read the image: {error}");
                    return job.exchange.refuse(Verdict::Failure, &mut self.rings);
                }
            },
        };
        self.tasks.add(job.task, target, &job.exchange);
        reader.push(job);
    }

    fn complete(&mut self, target: Target, exchange: Exchange, completion: &Completion) {
        self.bus.with(target, |drive, _| drive.complete(completion));
        exchange.complete(completion, &mut self.rings);
    }

    pub(super) fn collect_finished(&mut self, target: Target) {
        while let Some((task, response)) = self.bus.with(target, |drive, _| drive.take_finished()) {
            if let Some(exchange) = self.tasks.remove(task).and_then(|task| task.exchange) {
                self.deliver(target, Job { task, exchange, response });
            }
        }
    }

    pub(super) fn end_read(&mut self, (job, completion): EndedRead) {
        let Some(task) = self.tasks.remove(job.task) else { return };
        match (task.doom, completion) {
            (None, Some(completion)) => self.complete(task.target, job.exchange, &completion),
            (doom, _) => job.exchange.refuse(doom.unwrap_or(Verdict::Aborted), &mut self.rings),
        }
        self.release_held_answers();
    }

    /// Ends the chosen tasks with `verdict`. One in the middle of a read ends after that step.
    pub(super) fn cancel(&mut self, is_chosen: impl Fn(&Task) -> bool, verdict: Verdict) {
        let chosen = self.tasks.iter().filter(|task| is_chosen(task));
        let chosen: Vec<(Target, TaskId)> = chosen.map(|task| (task.target, task.id)).collect();
        for (target, id) in chosen {
            let Some(task) = self.tasks.get_mut(id) else { continue };
            task.doom = Some(verdict);
            if let Some(exchange) = task.exchange.take() {
                self.tasks.remove(id);
                self.withdraw(target, id, exchange, verdict);
            } else if let Some(job) = self.readers.get(&target).and_then(|r| r.cancel(id)) {
                self.end_read((job, None));
            }
        }
    }

    /// Takes a pending command back from its drive. If it has ended meanwhile, its answer stands.
    fn withdraw(&mut self, target: Target, task: TaskId, exchange: Exchange, verdict: Verdict) {
        let ended: Option<Response> = self.bus.with(target, |drive, _| drive.abort(task));
        match ended.and_then(|mut response| response.step(&mut exchange.data_in(), Wait::No)) {
            Some(completion) => self.complete(target, exchange, &completion),
            None => exchange.refuse(verdict, &mut self.rings),
        }
    }
}
