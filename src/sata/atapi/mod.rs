//! The ATAPI device on a port: its ATA commands and resets (ATA8-ACS). Packets go on to the drive.

mod identify;
mod packet;

use super::fis::{DeviceFis, HostFis, TaskFile, status};
use super::port::ScatterList;
use crate::disc::Buffer;
use crate::drive::{Direction, Drive};
use crate::target::{Buffers, Ended, Function, UntaggedTarget};
use identify::TransferMode;
pub(super) use packet::PACKET_LEN;
use packet::Transfer;

pub(super) const PACKET: u8 = 0xa0;
pub(super) const IDENTIFY_PACKET_DEVICE: u8 = 0xa1;
pub(super) const IDENTIFY_LEN: usize = 512;
const DEVICE_RESET: u8 = 0x08;
const READ_SECTORS: u8 = 0x20;
const EXECUTE_DEVICE_DIAGNOSTIC: u8 = 0x90;
const STANDBY_IMMEDIATE: u8 = 0xe0;
const IDLE_IMMEDIATE: u8 = 0xe1;
const CHECK_POWER_MODE: u8 = 0xe5;
const SLEEP: u8 = 0xe6;
const IDENTIFY_DEVICE: u8 = 0xec;
const SET_FEATURES: u8 = 0xef;

const SET_TRANSFER_MODE: u8 = 0x03;

// The error register.
const ABORTED: u8 = 1 << 2;
const DIAGNOSTIC_PASSED: u8 = 0x01;

/// 9.12. A packet device leaves DRDY clear until its first command.
const SIGNATURE: TaskFile =
    TaskFile { status: 0, error: DIAGNOSTIC_PASSED, count: 1, lba: [0x01, 0x14, 0xeb] };

/// The power conditions of START STOP UNIT, in their place in its CDB.
#[derive(Clone, Copy)]
enum PowerCondition {
    Idle = 0x20,
    Standby = 0x30,
    Sleep = 0x50,
}

/// What the device does in answer to a command.
#[derive(Default)]
pub(super) struct Answer {
    pub(super) frames: Vec<DeviceFis>,
    pub(super) transferred: usize,
    /// It had more data than the scatter list has room for.
    pub(super) is_overflow: bool,
    /// A fault rule has made that up.
    pub(super) is_forged: bool,
}

impl From<TaskFile> for Answer {
    fn from(registers: TaskFile) -> Self {
        Self { frames: vec![DeviceFis::register(registers, true)], ..Self::default() }
    }
}

/// The command that the drive is running.
#[derive(Clone, Copy)]
enum Running {
    Packet(Transfer),
    PowerCommand,
}

pub(super) struct Device {
    port: u8,
    dma_mode: TransferMode,
    running: Option<Running>,
    /// The drive has had a command since its link was last reset.
    has_nexus: bool,
}

type Target = UntaggedTarget<ScatterList>;

impl Device {
    pub(super) fn new(port: u8) -> Self {
        Self { port, dma_mode: TransferMode::DEFAULT, running: None, has_nexus: false }
    }

    /// The frame that ends a reset.
    pub(super) fn signature() -> DeviceFis {
        DeviceFis::register(SIGNATURE, false)
    }

    /// Whether the drive has a command of this device.
    pub(super) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub(super) fn abort(&mut self, target: &mut Target) {
        self.running = None;
        target.abort(self.port);
    }

    /// COMRESET. The drive keeps its mode pages and a changer its slot, as every driver begins with
    /// this reset.
    pub(super) fn reset_link(&mut self, target: &mut Target) {
        if std::mem::replace(self, Self::new(self.port)).has_nexus {
            target.manage(self.port, Function::NexusReset);
        }
    }

    /// SRST or DEVICE RESET, which is the device reset of MMC-2 4.1.3.3. It also ends sleep.
    pub(super) fn reset(&mut self, target: &mut Target) {
        self.running = None;
        let is_asleep = self.peek(target, |drive| drive.status().is_asleep);
        let function = if is_asleep { Function::NexusReset } else { Function::AbortTaskSet };
        target.manage(self.port, function);
    }

    fn peek<R: Default>(&self, target: &Target, look: impl FnOnce(&Drive) -> R) -> R {
        let drive = target.bus().target(self.port);
        drive.map(|drive| target.bus().peek(drive, look)).unwrap_or_default()
    }

    /// Starts a packet. [`Self::end`] has the rest of the answer.
    pub(super) fn start_packet(
        &mut self,
        fis: &HostFis,
        packet: &[u8; PACKET_LEN],
        direction: Direction,
        list: ScatterList,
        target: &mut Target,
    ) -> Answer {
        self.run(Running::Packet(Transfer::of(fis, direction)), packet, list, target);
        Answer { frames: vec![packet::request()], ..Answer::default() }
    }

