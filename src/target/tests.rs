//! The target behind a bus that is just vectors in memory.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use parking_lot::Mutex;

use super::*;
use crate::bus::{AttachedDrive, Clock, default_id};
use crate::disc::{Disc, Storage};
use crate::drive::fault::{Effect, Rule};
use crate::drive::{DriveConfig, Reset, Timing};
use crate::scsi::{Cdb, Status};

const TEST_UNIT_READY: &[u8] = &[0; 6];
const INQUIRY: &[u8] = &[0x12, 0, 0, 0, 36, 0];
const EJECT: &[u8] = &[0x1b, 0, 0, 0, 2, 0];

fn read(lba: u8) -> [u8; 10] {
    [0x28, 0, 0, 0, 0, lba, 0, 0, 1, 0]
}

/// Buffers that are read and written as one.
#[derive(Clone, Default)]
struct Memory(Vec<Arc<Mutex<Vec<u8>>>>);

impl Memory {
    fn of(bytes: Vec<u8>) -> Self {
        Self(vec![Arc::new(bytes.into())])
    }

    fn bytes(&self) -> Vec<u8> {
        self.0.iter().flat_map(|piece| piece.lock().clone()).collect()
    }
}

impl Buffer for Memory {
    fn len(&self) -> usize {
        self.0.iter().map(|piece| piece.lock().len()).sum()
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        let mut pieces: Vec<_> = self.0.iter().map(|piece| piece.lock()).collect();
        let all = pieces.iter_mut().flat_map(|piece| piece.iter_mut());
        all.skip(at).zip(bytes).for_each(|(old, new)| *old = *new);
    }
}

impl DataBuffer for Memory {
    fn read(&self, bytes: &mut [u8]) {
        bytes.iter_mut().zip(self.bytes()).for_each(|(old, new)| *old = new);
    }
}

struct MemoryRequest {
    tag: u64,
    data_in: Memory,
    data_out: Memory,
}

impl TransportRequest for MemoryRequest {
    type Joined = Memory;

    fn data_in(&self) -> impl DataBuffer {
        self.data_in.clone()
    }

    fn data_out(&self) -> impl DataBuffer {
        self.data_out.clone()
    }

    fn segments(&self) -> usize {
        1
    }

    fn join_data_in(&self, joined: &mut Memory, len: usize, is_first: bool) {
        assert_eq!(len, self.data_in.len());
        joined.0.retain(|_| !is_first);
        joined.0.extend(self.data_in.0.clone());
    }

    fn joined_buffer<'a>(&'a self, joined: &'a Memory) -> impl Buffer {
        joined.clone()
    }
}

#[derive(Debug, PartialEq)]
enum Answer {
    Status(u64, Status),
    Failure(u64, TransportFailure),
    Function(FunctionResponse),
}

#[derive(Default)]
struct MemoryBus(Vec<Answer>);

impl Transport for MemoryBus {
    type Request = MemoryRequest;
    type Management = ();

    fn complete(&mut self, request: MemoryRequest, result: Result<&Completion, TransportFailure>) {
        self.0.push(match result {
            Ok(completion) => Answer::Status(request.tag, completion.status),
            Err(failure) => Answer::Failure(request.tag, failure),
        });
    }

    fn complete_management(&mut self, (): (), response: FunctionResponse) {
        self.0.push(Answer::Function(response));
    }

    fn host_stage(&self) -> HostStage {
        HostStage::OperatingSystem
    }
}

/// Each sector is filled with its address. While `gate` is locked, reads wait.
#[derive(Default)]
struct Sectors {
    is_slow: AtomicBool,
    gate: Mutex<()>,
    reads: AtomicUsize,
}

impl Storage for Sectors {
    fn size(&self) -> u64 {
        64 * 2048
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.reads.fetch_add(1, Ordering::SeqCst);
        drop(self.gate.lock());
        buffer.iter_mut().zip(offset..).for_each(|(byte, at)| *byte = (at / 2048) as u8);
        Ok(buffer.len())
    }

    fn can_read_at_once(&self, _: u64, _: usize) -> bool {
        !self.is_slow.load(Ordering::SeqCst)
    }
}

/// Two drives, with a manual clock and their attentions cleared. A tray takes a second to move.
struct Rig {
    target: Target<MemoryBus>,
    transport: MemoryBus,
    storage: [Arc<Sectors>; 2],
    doorbell: Receiver<()>,
}

