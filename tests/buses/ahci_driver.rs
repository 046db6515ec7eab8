//! A polling AHCI driver for one port, by sections 5.5 and 10 of AHCI 1.3.1.

use std::fs::File;
use std::os::unix::fs::FileExt;

use crate::support::backend::Backend;
use crate::support::cdb::{REQUEST_SENSE, TEST_UNIT_READY};
use crate::support::wait_until;
use crate::vfio_user::{ABAR, CONFIG, Client, new_memory, words};

pub const GHC: u32 = 0x04;
pub const HBA_IS: u32 = 0x08;

pub const CLB: u32 = 0x00;
pub const FB: u32 = 0x08;
pub const IS: u32 = 0x10;
pub const IE: u32 = 0x14;
pub const CMD: u32 = 0x18;
pub const TFD: u32 = 0x20;
pub const SIG: u32 = 0x24;
pub const SSTS: u32 = 0x28;
pub const SCTL: u32 = 0x2c;
pub const SERR: u32 = 0x30;
pub const CI: u32 = 0x38;

pub const ST: u32 = 1;
pub const CLO: u32 = 1 << 3;
pub const FRE: u32 = 1 << 4;

pub const DHRS: u32 = 1;
pub const PSS: u32 = 1 << 1;
pub const DPS: u32 = 1 << 5;
pub const OFS: u32 = 1 << 24;
pub const IFS: u32 = 1 << 27;
pub const HBFS: u32 = 1 << 29;
pub const TFES: u32 = 1 << 30;

/// In a command header.
pub const ATAPI: u32 = 1 << 5;
pub const WRITE: u32 = 1 << 6;

/// The memory lies above 4 GiB, in two maps that meet at `SEAM`.
pub const BASE: u64 = 5 << 32;
pub const SEAM: u64 = BASE + (1 << 20);
const RECEIVED: u64 = BASE + 0x400;
const TABLES: u64 = BASE + 0x1000;
pub const DATA: u64 = BASE + 0x80000;

#[derive(Clone, Default)]
pub struct Command {
    pub flags: u32,
    pub fis: [u8; 20],
    pub packet: Vec<u8>,
    /// Each entry's address, and its last word.
    pub entries: Vec<(u64, u32)>,
}

impl Command {
    pub fn ata(command: u8, features: u8, count: u8) -> Self {
        let mut fis = [0; 20];
        [fis[0], fis[1], fis[2], fis[3], fis[12]] = [0x27, 0x80, command, features, count];
        Self { flags: 5, fis, ..Self::default() }
    }

    pub fn dma(packet: &[u8], len: u32) -> Self {
        Self { flags: 5 | ATAPI, packet: packet.into(), ..Self::ata(0xa0, 1, 0) }.with_data(len)
    }

    pub fn pio(packet: &[u8], len: u32, limit: u16) -> Self {
        let mut command = Self::dma(packet, len);
        command.fis[3] = 0;
        command.fis[5..7].copy_from_slice(&limit.to_le_bytes());
        command
    }

    pub fn with_data(self, len: u32) -> Self {
        Self {
            entries: len.checked_sub(1).map(|count| (DATA, count)).into_iter().collect(),
            ..self
        }
    }

    pub fn toggled(self, flags: u32) -> Self {
        Self { flags: self.flags ^ flags, ..self }
    }
}

pub struct Driver {
    pub client: Client,
    pub port: u32,
    memory: File,
}

impl Driver {
    pub fn connect(backend: &Backend) -> Self {
        let (mut client, memory) = (Client::connect(backend), new_memory(2 << 20));
        client.map(&memory, 1 << 20, SEAM, 1 << 20).unwrap();
        client.map(&memory, 0, BASE, 1 << 20).unwrap();
        client.write(CONFIG, 4, 6);
        Self { client, port: 0, memory }
    }

    /// The first port runs, and its drive's power-on attention has been taken.
    pub fn ready(backend: &Backend) -> Self {
        let mut driver = Self::connect(backend);
        driver.start();
        assert_eq!(driver.refusal(Command::dma(TEST_UNIT_READY, 0)), [6, 0x29, 0]);
        driver
    }

