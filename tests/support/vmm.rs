//! A vhost-user front end and a virtio-scsi driver, with no VM.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::os::unix::net::UnixStream;
use std::path::Path;

use rustix::fs::{MemfdFlags, memfd_create};
use vhost::vhost_user::message::VhostUserHeaderFlag;
use vhost::vhost_user::{Frontend, VhostUserFrontend, VhostUserProtocolFeatures};
use vhost::{VhostBackend, VhostUserMemoryRegionInfo, VringConfigData};
use vm_memory::{Bytes, FileOffset, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};

use super::cdb;
use super::ring::{Descriptor, INDIRECT, QUEUE_SIZE, RING_BYTES, Ring};

pub const CONTROL: usize = 0;
pub const EVENT: usize = 1;
pub const REQUEST: usize = 2;

pub const EVENT_IDX: u64 = 1 << 29;
pub const INDIRECT_DESC: u64 = 1 << 28;

// Values of the response field (virtio 1.2, 5.6.6).
pub const OK: u8 = 0;
pub const OVERRUN: u8 = 1;
pub const ABORTED: u8 = 2;
pub const BAD_TARGET: u8 = 3;
pub const RESET: u8 = 4;
pub const BUSY: u8 = 5;
pub const FAILURE: u8 = 9;
pub const FUNCTION_SUCCEEDED: u8 = 10;
pub const FUNCTION_REJECTED: u8 = 11;
pub const INCORRECT_LUN: u8 = 12;

// Task management functions (virtio 1.2, 5.6.6.2).
pub const ABORT_TASK: u32 = 0;
pub const ABORT_TASK_SET: u32 = 1;
pub const CLEAR_ACA: u32 = 2;
pub const CLEAR_TASK_SET: u32 = 3;
pub const NEXUS_RESET: u32 = 4;
pub const LOGICAL_UNIT_RESET: u32 = 5;
pub const QUERY_TASK: u32 = 6;
pub const QUERY_TASK_SET: u32 = 7;

/// Two regions side by side, so that large buffers cross from one to the other.
pub const REGION_LENS: [u64; 2] = [16 << 20, 80 << 20];
pub const MEMORY_END: u64 = REGION_LENS[0] + REGION_LENS[1];
const RINGS_START: u64 = 0x1_0000;
pub const BUFFERS_START: u64 = 1 << 20;
/// What the device has not written still reads as this.
pub const UNTOUCHED: u8 = 0xee;

pub fn lun(target: u8, lun: u8) -> [u8; 8] {
    [1, target, 0x40, lun, 0, 0, 0, 0]
}

#[derive(Clone, Debug)]
pub struct Scsi {
    pub queue: usize,
    pub lun: [u8; 8],
    pub tag: u64,
    pub cdb: Vec<u8>,
    pub data_out: Vec<u8>,
    pub data_in_len: usize,
}

impl Scsi {
    pub fn new(cdb: &[u8], data_in_len: usize) -> Self {
        let cdb = cdb.to_vec();
        Self { queue: REQUEST, lun: lun(0, 0), tag: 1, cdb, data_out: vec![], data_in_len }
    }

    pub fn to(self, target: u8) -> Self {
        Self { lun: lun(target, 0), ..self }
    }

    pub fn tagged(self, tag: u64) -> Self {
        Self { tag, ..self }
    }

    pub fn encode(&self, cdb_size: usize) -> Vec<u8> {
        let mut cdb = self.cdb.clone();
        cdb.resize(cdb_size, 0);
        [&self.lun[..], &self.tag.to_le_bytes(), &[0; 3], &cdb, &self.data_out].concat()
    }
}

#[derive(Debug)]
pub struct Answer {
    pub response: u8,
    pub status: u8,
    pub sense: Vec<u8>,
    pub residual: usize,
    /// The data-in buffer, less the residual.
    pub data: Vec<u8>,
}

impl Answer {
    #[track_caller]
    pub fn good(self) -> Vec<u8> {
        assert_eq!((self.response, self.status, &self.sense[..]), (OK, 0, &[][..]));
        self.data
    }

    #[track_caller]
    pub fn sense_code(&self) -> (u8, u8, u8) {
        assert_eq!((self.response, self.status), (OK, 2));
        (self.sense[2], self.sense[12], self.sense[13])
    }
}

