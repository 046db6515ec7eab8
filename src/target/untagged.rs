//! A target for a bus that runs one command at a time in each drive, and sends no sense with a
//! status: USB's bulk-only transport, and ATAPI.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::host_stage::stage_shown_by;
use super::{
    Address, DataBuffer, Doorbell, Function, FunctionResponse, Header, Quiesce, Target,
    TaskAttribute, Transport, TransportRequest,
};
use crate::bus::trace::Record;
use crate::bus::{Bus, TargetId};
use crate::disc::Buffer;
use crate::drive::fault::TransportFailure;
use crate::drive::{Completion, HostStage};
use crate::scsi::{Cdb, Sense, Status};

/// One command's data buffers.
pub(crate) trait Buffers: Send + Sync + 'static {
    fn data_in(&self) -> impl DataBuffer;

    fn data_out(&self) -> impl DataBuffer;
}

/// A command that has ended, and has not been aborted.
pub(crate) struct Ended<B> {
    pub(crate) unit: u8,
    pub(crate) buffers: B,
    /// `None` if it has passed. The drive holds this for REQUEST SENSE.
    pub(crate) sense: Option<Sense>,
    /// How many bytes it has moved, in either direction.
    pub(crate) transferred: usize,
    /// It has failed because it has more data than its buffers have room for.
    pub(crate) is_overrun: bool,
    /// A fault rule has made the failure up, so the driver is not to blame.
    pub(crate) is_forged: bool,
}

/// A unit is a drive's target number, which is its LUN on USB and its port on SATA.
pub(crate) struct UntaggedTarget<B: Buffers> {
    bus: Arc<Bus>,
    target: Target<Answers<B>>,
    answers: Answers<B>,
    units: BTreeMap<u8, Unit>,
}

#[derive(Clone, Copy, Default)]
struct Unit {
    has_command: bool,
    is_aborted: bool,
    /// How many task management functions have yet to end.
    functions: usize,
    /// A unit attention or a lost write that the host has yet to fetch. The drive would not report it
    /// a second time.
    unfetched_sense: Option<Sense>,
}

impl<B: Buffers> UntaggedTarget<B> {
    pub(crate) fn new(bus: Arc<Bus>, doorbell: Doorbell) -> Self {
        let answers = Answers { commands: VecDeque::new(), functions: Vec::new(), stage: None };
        Self {
            target: Target::new(Arc::clone(&bus), doorbell),
            bus,
            answers,
            units: BTreeMap::new(),
        }
    }

    pub(crate) fn bus(&self) -> &Bus {
        &self.bus
    }

    /// Whether the unit can take a command. An aborted one that has changed a disc still runs to its
    /// end, and no other may overtake it.
    pub(crate) fn is_ready(&self, unit: u8) -> bool {
        !self.target.is_shut_down()
            && self.units.get(&unit).is_none_or(|unit| !unit.has_command && unit.functions == 0)
    }

    /// Starts a command in a unit that is ready. [`Self::take_ended`] has its end.
    pub(crate) fn start(&mut self, unit: u8, cdb: &[u8], buffers: B) {
        /// The length of an ATAPI packet. A model that has those wants one on any bus.
        const MIN_CDB_LEN: usize = 12;
        const REQUEST_SENSE: u8 = 0x03;

        match (self.answers.stage, stage_shown_by(cdb)) {
            (None, stage @ Some(_))
            | (Some(HostStage::Firmware), stage @ Some(HostStage::OperatingSystem)) => {
                self.driver_started(stage)
            }
            _ => {}
        }
        // Only a restore through the control socket could make the guest's view out of date.
        self.target.detect_restore(false);
        let mut header = Header {
            address: self.address_of(unit),
            tag: 0,
            attribute: TaskAttribute::Simple,
            queue: 0,
            cdb: [0; Cdb::MAX_LEN],
            cdb_len: cdb.len().max(MIN_CDB_LEN) as u8,
        };
        header.cdb[..cdb.len()].copy_from_slice(cdb);
        let state = self.units.entry(unit).or_default();
        // A host that goes on to another command has seen the failure, and does not want its sense.
        state.unfetched_sense =
            state.unfetched_sense.filter(|_| cdb.first() == Some(&REQUEST_SENSE));
        state.has_command = true;
        self.target.submit(header, Request { unit, buffers }, &mut self.answers);
        self.target.end_batch(&mut self.answers);
    }

