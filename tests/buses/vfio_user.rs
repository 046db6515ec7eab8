//! A vfio-user client, and what the server does with one that breaks the rules.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fs::{MemfdFlags, memfd_create};
use vmm_sys_util::sock_ctrl_msg::ScmSocket;

use crate::support::backend::Backend;
use crate::support::buses::Bus;
use crate::support::cdb::hex;
use crate::support::{PATIENCE, assert_mentions};

pub const ABAR: u32 = 5;
pub const CONFIG: u32 = 7;
pub const INTX: u32 = 0;
pub const MSI: u32 = 1;
const EINVAL: u32 = 22;

pub struct Client(pub UnixStream);

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

pub fn new_memory(len: u64) -> File {
    let file = File::from(memfd_create("guest", MemfdFlags::CLOEXEC).unwrap());
    file.set_len(len).unwrap();
    file
}

pub fn new_eventfd() -> OwnedFd {
    eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).unwrap()
}

impl Client {
    pub fn connect(backend: &Backend) -> Self {
        let mut client = Self(UnixStream::connect(&backend.socket).unwrap());
        client.0.set_read_timeout(Some(PATIENCE)).unwrap();
        let version = client.call(1, b"\0\0\x01\0{}\0", None).unwrap();
        let limits: serde_json::Value =
            serde_json::from_slice(&version[4..version.len() - 1]).unwrap();
        assert!(version.starts_with(&[0, 0, 1, 0]) && limits["capabilities"].is_object());
        client
    }

    fn send(&mut self, command: u16, flags: u32, body: &[u8], fd: Option<&dyn AsRawFd>) {
        let header = words(&[u32::from(command) << 16 | 7, 16 + body.len() as u32, flags, 0]);
        let fds: Vec<_> = fd.into_iter().map(|fd| fd.as_raw_fd()).collect();
        self.0.send_with_fds(&[&header[..], body], &fds).unwrap();
    }

    /// Fails with the reply's errno.
    pub fn call(
        &mut self,
        command: u16,
        body: &[u8],
        fd: Option<&dyn AsRawFd>,
    ) -> Result<Vec<u8>, u32> {
        self.send(command, 0, body, fd);
        let mut header = [0; 16];
        self.0.read_exact(&mut header).unwrap();
        let [id, len, flags, error] =
            [0, 4, 8, 12].map(|at| u32::from_le_bytes(header[at..at + 4].try_into().unwrap()));
        assert_eq!((id, flags), (u32::from(command) << 16 | 7, if error == 0 { 1 } else { 0x21 }));
        let mut body = vec![0; len as usize - 16];
        self.0.read_exact(&mut body).unwrap();
        if error == 0 { Ok(body) } else { Err(error) }
    }

    pub fn map(
        &mut self,
        file: &File,
        offset: u64,
        address: u64,
        len: u64,
    ) -> Result<Vec<u8>, u32> {
        let body =
            [&words(&[32, 3])[..], [offset, address, len].map(u64::to_le_bytes).as_flattened()]
                .concat();
        self.call(2, &body, Some(file))
    }

    pub fn read(&mut self, region: u32, offset: u32) -> u32 {
        let reply = self.call(9, &words(&[offset, 0, region, 4]), None).unwrap();
        u32::from_le_bytes(reply[16..].try_into().unwrap())
    }

    /// As QEMU does, this asks for no reply.
    pub fn write_bytes(&mut self, region: u32, offset: u32, bytes: &[u8]) {
        self.send(
            10,
            0x10,
            &[&words(&[offset, 0, region, bytes.len() as u32]), bytes].concat(),
            None,
        );
    }

    pub fn write(&mut self, region: u32, offset: u32, value: u32) {
        self.write_bytes(region, offset, &value.to_le_bytes());
    }

    pub fn set_irq(
        &mut self,
        kind: u32,
        flags: u32,
        fd: Option<&dyn AsRawFd>,
    ) -> Result<Vec<u8>, u32> {
        self.call(8, &words(&[20, flags, kind, 0, 1]), fd)
    }

    pub fn listen_for(&mut self, kind: u32) -> OwnedFd {
        let fd = new_eventfd();
        self.set_irq(kind, 0x24, Some(&fd)).unwrap();
        fd
    }

    /// How often `fd` has been signalled for all that has been sent so far.
    pub fn take_signals(&mut self, fd: &OwnedFd) -> u64 {
        self.read(CONFIG, 0);
        let mut count = [0; 8];
        _ = rustix::io::read(fd, &mut count);
        u64::from_ne_bytes(count)
    }
}