/// A chain that the device has been given.
pub struct Sent {
    queue: usize,
    head: u16,
    slots: Vec<u16>,
    writable: Vec<Descriptor>,
}

/// Where a VMM that has lost its backend tells the next one to go on.
#[derive(Clone, Copy)]
pub enum Resume {
    /// As QEMU does.
    AtUsedIndex,
    /// As cloud-hypervisor does.
    AtAvailableIndex,
}

pub struct Vmm {
    pub frontend: Frontend,
    pub memory: GuestMemoryMmap,
    pub rings: BTreeMap<usize, Ring>,
    pub cdb_size: usize,
    pub sense_size: usize,
    features: u64,
    free_slots: HashMap<usize, Vec<u16>>,
    /// The written length of used chains, by queue and head.
    used: HashMap<(usize, u16), u32>,
    outstanding: usize,
    next_buffer: u64,
}

impl Vmm {
    /// Connects as an operating system would.
    pub fn connect(socket: &Path) -> Self {
        Self::over(UnixStream::connect(socket).unwrap())
    }

    pub fn over(stream: UnixStream) -> Self {
        let mut vmm = Self::handshake(stream);
        vmm.boot(&[CONTROL, EVENT, REQUEST], 0);
        vmm
    }

    /// Connects, and clears the power-on attention and event of the first `drives` drives.
    pub fn ready(socket: &Path, drives: u8) -> Self {
        let mut vmm = Self::connect(socket);
        for target in 0..drives {
            vmm.run(Scsi::new(cdb::TEST_UNIT_READY, 0).to(target));
            vmm.run(Scsi::new(cdb::POLL_MEDIA, 8).to(target)).good();
        }
        vmm
    }

    pub fn handshake(stream: UnixStream) -> Self {
        let region = |start, len| {
            let file = File::from(memfd_create("guest", MemfdFlags::CLOEXEC).unwrap());
            file.set_len(len).unwrap();
            (GuestAddress(start), len as usize, Some(FileOffset::new(file, 0)))
        };
        let regions = [region(0, REGION_LENS[0]), region(REGION_LENS[0], REGION_LENS[1])];
        let mut frontend = Frontend::from_stream(stream, 64);
        frontend.set_owner().unwrap();
        frontend.get_features().unwrap();
        let offered = frontend.get_protocol_features().unwrap();
        frontend.set_protocol_features(offered).unwrap();
        if offered.contains(VhostUserProtocolFeatures::REPLY_ACK) {
            frontend.set_hdr_flags(VhostUserHeaderFlag::NEED_REPLY);
        }
        Self {
            frontend,
            memory: GuestMemoryMmap::from_ranges_with_files(regions).unwrap(),
            rings: BTreeMap::new(),
            cdb_size: 32,
            sense_size: 96,
            features: 0,
            free_slots: HashMap::new(),
            used: HashMap::new(),
            outstanding: 0,
            next_buffer: BUFFERS_START,
        }
    }

    /// Resets the device, and starts `queues` with all features but the `refused` ones.
    pub fn boot(&mut self, queues: &[usize], refused: u64) {
        for queue in self.rings.keys().copied().collect::<Vec<_>>() {
            self.stop_queue(queue);
        }
        self.rings.clear();
        self.features = self.frontend.get_features().unwrap() & !refused;
        self.share_memory();
        for &queue in queues {
            let base = RINGS_START + queue as u64 * RING_BYTES;
            self.rings.insert(queue, Ring::new(&self.memory, base, self.features & EVENT_IDX != 0));
            self.free_slots.insert(queue, (0..QUEUE_SIZE).rev().collect());
            self.start_queue(queue, 0);
            self.send_call(queue);
        }
        // A backend without REPLY_ACK might otherwise answer a request before it can interrupt.
        self.frontend.get_features().unwrap();
    }

    pub fn share_memory(&mut self) {
        self.frontend.set_features(self.features).unwrap();
        let regions = self.memory.iter().map(VhostUserMemoryRegionInfo::from_guest_region);
        self.frontend.set_mem_table(&regions.collect::<Result<Vec<_>, _>>().unwrap()).unwrap();
    }

    /// Attaches the running guest to a new backend. Its unread kicks went with the old one.
    pub fn reconnect(&mut self, socket: &Path, resume: Resume) {
        self.frontend = Self::handshake(UnixStream::connect(socket).unwrap()).frontend;
        self.rings.values().for_each(|ring| _ = ring.kick.read());
        self.resume(resume);
    }