    pub fn get(&mut self, register: u32) -> u32 {
        self.client.read(ABAR, 0x100 + 0x80 * self.port + register)
    }

    pub fn set(&mut self, register: u32, value: u32) {
        self.client.write(ABAR, 0x100 + 0x80 * self.port + register, value);
    }

    pub fn peek(&self, address: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.memory.read_exact_at(&mut bytes, address - BASE).unwrap();
        bytes
    }

    pub fn poke(&self, address: u64, bytes: &[u8]) {
        self.memory.write_all_at(bytes, address - BASE).unwrap();
    }

    pub fn pio_setup_fis(&self) -> Vec<u8> {
        self.peek(RECEIVED + 0x20, 20)
    }

    pub fn register_fis(&self) -> Vec<u8> {
        self.peek(RECEIVED + 0x40, 20)
    }

    pub fn transferred(&self) -> u32 {
        u32::from_le_bytes(self.peek(BASE + 4, 4).try_into().unwrap())
    }

    pub fn start(&mut self) {
        for (register, address) in [(CLB, BASE), (FB, RECEIVED)] {
            self.set(register, address as u32);
            self.set(register + 4, (address >> 32) as u32);
        }
        self.restart();
    }

    /// 6.2.2.1
    pub fn restart(&mut self) {
        self.set(CMD, FRE);
        self.set(SERR, u32::MAX);
        self.set(IS, u32::MAX);
        self.set(CMD, FRE | ST);
    }

    /// 10.4.2
    pub fn reset_port(&mut self) {
        self.set(CMD, FRE);
        self.set(SCTL, 1);
        self.set(SCTL, 0);
        self.restart();
    }

    /// 10.4.1
    pub fn reset_by_software(&mut self) {
        self.set(CMD, FRE);
        self.set(CMD, FRE | CLO);
        self.set(IS, u32::MAX);
        self.set(CMD, FRE | ST);
        let mut command = Command::ata(0, 0, 0);
        for (flags, control) in [(5 | 1 << 8 | 1 << 10, 4), (5, 0)] {
            (command.flags, command.fis[1], command.fis[15]) = (flags, 0, control);
            assert_eq!(self.run(&command), 0);
        }
    }

    pub fn prepare(&self, slot: u64, command: &Command) {
        let table = TABLES + 0x1000 * slot;
        let flags = (command.entries.len() as u32) << 16 | command.flags;
        self.poke(BASE + 32 * slot, &words(&[flags, 0, table as u32, (table >> 32) as u32]));
        self.poke(table, &[&command.fis[..], &[0; 44], &command.packet, &[0; 16]].concat());
        for (&(address, last), at) in command.entries.iter().zip((table + 0x80..).step_by(16)) {
            self.poke(at, &words(&[address as u32, (address >> 32) as u32, 0, last]));
        }
    }

    pub fn issue(&mut self, command: &Command) {
        self.prepare(0, command);
        self.set(CI, 1);
    }

    /// Waits for the end of every command, or for an error. Gives PxIS, and clears it.
    pub fn wait(&mut self) -> u32 {
        wait_until("the commands end", || {
            self.get(CI) == 0 || self.get(IS) & (IFS | HBFS | TFES) != 0
        });
        let status = self.get(IS);
        self.set(IS, status);
        status
    }

    pub fn run(&mut self, command: &Command) -> u32 {
        self.issue(command);
        self.wait()
    }

    #[track_caller]
    pub fn good(&mut self, command: Command) -> Vec<u8> {
        assert_eq!((self.run(&command) & !(DHRS | PSS), self.get(TFD)), (0, 0x50));
        self.peek(DATA, self.transferred() as usize)
    }

    /// The sense key, ASC and ASCQ.
    #[track_caller]
    pub fn refusal(&mut self, command: Command) -> [u8; 3] {
        assert_ne!(self.run(&command) & TFES, 0);
        let key = self.get(TFD) >> 12;
        self.restart();
        let sense = self.good(Command::pio(REQUEST_SENSE, 18, 18));
        assert_eq!(key, u32::from(sense[2]));
        [2, 12, 13].map(|at| sense[at])
    }
}
