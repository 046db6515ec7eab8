//! The SCSI target: all that lies between a bus and the drives.
//!
//! It routes each command to its drive, keeps the task set, serves task management, quiesces queues
//! and writes the trace. It knows a bus only as a [`Transport`], and never waits for storage: what
//! the page cache cannot answer at once goes to an I/O worker that belongs to the drive.
//!
//! A bus that runs one command at a time uses [`UntaggedTarget`]. Any other makes these calls:
//!
//! | When | Call |
//! |-|-|
//! | A command arrives | [`Target::detect_restore`], and then [`Target::submit`] |
//! | No more commands wait | [`Target::end_batch`] |
//! | The doorbell has rung | [`Target::poll`] |
//! | A task management function arrives | [`Target::manage`] |
//! | A driver takes the drives | [`Target::note_driver`] |
//! | A queue stops, or the connection ends | [`Target::try_quiesce`], until it holds |
//! | The program ends | [`Target::try_shut_down`], until it holds |

mod coalesced_read;
mod command;
mod copier;
mod host_stage;
mod io_worker;
mod mailbox;
mod management;
mod quiesce;
mod revocable_buffer;
mod task_set;
#[cfg(test)]
mod tests;
mod transport;
mod untagged;

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use crate::bus::{Bus, TargetId};
use crate::disc::{Buffer, Wait};
use crate::drive::fault::TransportFailure;
use crate::drive::{
    Completion, Drive, HostStage, Outcome, Request, answer_for_missing_lun, is_repeatable,
};
use coalesced_read::CoalescedRead;
use command::{Command, Job};
use copier::{Copier, LEAST_SHARED_SECTORS};
use io_worker::IoWorker;
pub(crate) use mailbox::{Doorbell, Mailbox};
use management::WaitingFunction;
pub(crate) use quiesce::Quiesce;
use task_set::{TaskSet, TaskState};
pub(crate) use transport::{
    Address, DataBuffer, Function, FunctionResponse, Header, TaskAttribute, Transport,
    TransportRequest,
};
pub(crate) use untagged::{Buffers, Ended, UntaggedTarget};

/// The drives as one connection sees them.
pub(crate) struct Target<T: Transport> {
    bus: Arc<Bus>,
    mailbox: Arc<Mailbox<T::Request>>,
    tasks: TaskSet<T::Request>,
    /// The task management functions that have been carried out, but not yet answered.
    functions: Vec<WaitingFunction<T::Management>>,
    /// Started when a drive first needs one.
    workers: BTreeMap<TargetId, IoWorker<T::Request>>,
    /// Empty between batches.
    coalesced: CoalescedRead<T::Request>,
    /// Started on first use. It holds `None` if no copier can be started.
    copier: OnceCell<Option<Copier<T::Request>>>,
    /// The guest sends its commands with hardly a pause.
    is_busy: bool,
    /// Reused for the data-out of each command.
    data_out: Vec<u8>,
    /// The program is ending, and no command is started any more.
    is_shut_down: bool,
}

impl<T: Transport> Target<T> {
    pub(crate) fn new(bus: Arc<Bus>, doorbell: Doorbell) -> Self {
        let mailbox = Arc::new(Mailbox::new(doorbell));
        bus.add_observer(mailbox.clone());
        Self {
            bus,
            mailbox,
            tasks: TaskSet::new(),
            functions: Vec::new(),
            workers: BTreeMap::new(),
            coalesced: CoalescedRead::default(),
            copier: OnceCell::new(),
            is_busy: false,
            data_out: Vec::new(),
            is_shut_down: false,
        }
    }

    /// The mailbox, on which another thread can wait without locking the target.
    pub(crate) fn mailbox(&self) -> Arc<Mailbox<T::Request>> {
        Arc::clone(&self.mailbox)
    }

    pub(crate) fn is_shut_down(&self) -> bool {
        self.is_shut_down
    }

    pub(crate) fn set_busy(&mut self, is_busy: bool) {
        self.is_busy = is_busy;
    }

    /// Records whether firmware or an operating system sends the commands. `is_new` means that the
    /// driver has just started, and is not resuming after a reconnect or a migration.
    pub(crate) fn note_driver(&self, stage: HostStage, is_new: bool) {
        for target in self.bus.targets().filter(|_| is_new) {
            self.bus.with(target, |drive, now| drive.host_started(stage, now));
        }
        self.bus.set_guest_booted(stage == HostStage::OperatingSystem);
    }