    /// For a backend that is still there, and so has to see the old connection end first.
    pub fn hang_up_and_reconnect(&mut self, socket: &Path) {
        self.frontend = Frontend::from_stream(UnixStream::pair().unwrap().0, 64);
        self.reconnect(socket, Resume::AtUsedIndex);
    }

    pub fn resume(&mut self, resume: Resume) {
        self.share_memory();
        for queue in self.rings.keys().copied().collect::<Vec<_>>() {
            let base = match resume {
                Resume::AtUsedIndex => self.rings[&queue].used_index(),
                Resume::AtAvailableIndex => self.rings[&queue].next_available,
            };
            self.start_queue(queue, base);
            self.send_call(queue);
        }
    }

    /// Like QEMU, this leaves the call descriptor for later.
    pub fn start_queue(&mut self, queue: usize, base: u16) {
        self.frontend.set_vring_num(queue, QUEUE_SIZE).unwrap();
        self.frontend.set_vring_base(queue, base).unwrap();
        self.send_addresses(queue);
        self.frontend.set_vring_kick(queue, &self.rings[&queue].kick).unwrap();
        self.frontend.set_vring_enable(queue, true).unwrap();
    }

    pub fn send_addresses(&mut self, queue: usize) {
        let ring = &self.rings[&queue];
        let host = |address| self.memory.get_host_address(GuestAddress(address)).unwrap() as u64;
        let addresses = VringConfigData {
            queue_max_size: QUEUE_SIZE,
            queue_size: QUEUE_SIZE,
            flags: 0,
            desc_table_addr: host(ring.table),
            used_ring_addr: host(ring.used),
            avail_ring_addr: host(ring.available),
            log_addr: None,
        };
        self.frontend.set_vring_addr(queue, &addresses).unwrap();
    }

    pub fn send_call(&mut self, queue: usize) {
        self.frontend.set_vring_call(queue, &self.rings[&queue].call.fd).unwrap();
    }

    pub fn stop_queue(&mut self, queue: usize) -> u16 {
        self.frontend.set_vring_enable(queue, false).unwrap();
        self.frontend.get_vring_base(queue).unwrap() as u16
    }

    /// Stops every queue, as a VMM does that pauses its guest.
    pub fn pause(&mut self) {
        for queue in self.rings.keys().copied().collect::<Vec<_>>() {
            self.stop_queue(queue);
        }
    }

    pub fn ring(&mut self, queue: usize) -> &mut Ring {
        self.rings.get_mut(&queue).unwrap()
    }

    /// Copies `bytes` to guest memory that no other buffer touches.
    pub fn place(&mut self, bytes: &[u8]) -> u64 {
        let address = self.next_buffer;
        self.next_buffer = (address + bytes.len() as u64 + 1).next_multiple_of(16);
        self.memory.write_slice(bytes, GuestAddress(address)).unwrap();
        address
    }

    pub fn readable(&mut self, bytes: &[u8]) -> Descriptor {
        Descriptor::readable(self.place(bytes), bytes.len())
    }

    pub fn writable(&mut self, len: usize) -> Descriptor {
        Descriptor::writable(self.place(&vec![UNTOUCHED; len]), len)
    }

    pub fn send_chain(&mut self, queue: usize, chain: &[Descriptor]) -> Sent {
        let free = self.free_slots.get_mut(&queue).unwrap();
        let slots: Vec<u16> = chain.iter().map(|_| free.pop().unwrap()).collect();
        for (index, descriptor) in chain.iter().enumerate() {
            let linked = descriptor.linked_to(slots.get(index + 1).copied());
            linked.store(&self.memory, self.rings[&queue].table, slots[index]);
        }
        self.ring(queue).offer(slots[0]);
        self.ring(queue).kick_if_asked();
        self.outstanding += 1;
        Sent { queue, head: slots[0], slots, writable: writable_in(chain) }
    }

    pub fn send_indirect(&mut self, queue: usize, chain: &[Descriptor]) -> Sent {
        let table = self.place(&vec![0; 16 * chain.len()]);
        for (index, descriptor) in (0..).zip(chain) {
            let next = Some(index + 1).filter(|&next| usize::from(next) < chain.len());
            descriptor.linked_to(next).store(&self.memory, table, index);
        }
        let pointer =
            Descriptor { flags: INDIRECT, ..Descriptor::readable(table, 16 * chain.len()) };
        Sent { writable: writable_in(chain), ..self.send_chain(queue, &[pointer]) }
    }

