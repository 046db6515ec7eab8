//! Descriptor chains of any shape.

use std::cell::RefCell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use crate::attached;
use crate::support::cdb::*;
use crate::support::fixtures::pattern;
use crate::support::ring::{Descriptor, INDIRECT, NEXT, QUEUE_SIZE};
use crate::support::seeded;
use crate::support::vmm::*;

#[track_caller]
fn assert_still_serves(vmm: &mut Vmm) {
    assert_eq!(vmm.scsi(INQUIRY, 36).good()[0], 0x05);
}

/// The lengths of the pieces that `cuts` make of `len` bytes. Some are empty.
fn pieces(len: usize, cuts: &[usize]) -> Vec<usize> {
    let mut ends: Vec<_> = cuts.iter().map(|cut| cut % (len + 1)).chain([0, len]).collect();
    ends.sort();
    ends.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

#[test]
fn a_request_may_be_split_anywhere() {
    let (_backend, vmm) = attached(64);
    let vmm = RefCell::new(vmm);
    let cut = || prop_oneof![0..130_usize, 0..10_000_usize];
    let case = (vec(cut(), 0..20), vec(cut(), 0..40), any::<bool>(), 0..60_u32);
    let check = |(request_cuts, answer_cuts, is_indirect, lba): (Vec<_>, Vec<_>, bool, u32)| {
        let vmm = &mut *vmm.borrow_mut();
        let request = Scsi::new(&read_10(lba, 3), 0).encode(32);
        let mut rest = &request[..];
        let mut chain = Vec::new();
        for len in pieces(request.len(), &request_cuts) {
            chain.push(vmm.readable(rest.split_off(..len).unwrap()));
        }
        chain.extend(pieces(108 + 6144, &answer_cuts).into_iter().map(|len| vmm.writable(len)));
        let sent = match is_indirect {
            true => vmm.send_indirect(REQUEST, &chain),
            false => vmm.send_chain(REQUEST, &chain),
        };
        prop_assert!(vmm.answer(sent).good() == pattern(lba..lba + 3));
        Ok(())
    };
    TestRunner::new(seeded::cases(500)).run(&case, check).unwrap();
}

#[test]
fn a_malformed_chain_fails_and_is_not_carried_out() {
    let (_backend, mut vmm) = attached(64);
    let outside = Descriptor::writable(MEMORY_END - 1, 2);
    let wraps = Descriptor::writable(u64::MAX - 1, 8);
    let breaks_off = Descriptor { flags: NEXT | 2, next: QUEUE_SIZE, ..Descriptor::writable(0, 0) };
    let odd_table = Descriptor { flags: INDIRECT, ..Descriptor::readable(0, 17) };
    for case in 0..8 {
        let [request, response] = vmm.chain_for(&Scsi::new(EJECT, 0))[..] else { panic!() };
        let chain = match case {
            0 => vec![Descriptor { len: 50, ..request }, response],
            1 => vec![request, Descriptor { len: 107, ..response }],
            2 => vec![request, response, request],
            3 => vec![request, response, outside],
            4 => vec![request, response, wraps],
            5 => vec![request, Descriptor { flags: 0, ..outside }, response],
            6 => vec![request, response, breaks_off],
            _ => vec![request, response, odd_table],
        };
        let sent = vmm.send_chain(REQUEST, &chain);
        assert_eq!(vmm.collect(sent).0[11], FAILURE, "case {case}");
        vmm.scsi(TEST_UNIT_READY, 0).good();
    }
    let both_ways = Scsi { data_out: vec![0; 4], ..Scsi::new(INQUIRY, 36) };
    assert_eq!(vmm.run(both_ways).response, FAILURE);
}

#[test]
fn a_chain_with_no_room_for_an_answer_comes_back_empty() {
    let (_backend, mut vmm) = attached(64);
    let chain = vmm.chain_for(&Scsi::new(EJECT, 0));
    let sent = vmm.send_chain(REQUEST, &chain[..1]);
    assert_eq!(vmm.collect(sent).1, 0);
    vmm.scsi(TEST_UNIT_READY, 0).good();
}

#[test]
fn a_corrupt_ring_leaves_the_other_queues_working() {
    let (backend, mut vmm) = attached(64);
    vmm.boot(&[REQUEST, 3], 0);
    for _ in 0..100 {
        vmm.ring(3).offer(QUEUE_SIZE + 5);
        vmm.ring(3).kick.write(1).unwrap();
        assert_still_serves(&mut vmm);
    }
    vmm.ring(3).set_available_index(30_000);
    for _ in 0..100 {
        vmm.ring(3).kick.write(1).unwrap();
        assert_still_serves(&mut vmm);
    }
    assert!((1..=25).contains(&backend.log().lines().count()), "{}", backend.log());
}

#[test]
fn any_chain_comes_back_and_the_log_stays_short() {
    let (backend, vmm) = attached(64);
    let vmm = RefCell::new(vmm);
    let address = prop_oneof![
        8 => (0..8_u64).prop_map(|index| BUFFERS_START + 256 * index),
        1 => MEMORY_END - 64..MEMORY_END + 64,
        1 => u64::MAX - 64..,
    ];
    let len = prop_oneof![4 => 0..200_u32, 2 => Just(51), 2 => Just(108), 1 => Just(48), 1 => u32::MAX - 9..];
    let descriptor = (address, len, prop_oneof![4 => 0..4_u16, 1 => any::<u16>()], 0..9_u16)
        .prop_map(|(address, len, flags, next)| Descriptor { address, len, flags, next });
    let case = (vec(descriptor, 8), vec(prop_oneof![0..3_u8, any::<u8>()], 256), any::<bool>());
    let check = |(table, bytes, is_control): (Vec<Descriptor>, Vec<u8>, bool)| {
        let vmm = &mut *vmm.borrow_mut();
        let queue = if is_control { CONTROL } else { REQUEST };
        vm_memory::Bytes::write_slice(&vmm.memory, &bytes, vm_memory::GuestAddress(BUFFERS_START))
            .unwrap();
        for (index, descriptor) in (0..).zip(table) {
            descriptor.store(&vmm.memory, vmm.rings[&queue].table, index);
        }
        vmm.ring(queue).offer(0);
        vmm.ring(queue).kick_if_asked();
        prop_assert_eq!(vmm.ring(queue).wait_used().0, 0);
        Ok(())
    };
    TestRunner::new(seeded::cases(5000)).run(&case, check).unwrap();
    assert_still_serves(&mut vmm.borrow_mut());
    assert!((1..=25).contains(&backend.log().lines().count()), "{}", backend.log());
}