impl Rig {
    fn new() -> Self {
        let (bus, storage) = (Bus::new(Clock::manual()), <[Arc<Sectors>; 2]>::default());
        for (target, storage) in (0..).zip(&storage) {
            let timing = Timing { tray_travel: Duration::from_secs(1), ..Timing::default() };
            let config =
                DriveConfig { timing, serial: default_id(target), ..DriveConfig::default() };
            let drive = Drive::new(config, Disc::from_storage(Arc::clone(storage)).ok());
            bus.plug(AttachedDrive { id: default_id(target), target, drive }).unwrap();
        }
        let (ring, doorbell) = channel();
        let target = Target::new(bus, Box::new(move || _ = ring.send(())));
        let mut rig = Self { target, transport: MemoryBus::default(), storage, doorbell };
        (0..2).for_each(|drive| {
            drop(rig.send(0, (drive, 0), TEST_UNIT_READY, TaskAttribute::Simple))
        });
        rig.answers();
        rig.storage.iter().for_each(|own| own.reads.store(0, Ordering::SeqCst));
        rig
    }

    fn send(
        &mut self,
        tag: u64,
        (target, lun): (u8, u16),
        bytes: &[u8],
        attribute: TaskAttribute,
    ) -> Memory {
        let (mut cdb, data_in) = ([0; Cdb::MAX_LEN], Memory::of(vec![0xee; 2048]));
        cdb[..bytes.len()].copy_from_slice(bytes);
        let address = Address { target: Some(target), lun };
        let header = Header { address, tag, attribute, queue: 0, cdb, cdb_len: bytes.len() as u8 };
        let request = MemoryRequest { tag, data_in: data_in.clone(), data_out: Memory::default() };
        self.target.submit(header, request, &mut self.transport);
        data_in
    }

    fn simple(&mut self, tag: u64, target: u8, cdb: &[u8]) -> Memory {
        self.send(tag, (target, 0), cdb, TaskAttribute::Simple)
    }

    fn manage(&mut self, function: Function, target: u8, lun: u16) {
        self.target.manage(
            function,
            Address { target: Some(target), lun },
            (),
            &mut self.transport,
        );
    }

    fn hang_reads(&self) {
        let rule = Rule { opcodes: vec![0x28], ..Rule::new(Effect::Hang) };
        let bus = &self.target.bus;
        bus.with(bus.target(0).unwrap(), |drive, now| drive.add_fault(rule, now)).unwrap();
    }

    fn answers(&mut self) -> Vec<Answer> {
        self.target.end_batch(&mut self.transport);
        self.target.poll(&mut self.transport);
        std::mem::take(&mut self.transport.0)
    }

    fn answers_after_doorbell(&mut self) -> Vec<Answer> {
        self.doorbell.recv_timeout(Duration::from_secs(60)).unwrap();
        self.answers()
    }
}

fn good(tag: u64) -> Answer {
    Answer::Status(tag, Status::Good)
}

#[test]
fn commands_are_routed_by_target_and_lun() {
    let mut rig = Rig::new();
    let (drive, missing) =
        (rig.simple(1, 1, INQUIRY), rig.send(2, (1, 1), INQUIRY, TaskAttribute::Simple));
    rig.simple(3, 2, INQUIRY);
    assert_eq!(rig.answers(), [good(1), good(2), Answer::Failure(3, TransportFailure::BadTarget)]);
    // SPC-3 6.4.2: a CD/DVD device, and no device at all.
    assert_eq!([drive.bytes()[0], missing.bytes()[0]], [0x05, 0x7f]);

    rig.manage(Function::LogicalUnitReset, 1, 1);
    rig.manage(Function::LogicalUnitReset, 2, 0);
    rig.manage(Function::ClearAca, 1, 0);
    let expected =
        [FunctionResponse::IncorrectLun, FunctionResponse::BadTarget, FunctionResponse::Rejected];
    assert_eq!(rig.answers(), expected.map(Answer::Function));
}

#[test]
fn reads_that_follow_each_other_are_copied_as_one() {
    let mut rig = Rig::new();
    let buffers = [5, 6, 7].map(|lba| rig.simple(lba.into(), 0, &read(lba)));
    assert_eq!(rig.answers(), [5, 6, 7].map(good));
    assert_eq!(buffers.map(|own| own.bytes()), [5, 6, 7].map(|lba| vec![lba; 2048]));
    assert_eq!(rig.storage[0].reads.load(Ordering::SeqCst), 1);
}