    pub fn is_used(&mut self, sent: &Sent) -> bool {
        while let Some((head, len)) = self.ring(sent.queue).take_used() {
            assert_eq!(self.used.insert((sent.queue, head), len), None, "used twice");
        }
        self.used.contains_key(&(sent.queue, sent.head))
    }

    /// Waits for a chain. Returns its writable bytes, and how many the device says that it wrote.
    pub fn collect(&mut self, sent: Sent) -> (Vec<u8>, usize) {
        while !self.is_used(&sent) {
            let (head, len) = self.ring(sent.queue).wait_used();
            assert_eq!(self.used.insert((sent.queue, head), len), None, "used twice");
        }
        let mut bytes = Vec::new();
        for descriptor in &sent.writable {
            let mut part = vec![0; descriptor.len as usize];
            if self.memory.read_slice(&mut part, GuestAddress(descriptor.address)).is_ok() {
                bytes.extend(part);
            }
        }
        self.free_slots.get_mut(&sent.queue).unwrap().extend(sent.slots);
        self.outstanding -= 1;
        if self.outstanding == 0 {
            self.next_buffer = BUFFERS_START;
        }
        (bytes, self.used.remove(&(sent.queue, sent.head)).unwrap() as usize)
    }

    pub fn response_len(&self) -> usize {
        12 + self.sense_size
    }

    pub fn chain_for(&mut self, command: &Scsi) -> Vec<Descriptor> {
        let request = self.readable(&command.encode(self.cdb_size));
        let mut chain = vec![request, self.writable(self.response_len())];
        if command.data_in_len > 0 {
            chain.push(self.writable(command.data_in_len));
        }
        chain
    }

    pub fn send(&mut self, command: Scsi) -> Sent {
        let chain = self.chain_for(&command);
        self.send_chain(command.queue, &chain)
    }

    pub fn answer(&mut self, sent: Sent) -> Answer {
        let (mut bytes, written) = self.collect(sent);
        let field = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()) as usize;
        let (sense_len, residual) = (field(0), field(4));
        let mut data = bytes.split_off(self.response_len());
        data.truncate(data.len().saturating_sub(residual));
        assert!(written >= self.response_len() + data.len());
        let sense = bytes[12..12 + sense_len].to_vec();
        Answer { response: bytes[11], status: bytes[10], sense, residual, data }
    }

    pub fn run(&mut self, command: Scsi) -> Answer {
        let sent = self.send(command);
        self.answer(sent)
    }

    /// The backend finds all of them at once. Each buffer is in three parts, which lie backwards.
    pub fn together(&mut self, commands: impl IntoIterator<Item = Scsi>) -> Vec<Answer> {
        let base = self.stop_queue(REQUEST);
        let send = |command: Scsi| {
            let len = command.data_in_len;
            let mut chain = self.chain_for(&Scsi { data_in_len: 0, ..command });
            let parts = [len / 3, len / 2, len - len / 3 - len / 2].map(|len| self.writable(len));
            chain.extend(parts.iter().rev());
            self.send_indirect(REQUEST, &chain)
        };
        let sent: Vec<_> = commands.into_iter().map(send).collect();
        self.start_queue(REQUEST, base);
        self.send_call(REQUEST);
        sent.into_iter().map(|sent| self.answer(sent)).collect()
    }

    pub fn scsi(&mut self, cdb: &[u8], data_in_len: usize) -> Answer {
        self.run(Scsi::new(cdb, data_in_len))
    }

    pub fn control(&mut self, request: &[u8], response_len: usize) -> Vec<u8> {
        let chain = [self.readable(request), self.writable(response_len)];
        let sent = self.send_chain(CONTROL, &chain);
        self.collect(sent).0
    }

    pub fn manage(&mut self, function: u32, lun: [u8; 8], tag: u64) -> u8 {
        let request = [&[0; 4][..], &function.to_le_bytes(), &lun, &tag.to_le_bytes()].concat();
        self.control(&request, 1)[0]
    }
}

fn writable_in(chain: &[Descriptor]) -> Vec<Descriptor> {
    chain.iter().filter(|descriptor| descriptor.flags & super::ring::WRITE != 0).copied().collect()
}