    fn run(&mut self, running: Running, cdb: &[u8], list: ScatterList, target: &mut Target) {
        (self.running, self.has_nexus) = (Some(running), true);
        target.start(self.port, cdb, list);
    }

    /// The answer to the command that the drive has ended.
    pub(super) fn end(&mut self, ended: &Ended<ScatterList>) -> Answer {
        let &Ended { sense, transferred, is_overrun, is_forged, .. } = ended;
        match self.running.take() {
            None => Answer::default(),
            Some(Running::PowerCommand) => sense.map_or(success(), |_| failure(ABORTED)).into(),
            Some(Running::Packet(transfer)) => {
                let last = DeviceFis::register(packet::result(sense), true);
                let frames = transfer.last_setup(transferred).into_iter().chain([last]).collect();
                Answer { frames, transferred, is_overflow: is_overrun, is_forged }
            }
        }
    }

    /// Carries out any command but PACKET.
    pub(super) fn execute(
        &mut self,
        fis: &HostFis,
        list: ScatterList,
        target: &mut Target,
    ) -> Answer {
        let (name, answer) = match fis.command {
            IDENTIFY_PACKET_DEVICE => ("IDENTIFY PACKET DEVICE", self.identify(&list, target)),
            SET_FEATURES => ("SET FEATURES", self.set_features(fis).into()),
            CHECK_POWER_MODE => ("CHECK POWER MODE", self.power_mode(target).into()),
            IDLE_IMMEDIATE => ("IDLE IMMEDIATE", self.enter(PowerCondition::Idle, list, target)),
            STANDBY_IMMEDIATE => {
                ("STANDBY IMMEDIATE", self.enter(PowerCondition::Standby, list, target))
            }
            SLEEP => ("SLEEP", self.enter(PowerCondition::Sleep, list, target)),
            DEVICE_RESET => {
                self.reset(target);
                ("DEVICE RESET", Answer { frames: vec![Self::signature()], ..Answer::default() })
            }
            EXECUTE_DEVICE_DIAGNOSTIC => ("EXECUTE DEVICE DIAGNOSTIC", SIGNATURE.into()),
            // These show a driver that has taken the device for a disk what it is.
            IDENTIFY_DEVICE | READ_SECTORS => {
                let TaskFile { status, error, .. } = failure(ABORTED);
                ("a disk's ATA command", TaskFile { status, error, ..SIGNATURE }.into())
            }
            _ => ("an unknown ATA command", failure(ABORTED).into()),
        };
        let has_failed = answer.frames.iter().any(|frame| frame.status & status::ERROR != 0);
        target.trace(Some(self.port), name, if has_failed { "aborted" } else { "" });
        answer
    }

    fn identify(&self, list: &ScatterList, target: &Target) -> Answer {
        let data = self.peek(target, |drive| identify::data(drive.config(), self.dma_mode));
        let mut buffer = list.data_in();
        let transferred = data.len().min(buffer.len());
        buffer.write(0, &data[..transferred]);
        let registers = TaskFile { status: status::READY | status::DATA_REQUEST, ..success() };
        let setup = DeviceFis::register(registers, true);
        let frames = vec![setup.pio_setup(true, IDENTIFY_LEN as u16, status::READY)];
        Answer { frames, transferred, is_overflow: transferred < IDENTIFY_LEN, is_forged: false }
    }

    fn set_features(&mut self, fis: &HostFis) -> TaskFile {
        match TransferMode::parse(fis.count).filter(|_| fis.features == SET_TRANSFER_MODE) {
            None => return failure(ABORTED),
            Some(TransferMode::Pio) => {}
            Some(mode) => self.dma_mode = mode,
        }
        success()
    }

    fn power_mode(&self, target: &Target) -> TaskFile {
        const STANDBY: u8 = 0x00;
        const ACTIVE_OR_IDLE: u8 = 0xff;

        let count = if self.peek(target, Drive::is_in_standby) { STANDBY } else { ACTIVE_OR_IDLE };
        TaskFile { count, ..success() }
    }

    fn enter(
        &mut self,
        condition: PowerCondition,
        list: ScatterList,
        target: &mut Target,
    ) -> Answer {
        const START_STOP_UNIT: u8 = 0x1b;

        let cdb = [START_STOP_UNIT, 0, 0, 0, condition as u8, 0];
        self.run(Running::PowerCommand, &cdb, list, target);
        Answer::default()
    }
}

fn success() -> TaskFile {
    TaskFile { status: status::READY, ..TaskFile::default() }
}

fn failure(error: u8) -> TaskFile {
    TaskFile { status: status::READY | status::ERROR, error, ..TaskFile::default() }
}
