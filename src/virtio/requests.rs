//! The request queues: a SCSI command's way from the guest to a drive and back.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::chain::Chain;
use super::device::Device;
use super::exchange::Exchange;
use super::inbox::EndedRead;
use super::reader::{Job, Reader};
use super::tasks::Task;
use super::wire::Verdict;
use crate::bus::Target;
use crate::disc::{Buffer, Wait};
use crate::drive::{Completion, Outcome, Request, Response, TaskId, answer_for_missing_lun};

impl Device {
    pub(super) fn serve_request(&mut self, chain: Chain) {
        if let Some(stage) = self.rings.take_new_driver(chain.queue) {
            for target in self.bus.targets() {
                self.bus.with(target, |drive, now| drive.host_started(stage, now));
            }
        }
        let mut exchange = Exchange::new(chain, self.config);
        let header = match exchange.header() {
            Ok(header) => header,
            Err(defect) => {
                log::warn!("refused a request on queue {}: {defect}", exchange.queue().0);
                return self.refuse(exchange, Verdict::Failure);
            }
        };
        exchange.tag = header.tag.get();
        let Some(target) = header.address.target_on(&self.bus) else {
            return self.refuse(exchange, Verdict::BadTarget);
        };

        let (cdb, cdb_len) = exchange.cdb();
        self.data_out.resize(exchange.data_out().len().min(Request::MAX_DATA_OUT), 0);
        if !self.data_out.is_empty() {
            exchange.data_out().read(&mut self.data_out);
        }
        let task = self.tasks.next_id();
        self.trace_arrival(&mut exchange, task, target, &header.address, cdb);
        let request = Request::new(task, &cdb[..cdb_len]).with_data_out(&self.data_out);

        if !header.address.is_lun_0() {
            let completion = answer_for_missing_lun(request).run_to_end(&mut exchange.data_in());
            exchange.trace.iter_mut().for_each(|arrival| arrival.time = self.bus.now());
            return self.answer(exchange, &completion);
        }
        let outcome = self.bus.with(target, |drive, now| {
            let outcome = drive.submit(request, now);
            if let Some(arrival) = &mut exchange.trace {
                (arrival.time, arrival.faults) = (now, drive.latest_faults().into());
            }
            outcome
        });
        match outcome {
            Outcome::Ready(response) => self.deliver(target, Job { task, exchange, response }),
            Outcome::Pending if self.tasks.has_room_for(&exchange) => {
                self.trace_wait(&mut exchange);
                let task = self.tasks.add(task, target, &exchange);
                task.exchange = Some(exchange);
            }
            Outcome::Pending => self.withdraw(target, task, exchange, Verdict::Busy),
        }
    }

    /// Moves the data here if that needs no waiting, and otherwise on the drive's reader.
    fn deliver(&mut self, target: Target, mut job: Job) {
        job.exchange.note_response(&job.response);
        if let Some(completion) = job.response.step(&mut job.exchange.data_in(), Wait::No) {
            return self.complete(target, job.exchange, &completion);
        }
        if !self.tasks.has_room_for(&job.exchange) {
            return self.refuse(job.exchange, Verdict::Busy);
        }
        self.trace_wait(&mut job.exchange);
        let reader = match self.readers.entry(target) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => match Reader::spawn(target, Arc::clone(&self.inbox)) {
                Ok(reader) => entry.insert(reader),
                Err(error) => {
                    log::error!("cannot start a thread to read the image: {error}");
                    return self.refuse(job.exchange, Verdict::Failure);
                }
            },
        };
        self.tasks.add(job.task, target, &job.exchange);
        reader.push(job);
    }

    fn complete(&mut self, target: Target, exchange: Exchange, completion: &Completion) {
        // A success leaves nothing to note, and so takes no second turn at the drive's lock.
        if completion.sense.is_some() {
            self.bus.with(target, |drive, _| drive.complete(completion));
        }
        self.answer(exchange, completion);
    }

    fn answer(&mut self, mut exchange: Exchange, completion: &Completion) {
        if let Some(verdict) = Verdict::in_place_of(completion) {
            return self.refuse(exchange, verdict);
        }
        self.trace_end(&mut exchange, Ok(*completion));
        exchange.complete(completion, &mut self.rings);
    }

    fn refuse(&mut self, mut exchange: Exchange, verdict: Verdict) {
        self.trace_end(&mut exchange, Err(verdict));
        exchange.refuse(verdict, &mut self.rings);
    }

    pub(super) fn collect_finished(&mut self, target: Target) {
        while let Some((task, response)) = self.bus.with(target, |drive, _| drive.take_finished()) {
            if let Some(exchange) = self.tasks.remove(task).and_then(|task| task.exchange) {
                self.deliver(target, Job { task, exchange, response });
            }
        }
    }

    pub(super) fn end_read(&mut self, (task, exchange, completion): EndedRead) {
        if let Some(task) = self.tasks.remove(task) {
            self.complete(task.target, exchange, &completion);
        }
    }

    pub(super) fn collect_reads(&mut self) {
        while let Some(read) = self.inbox.take_read() {
            self.end_read(read);
        }
    }

    /// Ends the chosen tasks now: with `verdict`, unless they have just ended by themselves.
    pub(super) fn cancel(&mut self, is_chosen: impl Fn(&Task) -> bool, verdict: Verdict) {
        let chosen = self.tasks.iter().filter(|task| is_chosen(task));
        let chosen: Vec<_> = chosen.map(|task| (task.target, task.id)).collect();
        for (target, id) in chosen {
            let reading = self.readers.get(&target).and_then(|reader| reader.cancel(id));
            self.collect_reads();
            match (self.tasks.remove(id).and_then(|task| task.exchange), reading) {
                (Some(pending), _) => self.withdraw(target, id, pending, verdict),
                (None, Some(reading)) => self.refuse(reading, verdict),
                (None, None) => {}
            }
        }
    }

    /// Takes a pending command back from its drive. If it has ended meanwhile, its answer stands.
    fn withdraw(&mut self, target: Target, task: TaskId, mut exchange: Exchange, verdict: Verdict) {
        let ended: Option<Response> = self.bus.with(target, |drive, _| drive.abort(task));
        ended.iter().for_each(|response| exchange.note_response(response));
        match ended.and_then(|mut response| response.step(&mut exchange.data_in(), Wait::No)) {
            Some(completion) => self.complete(target, exchange, &completion),
            None => self.refuse(exchange, verdict),
        }
    }
}
