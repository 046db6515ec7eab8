//! The key exchange, with the arithmetic of docs/dvd.md.

use std::sync::Arc;

use vhost_cdrom::disc::dvd::Key;
use vhost_cdrom::drive::keys::{Challenge, Cipher};
use vhost_cdrom::drive::{Operation, Reset};

use crate::cdb::*;
use crate::fixtures::pattern;
use crate::host::*;

const NOT_AUTHENTICATED: Code = (5, 0x6f, 3);
const NOT_ESTABLISHED: Code = (5, 0x6f, 2);
const CHALLENGE: &str = "00 0e 00 00  01 02 03 04 05 10 20 30 40 50 00 00";
const KEY_1: [u8; 5] = [0x11, 0x22, 0x33, 0x44, 0x55];

fn report(grant: u8, format: u8, lba: u8) -> Vec<u8> {
    vec![0xa4, 0, 0, 0, 0, lba, 0, 0, 0, 16, grant << 6 | format, 0]
}

fn send(host: &mut Host, grant: u8, format: u8, list: &[u8]) -> Option<Code> {
    host.send(&[0xa3, 0, 0, 0, 0, 0, 0, 0, 0, list.len() as u8, grant << 6 | format, 0], list)
}

fn disc_key(grant: u8) -> Vec<u8> {
    vec![0xad, 0, 0, 0, 0, 0, 0, 2, 8, 4, grant << 6, 0]
}

pub fn new_grant(host: &mut Host) -> u8 {
    let reply = host.good(&report(0, 0, 0));
    assert_eq!(reply[..7], [0, 6, 0, 0, 0, 0, 0]);
    reply[7] >> 6
}

pub fn flag(host: &mut Host) -> u8 {
    host.good(&report(0, 5, 0))[7]
}

fn key_2_list(key: &[u8]) -> Vec<u8> {
    [&hex("00 0a 00 00"), key, &[0; 3]].concat()
}

/// Up to the host's answer, which it gives.
fn challenge_each_other(host: &mut Host, grant: u8) -> Vec<u8> {
    assert_eq!(send(host, grant, 1, &hex(CHALLENGE)), None);
    assert_eq!(host.good(&report(grant, 2, 0)), key_2_list(&KEY_1));
    let challenge = host.good(&report(grant, 1, 0));
    assert_eq!((challenge.len(), &challenge[..4]), (16, &[0, 14, 0, 0][..]));
    (4..9).map(|at| challenge[at].wrapping_add(challenge[at + 5])).collect()
}

/// Gives the grant and the bus key.
fn establish(host: &mut Host) -> (u8, Vec<u8>) {
    let grant = new_grant(host);
    let key_2 = challenge_each_other(host, grant);
    assert_eq!(send(host, grant, 3, &key_2_list(&key_2)), None);
    (grant, xor(&KEY_1, &key_2.into_iter().rev().collect::<Vec<u8>>()))
}

fn xor(bytes: &[u8], key: &[u8]) -> Vec<u8> {
    bytes.iter().zip(key.iter().cycle()).map(|(byte, key)| byte ^ key).collect()
}

pub fn authenticate(host: &mut Host) {
    let (grant, _) = establish(host);
    host.good(&disc_key(grant));
}

pub fn set_region(host: &mut Host, region: u8) -> Option<Code> {
    send(host, 0, 6, &[0, 6, 0, 0, !(1 << (region - 1)), 0, 0, 0])
}

#[test]
fn a_title_is_read_only_after_the_disc_key() {
    let host = &mut Host::with(protected_dvd());
    assert_eq!(host.attempt(&read_10(98, 4)), (Some((NOT_AUTHENTICATED, 100)), pattern(98..100)));
    assert_eq!(host.attempt(&verify_12(150, 60)).0, Some((NOT_AUTHENTICATED, 200)));
    host.good(&read_10(150, 50));
    assert_eq!(host.error(&disc_key(0)), NOT_ESTABLISHED);

    let (grant, bus_key) = establish(host);
    assert_eq!((flag(host), host.error(&read_10(100, 1))), (0, NOT_AUTHENTICATED));
    let reply = host.good(&disc_key(grant));
    assert_eq!(reply[..4], [8, 2, 0, 0]);
    assert_eq!(xor(&reply[4..], &bus_key), [&b"disc!"[..], &[0; 2043]].concat());
    assert_eq!(flag(host), 1);
    assert!(host.good(&read_10(98, 200)) == pattern(98..298));
    assert_eq!(host.error(&disc_key(grant)), NOT_ESTABLISHED, "a bus key serves once");
}

#[test]
fn a_title_key_needs_a_title_and_the_right_region() {
    let host = &mut Host::with(protected_dvd());
    authenticate(host);
    assert_eq!(host.error(&report(0, 4, 100)), NOT_ESTABLISHED);
    for region in [None, Some(1)] {
        assert_eq!(region.and_then(|region| set_region(host, region)), None);
        let (grant, _) = establish(host);
        assert_eq!((host.error(&report(grant, 4, 100)), flag(host)), ((5, 0x6f, 4), 0));
    }
    assert_eq!(set_region(host, 2), None);
    for (lba, key) in [(100, b"first"), (249, b"other")] {
        let (grant, bus_key) = establish(host);
        assert_eq!(host.error(&report(grant, 4, 99)), (5, 0x6f, 1));
        let reply = host.good(&report(grant, 4, lba));
        assert_eq!((&reply[..5], &reply[10..]), (&[0, 10, 0, 0, 0xf0][..], &[0, 0][..]));
        assert_eq!((xor(&reply[5..10], &bus_key), flag(host)), (key.to_vec(), 1));
    }
}

