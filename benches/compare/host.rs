//! Reads from the host, beside a pread loop and vhost-device-scsi.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use vm_memory::{Bytes, GuestAddress};

use crate::IMAGE_SECTORS;
use crate::sampling::alternate;
use crate::support::backend::{Backend, Process};
use crate::support::cdb::{read_10, write_10};
use crate::support::fixtures::{Scratch, pattern};
use crate::support::ring::Descriptor;
use crate::support::vmm::{BUFFERS_START, REQUEST, Scsi, Vmm};
use crate::support::wait_until;

const IMAGE_LEN: usize = IMAGE_SECTORS as usize * 2048;
pub const ROUNDS: usize = 7;
const ROUND: Duration = Duration::from_millis(300);
/// A small difference shows only in rounds that are shorter than the host's bursts of noise.
pub const MANY_ROUNDS: usize = 801;
const SHORT_ROUND: Duration = Duration::from_millis(5);
pub const MIB: f64 = (1 << 20) as f64;

pub fn run(image: &Path) {
    let ours = Backend::serve([image]);
    let scratch = Scratch::new();
    let socket = scratch.path("peer");
    let mut peer = Command::new("vhost-device-scsi");
    peer.arg("--read-only").arg("--socket-path").arg(&socket).arg(image).stderr(Stdio::null());
    let _peer = Process::spawn(&mut peer);
    wait_until("the peer's socket appears", || socket.exists());
    let mut clients = [Client::new(&ours.socket, 2048), Client::new(&socket, 512)];
    let file = File::open(image).unwrap();

    println!("| Read | Depth | MiB/s | Of pread | Peer of pread | Times the peer |\n|-|-|-|-|-|-|");
    for (name, len) in [("2 KiB", 2 << 10), ("64 KiB", 64 << 10), ("1 MiB", 1 << 20)] {
        for depth in [1, 32] {
            let [ours, peer, pread] = alternate(ROUNDS, |index| match clients.get_mut(index) {
                Some(client) => client.rate(len, depth),
                None => pread_rate(&file, len, depth),
            });
            let ratios = [ours.over(&pread), peer.over(&pread), ours.over(&peer)];
            let [of_pread, peer_of_pread, times_peer] = ratios;
            let rate = ours.median();
            println!(
                "| {name} | {depth} | {rate:.0} | {of_pread} | {peer_of_pread} | {times_peer} |"
            );
        }
    }
}

/// It fills as many buffers as the backends do, so the CPU's caches treat all alike.
fn pread_rate(file: &File, len: usize, depth: usize) -> f64 {
    let mut buffers = vec![1; len * depth];
    let (start, mut done) = (Instant::now(), 0);
    while start.elapsed() < ROUND {
        for _ in 0..32 / depth {
            for buffer in buffers.chunks_mut(len) {
                file.read_exact_at(buffer, (done % IMAGE_LEN) as u64).unwrap();
                done += len;
            }
        }
    }
    done as f64 / MIB / start.elapsed().as_secs_f64()
}

pub struct Client {
    pub vmm: Vmm,
    block_len: usize,
    round: Duration,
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
        Self { vmm, block_len, round: ROUND }
    }

    /// For [`MANY_ROUNDS`].
    pub fn with_short_rounds(socket: &Path) -> Self {
        Self { round: SHORT_ROUND, ..Self::new(socket, 2048) }
    }

    /// Reads the image in order for one round, with `depth` requests in flight. In MiB/s.
    pub fn rate(&mut self, len: usize, depth: usize) -> f64 {
        let slots: Vec<Slot> = (0..depth).map(|index| self.prepare(index, len)).collect();
        let mut offsets = vec![0; depth];
        let (start, mut sent, mut done) = (Instant::now(), 0, 0);
        let mut free: Vec<usize> = (0..depth).collect();
        loop {
            if start.elapsed() < self.round {
                for index in free.drain(..) {
                    offsets[index] = sent * len % IMAGE_LEN;
                    self.offer(index, &slots[index], offsets[index]);
                    sent += 1;
                }
                self.vmm.ring(REQUEST).kick_if_asked();
            } else if done == sent {
                break;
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
        assert!(data == pattern((offsets[0] / 2048) as u32..((offsets[0] + len) / 2048) as u32));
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
        let address = ((offset / self.block_len) as u32).to_be_bytes();
        let at = GuestAddress(slot.request + ADDRESS_IN_REQUEST);
        self.vmm.memory.write_slice(&address, at).unwrap();
        self.vmm.ring(REQUEST).offer(3 * index as u16);
    }
}
