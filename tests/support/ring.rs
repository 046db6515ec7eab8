//! The driver's side of a split virtqueue (virtio 1.2, 2.7).

use std::sync::atomic::{Ordering, fence};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};
use vmm_sys_util::eventfd::{EFD_CLOEXEC, EFD_NONBLOCK, EventFd};

pub const NEXT: u16 = 1;
pub const WRITE: u16 = 2;
pub const INDIRECT: u16 = 4;

pub const QUEUE_SIZE: u16 = 128;
/// Room for the descriptor table and both rings.
pub const RING_BYTES: u64 = 0x2000;

#[derive(Clone, Copy, Debug)]
pub struct Descriptor {
    pub address: u64,
    pub len: u32,
    pub flags: u16,
    pub next: u16,
}

impl Descriptor {
    pub fn readable(address: u64, len: usize) -> Self {
        Self { address, len: len as u32, flags: 0, next: 0 }
    }

    pub fn writable(address: u64, len: usize) -> Self {
        Self { flags: WRITE, ..Self::readable(address, len) }
    }

    pub fn linked_to(self, next: Option<u16>) -> Self {
        next.map_or(self, |next| Self { flags: self.flags | NEXT, next, ..self })
    }

    pub fn store(self, memory: &GuestMemoryMmap, table: u64, index: u16) {
        let bytes = [
            &self.address.to_le_bytes()[..],
            &self.len.to_le_bytes(),
            &self.flags.to_le_bytes(),
            &self.next.to_le_bytes(),
        ];
        let at = GuestAddress(table + 16 * u64::from(index));
        memory.write_slice(&bytes.concat(), at).unwrap();
    }
}

pub struct Ring {
    memory: GuestMemoryMmap,
    pub table: u64,
    pub available: u64,
    pub used: u64,
    pub kick: EventFd,
    pub call: Call,
    has_event_idx: bool,
    pub next_available: u16,
    last_kicked: u16,
    next_used: u16,
}

impl Ring {
    pub fn new(memory: &GuestMemoryMmap, base: u64, has_event_idx: bool) -> Self {
        memory.write_slice(&[0; RING_BYTES as usize], GuestAddress(base)).unwrap();
        Self {
            memory: memory.clone(),
            table: base,
            available: base + 0x800,
            used: base + 0x1000,
            kick: EventFd::new(EFD_NONBLOCK | EFD_CLOEXEC).unwrap(),
            call: Call::new(),
            has_event_idx,
            next_available: 0,
            last_kicked: 0,
            next_used: 0,
        }
    }

    fn load(&self, address: u64) -> u16 {
        self.memory.load(GuestAddress(address), Ordering::Acquire).unwrap()
    }

    fn store(&self, address: u64, value: u16) {
        self.memory.store(value, GuestAddress(address), Ordering::Release).unwrap();
    }

    pub fn offer(&mut self, head: u16) {
        self.store(self.available + 4 + 2 * u64::from(self.next_available % QUEUE_SIZE), head);
        self.next_available = self.next_available.wrapping_add(1);
        self.set_available_index(self.next_available);
    }

    pub fn set_available_index(&self, index: u16) {
        self.store(self.available + 2, index);
    }

    /// Like a real driver, it kicks only if the device has asked for that.
    pub fn kick_if_asked(&mut self) {
        fence(Ordering::SeqCst);
        let (old, new) = (self.last_kicked, self.next_available);
        self.last_kicked = new;
        let is_asked = if self.has_event_idx {
            let event = self.load(self.used + 4 + 8 * u64::from(QUEUE_SIZE));
            new.wrapping_sub(event).wrapping_sub(1) < new.wrapping_sub(old)
        } else {
            self.load(self.used) & 1 == 0
        };
        if is_asked {
            self.kick.write(1).unwrap();
        }
    }

    pub fn used_index(&self) -> u16 {
        self.load(self.used + 2)
    }

    /// For a guest whose memory has been put back, with nothing in flight.
    pub fn go_on_from_memory(&mut self) {
        let index = self.used_index();
        (self.next_available, self.last_kicked, self.next_used) = (index, index, index);
    }

    pub fn has_used(&self) -> bool {
        self.used_index() != self.next_used
    }

    /// The head of the next used chain, and the bytes written to it.
    pub fn take_used(&mut self) -> Option<(u16, u32)> {
        if !self.has_used() {
            return None;
        }
        let entry = self.used + 4 + 8 * u64::from(self.next_used % QUEUE_SIZE);
        let [head, len]: [u32; 2] = self.memory.read_obj(GuestAddress(entry)).unwrap();
        self.next_used = self.next_used.wrapping_add(1);
        Some((head as u16, len))
    }

    /// Asks for an interrupt at the next used chain.
    pub fn arm(&self) {
        self.store(self.available + 4 + 2 * u64::from(QUEUE_SIZE), self.next_used);
        fence(Ordering::SeqCst);
    }

    /// Sleeps until an interrupt, so a lost one fails the test.
    pub fn wait_used(&mut self) -> (u16, u32) {
        loop {
            if let Some(used) = self.take_used() {
                return used;
            }
            self.arm();
            if !self.has_used() {
                self.call.wait();
            }
        }
    }
}

/// The descriptor through which the device interrupts the driver.
pub struct Call {
    pub fd: EventFd,
    pollable: std::fs::File,
}

impl Call {
    pub fn new() -> Self {
        use std::os::fd::AsRawFd;
        use vmm_sys_util::sock_ctrl_msg::ScmSocket;

        // `EventFd` does not lend itself to `poll`, so take a copy through a socket.
        let fd = EventFd::new(EFD_NONBLOCK | EFD_CLOEXEC).unwrap();
        let (sender, receiver) = std::os::unix::net::UnixStream::pair().unwrap();
        sender.send_with_fd(&[0][..], fd.as_raw_fd()).unwrap();
        Self { fd, pollable: receiver.recv_with_fd(&mut [0]).unwrap().1.unwrap() }
    }

    pub fn wait(&self) {
        let patience = Timespec { tv_sec: super::PATIENCE.as_secs() as i64, tv_nsec: 0 };
        let ready = poll(&mut [PollFd::new(&self.pollable, PollFlags::IN)], Some(&patience));
        assert_eq!(ready, Ok(1), "no interrupt came");
        self.fd.read().unwrap();
    }
}
