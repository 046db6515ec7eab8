//! What holds for any command.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use vhost_cdrom::disc::Disc;
use vhost_cdrom::drive::{
    ChangerConfig, ChangerKind, Drive, DriveConfig, Operation, Outcome, SlotNumber,
};
use vhost_cdrom::scsi::Status;

use crate::cdb::*;
use crate::host::*;
use crate::seeded;

/// Mostly zeros and small values, so that a CDB gets past its first checks.
fn likely_byte() -> impl Strategy<Value = u8> {
    prop_oneof![12 => Just(0), 4 => 0..4_u8, 1 => Just(0x10), 1 => Just(0xff), 2 => any::<u8>()]
}

fn known_opcodes() -> Vec<u8> {
    let is_known = |&opcode: &u8| {
        let sense = match Host::with(cd()).submit(0, &[opcode], &[]) {
            Outcome::Ready(response) => Host::empty().deliver(response).0.sense,
            Outcome::Pending => None,
        };
        sense.is_none_or(|sense| sense.code() != INVALID_OPCODE)
    };
    (0..=255).filter(is_known).collect()
}

fn command() -> impl Strategy<Value = (Vec<u8>, Vec<u8>)> {
    let opcode = prop_oneof![9 => proptest::sample::select(known_opcodes()), 1 => any::<u8>()];
    let rest = prop_oneof![9 => vec(likely_byte(), 15), 1 => vec(any::<u8>(), 0..32)];
    (opcode, rest, vec(likely_byte(), 0..64))
        .prop_map(|(opcode, rest, data_out)| ([vec![opcode], rest].concat(), data_out))
}

fn discs() -> [Option<Disc>; 3] {
    [None, Some(cd()), Some(dvd())]
}

proptest! {
    #![proptest_config(seeded::cases(300))]

    #[test]
    fn a_changer_never_serves_another_disc_without_an_attention(
        shape in any::<[bool; 4]>(),
        steps in vec((0..12_u8, 0..5_u8, command()), 200),
    ) {
        let mut changer = ChangerConfig::default();
        changer.kind = if shape[0] { ChangerKind::Cartridge } else { ChangerKind::Individual };
        (changer.two_sided, changer.delayed_load) = (shape[1], shape[2]);
        let mut config = DriveConfig::default();
        config.timing.changer_travel = Duration::from_millis(if shape[3] { 2 } else { 0 });
        config.timing.spin_up = config.timing.changer_travel / 2;
        let discs = vec![Some(numbered(1)), Some(numbered(2)), None, Some(numbered(3))];
        let mut host = Host::of(Drive::changer(config, changer, discs).unwrap());
        let mut known = None;
        for (task, (kind, slot, (any_cdb, _))) in (0..).zip(steps) {
            host.pass(Duration::from_millis(1));
            host.finished();
            let insert = Operation::Insert { slot: Some(SlotNumber(slot)), disc: numbered(4 + task as u8 % 8) };
            let cdb = match kind {
                0 => host.operate(insert).map_or(any_cdb, |()| read_10(0, 1)),
                1 => host.operate(Operation::Eject { slot: Some(SlotNumber(slot)) }).map_or(any_cdb, |()| LOAD.to_vec()),
                2 | 3 => vec![0xa6, slot & 1, 0, 0, 2 + u8::from(slot < 4), 0, 0, 0, slot, 0, 0, 0],
                4 | 5 => any_cdb,
                _ => read_10(0, 1),
            };
            let Outcome::Ready(response) = host.submit(task, &cdb, &[]) else { continue };
            let (completion, data) = host.deliver(response);
            if cdb[0] == 0x03 || completion.sense.is_some_and(|sense| sense.code().0 == 6) {
                known = None;
            } else if cdb[0] == 0x28 && !data.is_empty() {
                prop_assert_eq!(*known.get_or_insert(data[0]), data[0]);
            }
        }
    }

    #[test]
    fn any_command_ends_with_a_coherent_result(disc in 0..3_usize, commands in vec(command(), 200)) {
        let mut config = DriveConfig::default();
        config.timing.tray_travel = Duration::from_millis(2);
        let mut host = Host::powered_on(config, discs()[disc].clone());
        for (task, (cdb, data_out)) in (0..).zip(commands) {
            host.pass(Duration::from_millis(1));
            host.finished();
            let Outcome::Ready(response) = host.submit(task, &cdb, &data_out) else { continue };
            // Verifying much of the DVD would only take time.
            if disc == 2 && cdb[0] & 0x1f == 0x0f {
                continue;
            }
            let (completion, _) = host.deliver(response);
            prop_assert_eq!(completion.sense.is_some(), completion.status == Status::CheckCondition);
            prop_assert!(completion.data_out_len <= data_out.len());
        }
    }
}

/// Commands with a reply, and the bytes that hold their allocation length.
const REPLYING: &[(&str, std::ops::Range<usize>)] = &[
    ("03 00*5", 4..5),
    ("12 00*5", 3..5),
    ("12 01 00 00*3", 3..5),
    ("12 01 80 00*3", 3..5),
    ("12 01 83 00*3", 3..5),
    ("1a 00 3f 00*3", 4..5),
    ("1a 00 7f 00*3", 4..5),
    ("43 00*9", 7..9),
    ("43 00 01 00*7", 7..9),
    ("43 02 02 00*7", 7..9),
    ("46 00*9", 7..9),
    ("46 01 00*8", 7..9),
    ("4a 01 00 00 ff 00*5", 7..9),
    ("51 00*9", 7..9),
    ("52 00*9", 7..9),
    ("5a 00 3f 00*7", 7..9),
    ("a0 00*11", 6..10),
    ("a4 00*9 08 00", 8..10),
    ("ad 00*11", 8..10),
    ("ad 00*6 01 00*4", 8..10),
    ("bd 00*11", 8..10),
];

#[test]
fn every_shorter_allocation_length_gives_a_prefix() {
    let mut hosts = discs().map(|disc| Host::settled(DriveConfig::default(), disc));
    for (cdb, field) in REPLYING {
        let with_length = |len: u32| {
            let mut cdb = hex(cdb);
            cdb[field.clone()].copy_from_slice(&len.to_be_bytes()[4 - field.len()..]);
            cdb
        };
        let mut replies = 0;
        for host in &mut hosts {
            let (completion, whole) = host.run(&with_length(u32::MAX), &[]);
            if completion.status != Status::Good {
                host.good(INQUIRY);
                continue;
            }
            replies += usize::from(!whole.is_empty());
            for len in 0..=whole.len() {
                assert_eq!(host.good(&with_length(len as u32)), whole[..len], "{cdb}");
            }
        }
        assert!(replies > 0, "{cdb} never had a reply");
    }
}