#[test]
fn slow_storage_holds_up_no_other_drive() {
    let mut rig = Rig::new();
    let slow = Arc::clone(&rig.storage[0]);
    slow.is_slow.store(true, Ordering::SeqCst);
    let gate = slow.gate.lock();
    let buffer = rig.simple(1, 0, &read(9));
    rig.simple(2, 1, &read(9));
    assert_eq!(rig.answers(), [good(2)]);
    drop(gate);
    assert_eq!(rig.answers_after_doorbell(), [good(1)]);
    assert_eq!(buffer.bytes(), [9; 2048]);
}

#[test]
fn an_abort_takes_the_buffer_from_a_read_that_is_stuck() {
    let mut rig = Rig::new();
    let slow = Arc::clone(&rig.storage[0]);
    slow.is_slow.store(true, Ordering::SeqCst);
    let (gate, buffer) = (slow.gate.lock(), rig.simple(1, 0, &read(9)));
    assert_eq!(rig.answers(), []);
    rig.target.mailbox().wait_until(|| slow.reads.load(Ordering::SeqCst) > 0);
    rig.manage(Function::QueryTask { tag: 1 }, 0, 0);
    rig.manage(Function::AbortTask { tag: 1 }, 0, 0);
    let expected = [
        Answer::Function(FunctionResponse::Succeeded),
        Answer::Failure(1, TransportFailure::Aborted),
        Answer::Function(FunctionResponse::Complete),
    ];
    assert_eq!(rig.answers(), expected);

    // The stuck thread holds the mailbox until it has ended.
    let mailbox = rig.target.mailbox();
    drop((gate, rig));
    mailbox.wait_until(|| Arc::strong_count(&mailbox) == 1);
    assert_eq!(buffer.bytes(), [0xee; 2048]);
}

#[test]
fn a_pending_command_ends_when_its_time_has_come() {
    let mut rig = Rig::new();
    rig.simple(1, 0, EJECT);
    rig.send(2, (0, 0), INQUIRY, TaskAttribute::Ordered);
    rig.simple(3, 0, INQUIRY);
    rig.send(4, (0, 0), INQUIRY, TaskAttribute::HeadOfQueue);
    assert_eq!(rig.answers(), [good(4)]);
    rig.target.bus.advance_clock(Duration::from_secs(1));
    assert_eq!(rig.answers_after_doorbell(), [1, 2, 3].map(good));
}

#[test]
fn quiescing_finishes_what_can_be_finished() {
    let mut rig = Rig::new();
    rig.hang_reads();
    rig.simple(1, 0, &read(0));
    rig.send(2, (0, 0), INQUIRY, TaskAttribute::Ordered);
    rig.simple(3, 1, EJECT);
    assert!(rig.target.try_quiesce(&Quiesce::of_queues(|queue| queue == 1), &mut rig.transport));
    assert_eq!(rig.answers(), []);
    assert!(rig.target.try_quiesce(&Quiesce::of_queues(|queue| queue == 0), &mut rig.transport));
    let busy = |tag| Answer::Failure(tag, TransportFailure::Busy);
    assert_eq!(rig.answers(), [good(3), busy(1), busy(2)]);
}

#[test]
fn a_reset_ends_the_commands_before_it_ends_itself() {
    let mut rig = Rig::new();
    rig.hang_reads();
    rig.simple(1, 0, &read(0));
    rig.manage(Function::LogicalUnitReset, 0, 0);
    rig.simple(2, 0, TEST_UNIT_READY);
    let expected = [
        Answer::Failure(1, TransportFailure::Reset),
        Answer::Function(FunctionResponse::Complete),
        Answer::Status(2, Status::CheckCondition),
    ];
    assert_eq!(rig.answers(), expected);
}

#[test]
fn a_reset_from_outside_ends_the_dormant_commands_too() {
    let mut rig = Rig::new();
    rig.hang_reads();
    rig.simple(1, 0, &read(0));
    rig.send(2, (0, 0), INQUIRY, TaskAttribute::Ordered);
    rig.simple(3, 0, INQUIRY);
    let bus = &rig.target.bus;
    bus.with(bus.target(0).unwrap(), |drive, now| drive.reset(Reset::PowerOn, now));
    assert_eq!(rig.answers(), [1, 2, 3].map(|tag| Answer::Failure(tag, TransportFailure::Reset)));
}