#[test]
fn it_is_an_ahci_function_with_one_bar_and_two_kinds_of_interrupt() {
    let backend = Bus::Sata.serve([""; 0]);
    let client = &mut Client::connect(&backend);
    assert_eq!(client.call(4, &words(&[16, 0, 0, 0]), None), Ok(words(&[16, 3, 9, 5])));
    let sizes = (0..9)
        .map(|index| client.call(5, &words(&[32, 0, index, 0, 0, 0, 0, 0]), None).unwrap()[17]);
    assert_eq!(sizes.collect::<Vec<_>>(), [0, 0, 0, 0, 0, 0x20, 0, 1, 0]);
    let counts = (0..5).map(|index| client.call(7, &words(&[16, 0, index, 0]), None).unwrap()[12]);
    assert_eq!(counts.collect::<Vec<_>>(), [1, 1, 0, 1, 0]);

    (0..256).step_by(4).for_each(|offset| client.write(CONFIG, offset, u32::MAX));
    let header = [0x08, 0x10, 0x24, 0x30, 0x3c].map(|offset| client.read(CONFIG, offset));
    assert_eq!(header, [0x0106_0101, 0, 0xffff_e000, 0, 0x01ff]);
    let (mut capabilities, mut next) = (Vec::new(), client.read(CONFIG, 0x34));
    while next != 0 {
        capabilities.push(client.read(CONFIG, next) & 0xff);
        next = client.read(CONFIG, next) >> 8 & 0xff;
    }
    assert_eq!(capabilities, [0x01, 0x05]);
    client.write(CONFIG, 0x100, u32::MAX);
    assert_eq!(client.read(CONFIG, 0x100), 0);
    client.call(13, &[], None).unwrap();
    assert_eq!([client.read(CONFIG, 0x04) & 0xffff, client.read(CONFIG, 0x24)], [0, 0]);
}

#[test]
fn a_message_that_makes_no_sense_gets_an_error_and_the_connection_lasts() {
    let backend = Bus::Sata.serve([""; 0]);
    let client = &mut Client::connect(&backend);
    for access in [
        [0x2000, 0, ABAR, 4],
        [4095, 0, CONFIG, 2],
        [0, 0, 0, 4],
        [0, 0, ABAR, u32::MAX],
        [u32::MAX, u32::MAX, ABAR, 4],
    ] {
        assert_eq!(client.call(9, &words(&access), None), Err(EINVAL), "{access:x?}");
    }
    assert_eq!(client.call(10, &words(&[0, 0, ABAR, 8, 0]), None), Err(EINVAL));
    assert_eq!([client.call(9, &[], None), client.call(99, &[], None)], [Err(EINVAL), Err(95)]);
    // A failed message that wants no reply gets none.
    client.write(3, 0, 0);

    let memory = new_memory(1 << 20);
    for (offset, address, len) in
        [(0, 0, 2 << 20), (1 << 20, 0, 4096), (1, 0, 4096), (0, u64::MAX - 100, 4096), (0, 0, 0)]
    {
        assert!(client.map(&memory, offset, address, len).is_err(), "{offset} {address} {len}");
    }
    assert!(client.map(&new_memory(1 << 46), 0, 0, 1 << 46).is_err());
    let maps = (0..300).filter(|page| client.map(&memory, 0, page << 12, 4096).is_ok());
    assert_eq!(maps.count(), 256);

    // A file would always be readable.
    assert_eq!(client.set_irq(INTX, 0x14, Some(&memory)), Err(EINVAL));
    assert_eq!(client.set_irq(2, 0x24, Some(&new_eventfd())), Err(EINVAL));
    let blocking = new_eventfd();
    client.set_irq(INTX, 0x14, Some(&blocking)).unwrap();
    rustix::fs::fcntl_setfl(&blocking, rustix::fs::OFlags::empty()).unwrap();
    let before = backend.process.count("fd");
    (0..100).for_each(|_| _ = client.call(4, &[], Some(&memory)));
    assert_eq!((client.read(ABAR, 0x10), backend.process.count("fd")), (0x0001_0301, before));
}

#[test]
fn a_peer_that_breaks_the_framing_is_dropped_and_the_next_is_served() {
    let backend = Bus::Sata.serve([""; 0]);
    let assert_dropped = |mut stream: UnixStream, bytes: &str, cause: &str| {
        stream.write_all(&hex(bytes)).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
        assert_mentions(&backend.log(), &[cause]);
    };
    // usbredir's first packet.
    assert_dropped(UnixStream::connect(&backend.socket).unwrap(), "00*4 44 00*11", "vfio-user-pci");
    assert_dropped(Client::connect(&backend).0, "00 00 09 00 ff ff ff ff 00*8", "4294967295 bytes");
    assert_dropped(Client::connect(&backend).0, "00 00 09 00 0f 00*11", "15 bytes");
    assert_dropped(Client::connect(&backend).0, "00 00 09 00 10 00 00 00 01 00*7", "a reply");
    Client::connect(&backend);
}