    /// Called before each command. `is_discontinuous` means that the guest has resumed from a snapshot or
    /// another backend. Unless the drives were restored too, they then report a medium change.
    pub(crate) fn detect_restore(&self, is_discontinuous: bool) {
        if !self.bus.take_is_restored() && is_discontinuous {
            log::info!(
                "the guest has come from a snapshot or another backend, without its drives' state"
            );
            self.bus
                .targets()
                .for_each(|target| self.bus.with(target, Drive::report_possible_swap));
        }
    }

    /// Takes a command. A read may be held back until [`Self::end_batch`].
    pub(crate) fn submit(&mut self, header: Header, request: T::Request, transport: &mut T) {
        let Some(target) = header.address.target.and_then(|number| self.bus.target(number)) else {
            return transport.complete(request, Err(TransportFailure::BadTarget));
        };
        if header.attribute != TaskAttribute::Simple {
            // The reads that are held back are older.
            self.end_batch(transport);
        }
        let command = Command::new(self.tasks.next_id(), target, header, request);
        let is_dormant =
            header.address.lun == 0 && self.tasks.must_wait(command.task, target, header.attribute);
        // With no room to wait, refuse a command that has side effects before it starts. BUSY is no
        // longer safe afterwards.
        if !self.tasks.has_room_for(&command) && (is_dormant || !is_repeatable(&header.cdb)) {
            self.fail(command, TransportFailure::Busy, transport);
        } else if is_dormant {
            self.tasks.add_dormant(command, self.bus.reset_count(target));
        } else {
            self.start(command, transport);
        }
    }

    /// Delivers the reads that have been held back.
    pub(crate) fn end_batch(&mut self, transport: &mut T) {
        if self.coalesced.reads() == 0 {
            return;
        }
        let mut read = std::mem::take(&mut self.coalesced);
        // A second CPU is worth its cost only while the guest keeps this one busy.
        let wants_help =
            (self.is_busy || read.reads() > 1) && read.sectors() >= LEAST_SHARED_SECTORS;
        let filled = match wants_help.then(|| self.copier.get_or_init(Copier::start)) {
            Some(Some(copier)) => copier.fill(&mut read),
            _ if read.reads() > 1 => read.fill(0, read.sectors()),
            _ => 0,
        };
        read.drain(filled).for_each(|job| self.deliver(job, transport));
        self.coalesced = read;
    }

    /// Answers the commands and functions that have ended, and starts the dormant tasks that they
    /// were blocking.
    pub(crate) fn poll(&mut self, transport: &mut T) {
        for target in self.mailbox.take_drives() {
            self.collect_from_drive(target, transport);
        }
        self.collect_from_workers(transport);
        self.answer_functions(transport);
        while !self.is_shut_down
            && let Some(task) = self.tasks.take_enabled()
        {
            let TaskState::Dormant(command, resets) = task.state else { continue };
            match self.bus.target(task.target.number()) {
                // A reset or a restore through the control socket also ends dormant tasks.
                Some(target) if self.bus.reset_count(target) != resets => {
                    self.fail(command, TransportFailure::Reset, transport)
                }
                Some(_) => self.start(command, transport),
                None => self.fail(command, TransportFailure::BadTarget, transport),
            }
            self.end_batch(transport);
        }
    }

    fn start(&mut self, mut command: Command<T::Request>, transport: &mut T) {
        let Command { task, target, header, .. } = command;
        self.data_out.resize(command.request.data_out().len().min(Request::MAX_DATA_OUT), 0);
        if !self.data_out.is_empty() {
            command.request.data_out().read(&mut self.data_out);
        }
        command.trace_start(&self.bus, &self.data_out);
        let request =
            Request::new(task, &header.cdb[..header.cdb_len.into()]).with_data_out(&self.data_out);

        if header.address.lun != 0 {
            let has_more_to_find = transport.host_stage() == HostStage::Firmware
                && self.bus.targets().any(|other| other > target);
            let completion = answer_for_missing_lun(request, has_more_to_find)
                .run_to_end(&mut command.request.data_in());
            command.arrival().into_iter().for_each(|arrival| arrival.time = self.bus.now());
            return self.answer(command, &completion, transport);
        }
        let outcome = self.bus.with(target, |drive, now| {
            let outcome = drive.submit(request, now);
            if let Some(arrival) = command.arrival() {
                (arrival.time, arrival.faults) = (now, drive.latest_faults().into());
            }
            outcome
        });
        match outcome {
            Outcome::Ready(response) => self.coalesce(Job { command, response }, transport),
            Outcome::Pending if self.tasks.has_room_for(&command) => {
                command.trace_wait(&self.bus);
                self.tasks.add_in_drive(command);
            }
            Outcome::Pending => self.withdraw(command, TransportFailure::Busy, transport),
        }
    }

