//! The request queues: a SCSI command's way from the guest to a drive and back.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::chain::Chain;
use super::copier::{Copier, LEAST_SHARED_SECTORS};
use super::device::Device;
use super::exchange::Exchange;
use super::inbox::EndedRead;
use super::reader::{Job, Reader};
use super::rings::QueueIndex;
use super::run::Run;
use super::tasks::TaskState;
use super::wire::{RequestHeader, ResponseCode, TaskAttribute};
use crate::bus::TargetId;
use crate::disc::{Buffer, Wait};
use crate::drive::{
    Completion, Drive, HostStage, Outcome, Request, TaskId, answer_for_missing_lun, is_repeatable,
};

impl Device {
    pub(super) fn serve_request(&mut self, chain: Chain) {
        self.note_driver(chain.queue);
        let mut exchange = Exchange::new(chain, self.config);
        let header = match exchange.header() {
            Ok(header) => header,
            Err(defect) => {
                log::warn!("refused a request on queue {}: {defect}", exchange.queue().0);
                return self.refuse(exchange, ResponseCode::Failure);
            }
        };
        (exchange.tag, exchange.attribute) = (header.tag.get(), header.attribute());
        let Some(target) = header.address.target_on(&self.bus) else {
            return self.refuse(exchange, ResponseCode::BadTarget);
        };
        if exchange.attribute != TaskAttribute::Simple {
            // The reads that are held back are older.
            self.deliver_run();
        }
        let task = self.tasks.next_id();
        let is_dormant =
            header.address.is_lun_0() && self.tasks.holds_back(task, target, exchange.attribute);
        // Once it has done something, it is too late to have the command sent again.
        if !self.tasks.has_room_for(&exchange) && (is_dormant || !is_repeatable(&header.cdb)) {
            self.refuse(exchange, ResponseCode::Busy);
        } else if is_dormant {
            self.tasks.add_dormant(task, target, exchange, header);
        } else {
            self.start(task, target, exchange, &header);
        }
    }

    pub(super) fn start_enabled_tasks(&mut self) {
        while !self.is_shut_down
            && let Some(task) = self.tasks.take_enabled()
        {
            let TaskState::Dormant(exchange, header) = task.state else { continue };
            match header.address.target_on(&self.bus) {
                Some(target) => self.start(task.id, target, exchange, &header),
                None => self.refuse(exchange, ResponseCode::BadTarget),
            }
            self.deliver_run();
        }
    }

    fn start(
        &mut self,
        task: TaskId,
        target: TargetId,
        mut exchange: Exchange,
        header: &RequestHeader,
    ) {
        let &RequestHeader { address, cdb, .. } = header;
        self.data_out.resize(exchange.data_out().len().min(Request::MAX_DATA_OUT), 0);
        if !self.data_out.is_empty() {
            exchange.data_out().read(&mut self.data_out);
        }
        self.trace_arrival(&mut exchange, task, target, &address, cdb);
        let request = Request::new(task, &cdb[..exchange.cdb_len()]).with_data_out(&self.data_out);

        if !address.is_lun_0() {
            let has_more_to_find = self.rings.driver() == HostStage::Firmware
                && self.bus.targets().any(|other| other > target);
            let completion = answer_for_missing_lun(request, has_more_to_find)
                .run_to_end(&mut exchange.data_in());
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
            Outcome::Ready(response) => self.add_to_run(target, Job { task, exchange, response }),
            Outcome::Pending if self.tasks.has_room_for(&exchange) => {
                self.trace_wait(&mut exchange);
                self.tasks.add_in_drive(task, target, exchange);
            }
            Outcome::Pending => self.withdraw(target, task, exchange, ResponseCode::Busy),
        }
    }

    /// A driver that goes on after a reconnect or a migration is not new, but has to be known too.
    fn note_driver(&mut self, queue: QueueIndex) {
        let (has_jumped, is_restored) = (self.rings.take_has_jumped(), self.bus.take_is_restored());
        if has_jumped && !is_restored {
            log::info!(
                "the guest has come from a snapshot or another backend, without its drives' state"
            );
            self.bus
                .targets()
                .for_each(|target| self.bus.with(target, Drive::report_possible_exchange));
        }
        let is_new = self.rings.take_is_new(queue);
        if std::mem::replace(&mut self.has_seen_driver, true) && !is_new {
            return;
        }
        let stage = self.rings.driver();
        if is_new {
            for target in self.bus.targets() {
                self.bus.with(target, |drive, now| drive.host_started(stage, now));
            }
        }
        self.bus.set_guest_booted(stage == HostStage::OperatingSystem);
    }