#[test]
fn four_exchanges_run_side_by_side_and_a_fifth_waits_for_an_invalidation() {
    let host = &mut Host::with(protected_dvd());
    assert_eq!([(); 4].map(|()| new_grant(host)), [0, 1, 2, 3]);
    assert_eq!(host.error(&report(0, 0, 0)), (5, 0x55, 0));
    let keys = [0, 1, 2, 3].map(|grant| challenge_each_other(host, grant));
    assert_eq!(host.good(&report(1, 0x3f, 0)), [0; 0]);
    assert_eq!(send(host, 2, 0x3f, &[]), None);
    let results =
        [0, 1, 2, 3].map(|grant| send(host, grant, 3, &key_2_list(&keys[usize::from(grant)])));
    assert_eq!(results, [None, Some(SEQUENCE_ERROR), Some(SEQUENCE_ERROR), None]);
    assert_eq!([(); 2].map(|()| new_grant(host)), [1, 2]);
}

#[test]
fn each_step_is_refused_out_of_its_turn() {
    let host = &mut Host::with(protected_dvd());
    let attempt = |host: &mut Host, step| match step {
        0 => send(host, 0, 1, &hex(CHALLENGE)),
        1 => host.send(&report(0, 2, 0), &[]),
        2 => host.send(&report(0, 1, 0), &[]),
        _ => send(host, 0, 3, &key_2_list(&[0; 5])),
    };
    (0..4).for_each(|step| assert_eq!(attempt(host, step), Some(SEQUENCE_ERROR)));
    new_grant(host);
    for due in 0..4 {
        for step in (0..4).filter(|&step| step != due) {
            assert_eq!(attempt(host, step), Some(SEQUENCE_ERROR), "{step} in place of {due}");
        }
        assert_eq!(attempt(host, due), (due == 3).then_some((5, 0x6f, 0)));
    }
}

#[test]
fn a_replayed_key_fails_and_the_host_has_to_begin_again() {
    let host = &mut Host::with(protected_dvd());
    let grant = new_grant(host);
    let old = challenge_each_other(host, grant);
    assert_eq!(send(host, grant, 3, &key_2_list(&old)), None);
    host.good(&disc_key(grant));

    let grant = new_grant(host);
    let new = challenge_each_other(host, grant);
    assert_eq!(send(host, grant, 3, &key_2_list(&new)[..11]), Some(LIST_LENGTH_ERROR));
    assert_eq!(send(host, grant, 3, &key_2_list(&old)), Some((5, 0x6f, 0)));
    assert_eq!(send(host, grant, 3, &key_2_list(&new)), Some(SEQUENCE_ERROR));
    assert_eq!(flag(host), 0);
}

#[test]
fn another_disc_ends_the_authentication() {
    let host = &mut Host::with(protected_dvd());
    authenticate(host);
    let (grant, _) = establish(host);
    host.operate(Operation::Insert { slot: None, disc: protected_dvd() }).unwrap();
    host.error(TEST_UNIT_READY);
    assert_eq!((flag(host), host.error(&disc_key(grant))), (0, NOT_ESTABLISHED));
    assert_eq!(Host::with(cd()).error(&report(0, 0, 0)), INCOMPATIBLE);
}

#[test]
fn the_region_changes_five_times_and_outlasts_the_power() {
    let host = &mut Host::empty();
    assert_eq!(send(host, 0, 6, &hex("00 06 00 00 fc 00*3")), Some(INVALID_PARAMETER));
    for (region, state) in
        [(1, "64 fe"), (1, "64 fe"), (2, "63 fd"), (3, "62 fb"), (4, "a1 f7"), (5, "e0 ef")]
    {
        assert_eq!(set_region(host, region), None);
        host.drive.reset(Reset::PowerOn, host.now);
        host.error(TEST_UNIT_READY);
        host.expect("a4 00*7 00 08 08 00", &format!("00 06 00 00 {state} 01 00"));
    }
    assert_eq!(set_region(host, 6), Some((5, 0x6f, 5)));
}

#[test]
fn an_embedder_can_bring_its_own_cipher() {
    #[derive(Debug)]
    struct Fixed;
    impl Cipher for Fixed {
        fn drive_key(&self, _: &Challenge) -> Key {
            KEY_1
        }
        fn host_key(&self, _: &Challenge) -> Key {
            *b"hello"
        }
        fn bus_key(&self, _: Key, _: Key) -> Key {
            [0x20; 5]
        }
    }
    let host = &mut Host::with(protected_dvd());
    host.drive.set_cipher(Arc::new(Fixed));
    let grant = new_grant(host);
    challenge_each_other(host, grant);
    assert_eq!(send(host, grant, 3, &key_2_list(b"hello")), None);
    assert_eq!(host.good(&disc_key(grant))[4..8], *b"DISC");
}