    /// Holds a read back while the next one in its batch may continue it.
    fn coalesce(&mut self, job: Job<T::Request>, transport: &mut T) {
        let command = &job.command;
        // On a manual clock, the order of a trace must not depend on where batches happen to end.
        let is_order_fixed = (command.is_traced() && !self.bus.has_real_clock())
            || command.header.attribute != TaskAttribute::Simple;
        if is_order_fixed
            || !CoalescedRead::admits(&job)
            || self.tasks.is_continued_by(command.target, &job.response)
        {
            self.end_batch(transport);
            return self.deliver(job, transport);
        }
        if !self.coalesced.is_continued_by(&job) {
            self.end_batch(transport);
        }
        self.coalesced.push(job);
        if self.coalesced.is_full() {
            self.end_batch(transport);
        }
    }

    /// Moves the data here if that needs no waiting, and otherwise on the drive's I/O worker.
    fn deliver(&mut self, mut job: Job<T::Request>, transport: &mut T) {
        let Job { command, response } = &mut job;
        let target = command.target;
        command.trace_response(response);
        let may_try = !self.tasks.is_continued_by(target, response);
        let completion = may_try.then(|| response.step(&mut command.request.data_in(), Wait::No));
        if let Some(Some(completion)) = completion {
            return self.complete(job.command, &completion, transport);
        }
        if !self.tasks.has_room_for(command) && !response.must_finish() {
            return self.fail(job.command, TransportFailure::Busy, transport);
        }
        command.trace_wait(&self.bus);
        let worker = match self.workers.entry(target) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => match IoWorker::spawn(target, Arc::clone(&self.mailbox)) {
                Ok(worker) => entry.insert(worker),
                Err(error) => {
                    log::error!("cannot start a thread to read the image: {error}");
                    if !job.response.must_finish() {
                        return self.fail(job.command, TransportFailure::Other, transport);
                    }
                    let completion = job.response.run_to_end(&mut job.command.request.data_in());
                    return self.complete(job.command, &completion, transport);
                }
            },
        };
        self.tasks.add_in_worker(&job);
        worker.push(job);
    }

    fn collect_from_drive(&mut self, target: TargetId, transport: &mut T) {
        while let Some((task, response)) = self.bus.with(target, |drive, _| drive.take_finished()) {
            if let Some(TaskState::InDrive(command)) =
                self.tasks.remove(task).map(|task| task.state)
            {
                self.deliver(Job { command, response }, transport);
            }
        }
    }

    fn collect_from_workers(&mut self, transport: &mut T) {
        while let Some((command, completion)) = self.mailbox.take_completed() {
            if self.tasks.remove(command.task).is_some() {
                self.complete(command, &completion, transport);
            }
        }
    }

    fn complete(&self, command: Command<T::Request>, completion: &Completion, transport: &mut T) {
        // The drive records only sense data, so a success need not take its lock again.
        if completion.sense.is_some() {
            self.bus.with(command.target, |drive, _| drive.complete(completion));
        }
        self.answer(command, completion, transport);
    }

    fn answer(&self, mut command: Command<T::Request>, completion: &Completion, transport: &mut T) {
        let result = completion.failure_in_place_of_status().map_or(Ok(completion), Err);
        command.trace_end(&self.bus, result);
        transport.complete(command.request, result);
    }

    fn fail(&self, mut command: Command<T::Request>, failure: TransportFailure, transport: &mut T) {
        command.trace_end(&self.bus, Err(failure));
        transport.complete(command.request, Err(failure));
    }
}

impl<T: Transport> Drop for Target<T> {
    fn drop(&mut self) {
        self.bus.remove_observer(&*self.mailbox);
    }
}