    /// Holds a read back while the next one in its batch may continue it.
    fn add_to_run(&mut self, target: TargetId, job: Job) {
        // On a manual clock, the order of a trace must not depend on where batches happen to end.
        let is_order_fixed = job.exchange.trace.is_some() && !self.bus.has_real_clock();
        let is_order_fixed = is_order_fixed || job.exchange.attribute != TaskAttribute::Simple;
        if is_order_fixed || !Run::admits(&job) || self.tasks.is_continued_by(target, &job.response)
        {
            self.deliver_run();
            return self.deliver(target, job);
        }
        if !self.run.is_continued_by(&job) {
            self.deliver_run();
        }
        self.run.push(target, job);
        if self.run.is_full() {
            self.deliver_run();
        }
    }

    pub(super) fn deliver_run(&mut self) {
        if self.run.reads() == 0 {
            return;
        }
        let mut run = std::mem::take(&mut self.run);
        // A second CPU is worth its cost only while the guest keeps this one busy.
        let is_busy = self.polling.is_worthwhile || run.reads() > 1;
        let wants_help = is_busy && run.sectors() >= LEAST_SHARED_SECTORS;
        let copier = wants_help.then(|| self.copier.get_or_init(Copier::start));
        let filled = match copier {
            Some(Some(copier)) => copier.fill(&mut run),
            _ if run.reads() > 1 => run.fill(0, run.sectors()),
            _ => 0,
        };
        run.drain(filled).for_each(|(target, job)| self.deliver(target, job));
        self.run = run;
    }

    /// Moves the data here if that needs no waiting, and otherwise on the drive's reader.
    pub(super) fn deliver(&mut self, target: TargetId, mut job: Job) {
        job.exchange.note_response(&job.response);
        if !self.tasks.is_continued_by(target, &job.response)
            && let Some(completion) = job.response.step(&mut job.exchange.data_in(), Wait::No)
        {
            return self.complete(target, job.exchange, &completion);
        }
        if !self.tasks.has_room_for(&job.exchange) && !job.response.must_finish() {
            return self.refuse(job.exchange, ResponseCode::Busy);
        }
        self.trace_wait(&mut job.exchange);
        let reader = match self.readers.entry(target) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => match Reader::spawn(target, Arc::clone(&self.inbox)) {
                Ok(reader) => entry.insert(reader),
                Err(error) => {
                    log::error!("cannot start a thread to read the image: {error}");
                    return self.refuse(job.exchange, ResponseCode::Failure);
                }
            },
        };
        self.tasks.add_in_reader(job.task, target, &job.exchange, &job.response);
        reader.push(job);
    }

    pub(super) fn complete(
        &mut self,
        target: TargetId,
        exchange: Exchange,
        completion: &Completion,
    ) {
        // A success leaves nothing to note, and so takes no second turn at the drive's lock.
        if completion.sense.is_some() {
            self.bus.with(target, |drive, _| drive.complete(completion));
        }
        self.answer(exchange, completion);
    }

    fn answer(&mut self, mut exchange: Exchange, completion: &Completion) {
        if let Some(code) = ResponseCode::in_place_of(completion) {
            return self.refuse(exchange, code);
        }
        self.trace_end(&mut exchange, Ok(*completion));
        exchange.complete(completion, &mut self.rings);
    }

    pub(super) fn refuse(&mut self, mut exchange: Exchange, code: ResponseCode) {
        self.trace_end(&mut exchange, Err(code));
        exchange.refuse(code, &mut self.rings);
    }

    pub(super) fn collect_finished(&mut self, target: TargetId) {
        while let Some((task, response)) = self.bus.with(target, |drive, _| drive.take_finished()) {
            if let Some(TaskState::InDrive(exchange)) =
                self.tasks.remove(task).map(|task| task.state)
            {
                self.deliver(target, Job { task, exchange, response });
            }
        }
    }

    fn end_read(&mut self, (task, exchange, completion): EndedRead) {
        if let Some(task) = self.tasks.remove(task) {
            self.complete(task.target, exchange, &completion);
        }
    }

    pub(super) fn collect_reads(&mut self) {
        while let Some(read) = self.inbox.take_read() {
            self.end_read(read);
        }
    }
}
