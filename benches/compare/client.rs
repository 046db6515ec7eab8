//! A front end that keeps requests in flight, with as little work of its own as it can.

use std::path::Path;
use std::time::{Duration, Instant};

use vm_memory::{Bytes, GuestAddress};

use crate::sampling::{ROUND, SHORT_ROUND};
use crate::support::cdb::{read_10, write_10};
use crate::support::fixtures::pattern;
use crate::support::ring::Descriptor;
use crate::support::vmm::{BUFFERS_START, REQUEST, Scsi, Vmm};
use crate::{IMAGE_LEN, MIB};

pub struct Client {
    pub vmm: Vmm,
    block_len: usize,
    round: Duration,
    /// It spins for its answers, as a vCPU does under KVM's halt polling.
    pub is_polling: bool,
    /// A read starts this many of its lengths after the last.
    pub stride: usize,
    /// Where the image begins on the disc, in bytes.
    origin: usize,
}

/// The guest memory of one request.
struct Slot {
    request: u64,
    response: u64,
    data: u64,
}

impl Client {
    pub fn new(socket: &Path, block_len: usize) -> Self {
        let mut vmm = Vmm::connect(socket);
        vmm.scsi(crate::support::cdb::TEST_UNIT_READY, 0);
        Self { vmm, block_len, round: ROUND, is_polling: false, stride: 1, origin: 0 }
    }

    /// For [`crate::sampling::MANY_ROUNDS`].
    pub fn with_short_rounds(socket: &Path) -> Self {
        Self { round: SHORT_ROUND, ..Self::new(socket, 2048) }
    }

    /// Skips what comes before the image's bytes, such as the directories of a folder's disc.
    pub fn find_image(&mut self) {
        let is_first = |lba: &u32| self.vmm.scsi(&read_10(*lba, 1), 2048).good() == pattern(0..1);
        self.origin = (0..).find(is_first).unwrap() as usize * 2048;
    }

    /// Reads the image for one round, with `depth` requests in flight. In MiB/s.
    pub fn rate(&mut self, len: usize, depth: usize) -> f64 {
        let round = self.round;
        self.rate_while(len, depth, |start, _| start.elapsed() < round)
    }

    pub fn rate_of_one_pass(&mut self, len: usize, depth: usize) -> f64 {
        self.rate_while(len, depth, |_, sent| sent < IMAGE_LEN)
    }

    fn rate_while(
        &mut self,
        len: usize,
        depth: usize,
        goes_on: impl Fn(Instant, usize) -> bool,
    ) -> f64 {
        let slots: Vec<Slot> = (0..depth).map(|index| self.prepare(index, len)).collect();
        let mut offsets = vec![0; depth];
        let (start, mut sent, mut done) = (Instant::now(), 0, 0);
        let mut free: Vec<usize> = (0..depth).collect();
        loop {
            if goes_on(start, sent * len) {
                for index in free.drain(..) {
                    offsets[index] = sent * len * self.stride % IMAGE_LEN;
                    self.offer(index, &slots[index], offsets[index]);
                    sent += 1;
                }
                self.vmm.ring(REQUEST).kick_if_asked();
            } else if done == sent {
                break;
            }
            let ring = self.vmm.ring(REQUEST);
            if self.is_polling {
                ring.arm();
                while !ring.has_used() {
                    std::thread::yield_now();
                }
            }
            let mut used = Some(self.vmm.ring(REQUEST).wait_used());
            while let Some((head, _)) = used {
                let index = usize::from(head) / 3;
                self.assert_good(&slots[index]);
                free.push(index);
                done += 1;
                used = self.vmm.ring(REQUEST).take_used();
            }
        }
        let rate = (done * len) as f64 / MIB / start.elapsed().as_secs_f64();

        let mut data = vec![0; len];
        self.vmm.memory.read_slice(&mut data, GuestAddress(slots[0].data)).unwrap();
        let sectors = (offsets[0] / 2048) as u32..((offsets[0] + len) / 2048) as u32;
        // An image may have volume descriptors at its start.
        assert!(sectors.start < 20 || data == pattern(sectors));
        rate
    }

    /// Writes the same data to each of these mebibytes of the disc, one after another.
    pub fn write_mebibytes(&mut self, part: std::ops::Range<usize>) {
        let slot = self.prepare(0, 1 << 20);
        let bytes = Scsi::new(&write_10(0, 512), 0).encode(32);
        self.vmm.memory.write_slice(&bytes, GuestAddress(slot.request)).unwrap();
        self.vmm.memory.write_slice(&pattern(0..512), GuestAddress(slot.data)).unwrap();
        let chain = [
            Descriptor::readable(slot.request, bytes.len()).linked_to(Some(1)),
            Descriptor::readable(slot.data, 1 << 20).linked_to(Some(2)),
            Descriptor::writable(slot.response, 108),
        ];
        self.store(0, chain);
        for mebibyte in part {
            self.offer(0, &slot, mebibyte << 20);
            self.vmm.ring(REQUEST).kick_if_asked();
            self.vmm.ring(REQUEST).wait_used();
            self.assert_good(&slot);
        }
    }

    fn assert_good(&self, slot: &Slot) {
        const STATUS_IN_RESPONSE: u64 = 10;
        let status = GuestAddress(slot.response + STATUS_IN_RESPONSE);
        assert_eq!(self.vmm.memory.read_obj::<u16>(status).unwrap(), 0);
    }

    fn store(&self, head: u16, chain: [Descriptor; 3]) {
        for (index, descriptor) in (head..).zip(chain) {
            descriptor.store(&self.vmm.memory, self.vmm.rings[&REQUEST].table, index);
        }
    }

    fn prepare(&mut self, index: usize, len: usize) -> Slot {
        let request = BUFFERS_START + 512 * index as u64;
        let slot =
            Slot { request, response: request + 256, data: (16 << 20) + (index * len) as u64 };
        let bytes = Scsi::new(&read_10(0, (len / self.block_len) as u16), 0).encode(32);
        self.vmm.memory.write_slice(&bytes, GuestAddress(request)).unwrap();
        let head = 3 * index as u16;
        let chain = [
            Descriptor::readable(request, bytes.len()).linked_to(Some(head + 1)),
            Descriptor::writable(slot.response, 108).linked_to(Some(head + 2)),
            Descriptor::writable(slot.data, len),
        ];
        self.store(head, chain);
        slot
    }

    fn offer(&mut self, index: usize, slot: &Slot, offset: usize) {
        const ADDRESS_IN_REQUEST: u64 = 19 + 2;
        let address = (((self.origin + offset) / self.block_len) as u32).to_be_bytes();
        let at = GuestAddress(slot.request + ADDRESS_IN_REQUEST);
        self.vmm.memory.write_slice(&address, at).unwrap();
        self.vmm.ring(REQUEST).offer(3 * index as u16);
    }
}
