//! The time of a swap, and the memory that a changer's slots take.

use std::path::Path;
use std::time::Instant;

use serde_json::json;

use crate::footprint::private_kib;
use crate::sampling::alternate;
use crate::support::backend::Backend;
use crate::support::cdb::{TEST_UNIT_READY, read_10};
use crate::support::qmp::Qmp;
use crate::support::vmm::Vmm;

pub fn run(image: &Path) {
    let backend = Backend::serve([image]);
    let (mut vmm, mut qmp) = (Vmm::ready(&backend.socket, 1), Qmp::connect(&backend.control()));
    let [swap, query] = alternate(1001, |index| {
        let start = Instant::now();
        if index == 0 {
            qmp.call("blockdev-change-medium", json!({"id": "cd0", "filename": image}));
            assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (6, 0x28, 0));
        } else {
            qmp.call("query-version", json!({}));
        }
        start.elapsed().as_secs_f64() * 1000.0
    });

    let memory = |slots: usize| {
        let images = vec![image.to_str().unwrap(); slots];
        let backend = Backend::serve(["--slots=32"].into_iter().chain(images));
        let mut vmm = Vmm::ready(&backend.socket, 1);
        for slot in 0..slots as u8 {
            vmm.scsi(&[0xa6, 0, 0, 0, 3, 0, 0, 0, slot, 0, 0, 0], 0).good();
            vmm.scsi(TEST_UNIT_READY, 0);
            vmm.scsi(&read_10(0, 512), 1 << 20).good();
        }
        private_kib(&backend) as i64
    };
    println!("| Swap, ms | Times a bare QMP round trip | Memory of 31 more discs |\n|-|-|-|");
    println!("| {swap} | {:.1} | {} KiB |", swap.over(&query).median(), memory(32) - memory(1));
}