    /// A unit with no drive answers as a missing LUN of the first drive does.
    fn address_of(&self, unit: u8) -> Address {
        match self.bus.target(unit) {
            Some(_) => Address { target: Some(unit), lun: 0 },
            None => Address {
                target: self.bus.targets().next().map(TargetId::number),
                lun: unit.max(1).into(),
            },
        }
    }

    /// Aborts the unit's command, if it has one.
    pub(crate) fn abort(&mut self, unit: u8) {
        if self.units.get(&unit).is_some_and(|unit| unit.has_command && !unit.is_aborted) {
            self.manage(unit, Function::AbortTask { tag: 0 });
        }
    }

    /// The host has been told that the unit's command has passed. If that was REQUEST SENSE, it now
    /// has the sense.
    pub(crate) fn confirm_success(&mut self, unit: u8) {
        self.units.entry(unit).or_default().unfetched_sense = None;
    }

    /// For a reset that leaves the drives as they are. It aborts every command.
    pub(crate) fn reset_transport(&mut self) {
        for unit in self.units.keys().copied().collect::<Vec<u8>>() {
            self.requeue_sense(unit);
            self.abort(unit);
        }
    }

    /// A host sends its command again after a reset, and does not ask for the old sense.
    fn requeue_sense(&mut self, unit: u8) {
        let sense = self.units.entry(unit).or_default().unfetched_sense.take();
        if let Some((target, sense)) = self.bus.target(unit).zip(sense) {
            self.bus.with(target, |drive, _| drive.report_again(sense));
        }
    }

    /// Carries out a function that also aborts the unit's command.
    pub(crate) fn manage(&mut self, unit: u8, function: Function) {
        self.requeue_sense(unit);
        let state = self.units.entry(unit).or_default();
        (state.is_aborted, state.functions) = (state.has_command, state.functions + 1);
        let address = Address { target: Some(unit), lun: 0 };
        self.target.manage(function, address, unit, &mut self.answers);
    }

    /// To be called when the doorbell has rung.
    pub(crate) fn poll(&mut self) {
        self.target.poll(&mut self.answers);
    }

    /// The next command that has ended. Call it until there is none after each other call, as only
    /// that makes a unit ready again.
    pub(crate) fn take_ended(&mut self) -> Option<Ended<B>> {
        for unit in self.answers.functions.drain(..) {
            self.units.entry(unit).or_default().functions -= 1;
        }
        loop {
            let (Request { unit, buffers }, result) = self.answers.commands.pop_front()?;
            let state = self.units.entry(unit).or_default();
            state.has_command = false;
            let sense = sense_for(result);
            state.unfetched_sense = sense.filter(is_reported_once).or(state.unfetched_sense);
            if std::mem::take(&mut state.is_aborted) {
                self.requeue_sense(unit);
                continue;
            }
            let is_forged = self.bus.target(unit).zip(sense).is_some_and(|(target, sense)| {
                self.bus.with(target, |drive, _| {
                    drive.hold_sense(sense);
                    drive.latest_faults().iter().any(|firing| firing.mimics_guest_error)
                })
            });
            return Some(Ended {
                unit,
                buffers,
                sense,
                transferred: result.map_or(0, |done| done.data_in_len + done.data_out_len),
                is_overrun: result == Err(TransportFailure::Overrun),
                is_forged,
            });
        }
    }

    /// Who is sending the commands, if that is known yet.
    pub(crate) fn host_stage(&self) -> Option<HostStage> {
        self.answers.stage
    }

