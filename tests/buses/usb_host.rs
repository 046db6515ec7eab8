//! A USB host that speaks usbredir, as QEMU does.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use crate::support::PATIENCE;
use crate::support::backend::Backend;
use crate::support::cdb::{POLL_MEDIA, REQUEST_SENSE, TEST_UNIT_READY};

pub const CANCELLED: u8 = 1;
pub const STALL: u8 = 4;
pub const IN: u8 = 0x81;
pub const OUT: u8 = 0x02;

pub const PASSED: u8 = 0;
pub const FAILED: u8 = 1;
pub const PHASE_ERROR: u8 = 2;

#[derive(Clone, Copy)]
pub enum Data<'a> {
    None,
    In(u32),
    Out(&'a [u8]),
}

#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub data: Vec<u8>,
    pub has_stalled: bool,
    pub residue: u32,
    pub status: u8,
}

pub struct UsbHost {
    pub stream: UnixStream,
    /// The body of the packet that has connected the device.
    pub device: Vec<u8>,
    pub lun: u8,
    last_id: u64,
}

pub fn wrapper(lun: u8, cdb: &[u8], data: Data<'_>) -> Vec<u8> {
    let (len, flags) = match data {
        Data::None => (0, 0),
        Data::In(len) => (len, 0x80),
        Data::Out(bytes) => (bytes.len() as u32, 0),
    };
    let mut bytes =
        [b"USBCtag!", &len.to_le_bytes()[..], &[flags, lun, cdb.len() as u8], cdb].concat();
    bytes.resize(31, 0);
    bytes
}

impl UsbHost {
    pub fn plugged(backend: &Backend) -> Self {
        let mut stream = UnixStream::connect(&backend.socket).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut hello =
            [[0, 68, 0].map(u32::to_le_bytes).as_flattened(), &[0; 64], &[0xff, 0, 0, 0]].concat();
        stream.write_all(&hello).unwrap();
        stream.read_exact(&mut hello).unwrap();
        assert!(hello[12..].starts_with(b"vhost-cdrom"));
        let mut host = Self { stream, device: Vec::new(), lun: 0, last_id: 0 };
        let packets = [(); 3].map(|()| host.receive());
        assert_eq!(
            packets.each_ref().map(|(kind, _, body)| (*kind, body.len())),
            [(4, 132), (5, 160), (1, 10)]
        );
        host.device = packets[2].2.clone();
        host
    }

    /// Configured by an operating system, and with the first drive's power-on attention taken.
    pub fn ready(backend: &Backend) -> Self {
        let mut host = Self::plugged(backend);
        host.configure();
        host.command(TEST_UNIT_READY, Data::None);
        host.good(POLL_MEDIA, Data::In(8));
        host
    }

    pub fn configure(&mut self) {
        assert_eq!(self.call(6, &[1]), [0, 1]);
    }

    pub fn send(&mut self, kind: u32, id: u64, body: &[u8]) {
        let head = [kind, body.len() as u32].map(u32::to_le_bytes);
        self.stream.write_all(&[head.as_flattened(), &id.to_le_bytes(), body].concat()).unwrap();
    }

    /// Sends a packet with a new id.
    pub fn begin(&mut self, kind: u32, body: &[u8]) -> u64 {
        self.last_id += 1 << 32 | 1;
        self.send(kind, self.last_id, body);
        self.last_id
    }

    pub fn receive(&mut self) -> (u32, u64, Vec<u8>) {
        let mut head = [0; 16];
        self.stream.read_exact(&mut head).unwrap();
        let [kind, len] = [0, 4].map(|at| u32::from_le_bytes(head[at..at + 4].try_into().unwrap()));
        let mut body = vec![0; len as usize];
        self.stream.read_exact(&mut body).unwrap();
        (kind, u64::from_le_bytes(head[8..].try_into().unwrap()), body)
    }

    /// The next packet has to answer this one, so a call also shows that nothing else was answered.
    #[track_caller]
    pub fn call(&mut self, kind: u32, body: &[u8]) -> Vec<u8> {
        let id = self.begin(kind, body);
        let (_, answered, body) = self.receive();
        assert_eq!(answered, id);
        body
    }