    /// A new driver has taken the drives. With `None`, its commands will show what it is.
    pub(crate) fn driver_started(&mut self, stage: Option<HostStage>) {
        self.answers.stage = stage;
        if let Some(stage) = stage {
            self.target.note_driver(stage, true);
        }
    }

    /// Traces something of the bus's own, such as a reset or an ATA command.
    pub(crate) fn trace(&self, unit: Option<u8>, name: &'static str, response: &'static str) {
        if self.bus.tracer.is_on() {
            let (time, target) = (self.bus.now(), unit.and_then(|unit| self.bus.target(unit)));
            self.bus.tracer.record(Record::Bus { time, target, name, response });
        }
    }

    /// Traces a driver's breach of the bus's rules.
    pub(crate) fn trace_mistake(&self, unit: Option<u8>, mistake: &'static str) {
        log::debug!("a driver's mistake: {mistake}");
        if self.bus.tracer.is_on() {
            let (time, target) = (self.bus.now(), unit.and_then(|unit| self.bus.target(unit)));
            self.bus.tracer.record(Record::Mistake { time, target, mistake });
        }
    }

    /// See [`Target::try_quiesce`].
    pub(crate) fn try_quiesce(&mut self, quiesce: &Quiesce<impl Fn(u8) -> bool>) -> bool {
        self.target.try_quiesce(quiesce, &mut self.answers)
    }

    /// See [`Target::try_shut_down`].
    pub(crate) fn try_shut_down(&mut self) -> bool {
        self.target.try_shut_down(&mut self.answers)
    }
}

fn is_reported_once(sense: &Sense) -> bool {
    sense.is_attention() || sense.is_deferred() || sense.is_write_error()
}

/// These buses have only two statuses, so any other result becomes a CHECK CONDITION. Drivers send a
/// command again after ABORTED COMMAND, as they would after BUSY.
fn sense_for(result: Result<Completion, TransportFailure>) -> Option<Sense> {
    match result.map(|completion| (completion.status, completion.sense)) {
        Ok((Status::Good | Status::ConditionMet, _)) => None,
        Ok((_, Some(sense))) => Some(sense),
        Ok((Status::ReservationConflict, _)) => Some(Sense::PREVIOUS_RESERVATION_CONFLICT),
        Err(TransportFailure::Overrun) => Some(Sense::INVALID_FIELD_IN_CDB),
        _ => Some(Sense::COMMAND_ABORTED),
    }
}

struct Request<B> {
    unit: u8,
    buffers: B,
}

/// Each batch has one command, so no buffers are ever joined.
impl<B: Buffers> TransportRequest for Request<B> {
    type Joined = ();

    fn data_in(&self) -> impl DataBuffer {
        self.buffers.data_in()
    }

    fn data_out(&self) -> impl DataBuffer {
        self.buffers.data_out()
    }

    fn segments(&self) -> usize {
        1
    }

    fn join_data_in(&self, (): &mut (), _: usize, _: bool) {}

    fn joined_buffer<'a>(&'a self, (): &'a ()) -> impl Buffer {
        self.buffers.data_in()
    }
}

/// Keeps the target's answers until the bus asks for them.
struct Answers<B> {
    commands: VecDeque<(Request<B>, Result<Completion, TransportFailure>)>,
    /// The units whose functions have ended.
    functions: Vec<u8>,
    stage: Option<HostStage>,
}

impl<B: Buffers> Transport for Answers<B> {
    type Request = Request<B>;
    type Management = u8;

    fn complete(&mut self, request: Request<B>, result: Result<&Completion, TransportFailure>) {
        self.commands.push_back((request, result.copied()));
    }

    fn complete_management(&mut self, unit: u8, _: FunctionResponse) {
        self.functions.push(unit);
    }

    fn host_stage(&self) -> HostStage {
        self.stage.unwrap_or(HostStage::OperatingSystem)
    }
}