    /// A transfer with no data for the device. `setup` is its eight bytes.
    #[track_caller]
    pub fn control(&mut self, setup: &str) -> Result<Vec<u8>, u8> {
        let setup = crate::support::cdb::hex(setup);
        let body =
            self.call(100, &[&[setup[0] & 0x80, setup[1], setup[0], 0], &setup[2..]].concat());
        assert_eq!(usize::from(u16::from_le_bytes([body[8], body[9]])), body.len() - 10);
        if body[3] == 0 { Ok(body[10..].into()) } else { Err(body[3]) }
    }

    pub fn begin_bulk(&mut self, endpoint: u8, len: u32, data: &[u8]) -> u64 {
        let [a, b, c, d] = len.to_le_bytes();
        self.begin(101, &[&[endpoint, 0, a, b, 0, 0, 0, 0, c, d], data].concat())
    }

    #[track_caller]
    pub fn end_bulk(&mut self, id: u64) -> Result<Vec<u8>, u8> {
        let (kind, answered, body) = self.receive();
        assert_eq!((kind, answered), (101, id));
        if body[1] == 0 { Ok(body[10..].into()) } else { Err(body[1]) }
    }

    #[track_caller]
    pub fn read(&mut self, len: u32) -> Result<Vec<u8>, u8> {
        let id = self.begin_bulk(IN, len, &[]);
        self.end_bulk(id)
    }

    #[track_caller]
    pub fn write(&mut self, data: &[u8]) -> Result<(), u8> {
        let id = self.begin_bulk(OUT, data.len() as u32, data);
        self.end_bulk(id).map(drop)
    }

    pub fn clear_halt(&mut self, endpoint: u8) {
        self.control(&format!("02 01 00 00 {endpoint:x} 00 00 00")).unwrap();
    }

    /// Bulk-Only Transport 5.3.4.
    pub fn reset_recovery(&mut self) {
        self.control("21 ff 00*6").unwrap();
        self.clear_halt(IN);
        self.clear_halt(OUT);
    }

    pub fn reset_port(&mut self) {
        self.send(3, 0, &[]);
    }

    /// The three phases, as figures 1 and 2 of the standard have them, in pieces as on EHCI.
    #[track_caller]
    pub fn command(&mut self, cdb: &[u8], data: Data<'_>) -> Outcome {
        const PIECE: u32 = 20 << 10;

        self.write(&wrapper(self.lun, cdb, data)).unwrap();
        let mut outcome = Outcome { data: Vec::new(), has_stalled: false, residue: 0, status: 0 };
        match data {
            Data::None => {}
            Data::Out(bytes) => {
                bytes.chunks(PIECE as usize).for_each(|piece| self.write(piece).unwrap())
            }
            Data::In(len) => {
                for start in (0..len).step_by(PIECE as usize) {
                    let Ok(piece) = self.read(PIECE.min(len - start)) else { break };
                    outcome.data.extend(&piece);
                    if piece.len() < PIECE as usize {
                        break;
                    }
                }
            }
        }
        let status = self.read(13).or_else(|_| {
            outcome.has_stalled = true;
            self.clear_halt(IN);
            self.read(13)
        });
        let status = status.unwrap();
        assert_eq!((&status[..8], status.len()), (&b"USBStag!"[..], 13));
        (outcome.residue, outcome.status) =
            (u32::from_le_bytes(status[8..12].try_into().unwrap()), status[12]);
        outcome
    }

    #[track_caller]
    pub fn good(&mut self, cdb: &[u8], data: Data<'_>) -> Vec<u8> {
        let outcome = self.command(cdb, data);
        assert!(outcome.status == PASSED, "{cdb:02x?}: {:02x?}", self.sense());
        outcome.data
    }

    /// The sense key, ASC and ASCQ.
    pub fn sense(&mut self) -> [u8; 3] {
        let outcome = self.command(REQUEST_SENSE, Data::In(18));
        assert_eq!(outcome.status, PASSED);
        [2, 12, 13].map(|at| outcome.data[at])
    }

    #[track_caller]
    pub fn refusal(&mut self, cdb: &[u8], data: Data<'_>) -> [u8; 3] {
        assert_eq!(self.command(cdb, data).status, FAILED);
        self.sense()
    }
}
