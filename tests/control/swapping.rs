//! Changing discs under a guest.

use serde_json::{Value, json};

use crate::Bench;
use crate::support::assert_mentions;
use crate::support::bootable::{BOOT_IMAGE, CATALOG, bootable};
use crate::support::cdb::*;
use crate::support::fixtures::stdout_of;
use crate::support::qmp::Qmp;
use crate::support::vmm::{CONTROL, EVENT, REQUEST, RESET, Scsi, Vmm};

const CHANGE: &str = "blockdev-change-medium";

impl Bench {
    fn to_insert(&self, disc: u8, timeout: f64) -> Value {
        json!({"id": "cd0", "filename": self.discs.path(&format!("{disc}.iso")), "timeout": timeout})
    }
}

#[test]
fn every_client_hears_of_everything_in_order() {
    let mut bench = Bench::new("");
    let mut other = Qmp::connect(&bench.backend.control());
    bench.qmp.call(CHANGE, bench.to_insert(2, 0.0));
    assert_eq!((bench.new_disc(), bench.disc()), (2, 2));
    bench.vmm.scsi(PREVENT, 0).good();
    bench.qmp.call("blockdev-open-tray", json!({"id": "cd0"}));
    assert_eq!(bench.qmp.call("query-block", json!({}))[0]["locked"], true);

    let expected = [
        "DEVICE_TRAY_MOVED",
        "MEDIUM_REMOVED",
        "MEDIUM_INSERTED",
        "DEVICE_TRAY_MOVED",
        "MEDIUM_FIRST_READ",
        "DEVICE_LOCK_CHANGED",
        "DEVICE_EJECT_REQUESTED",
    ];
    let inserted =
        json!({"device": "cd0", "id": "cd0", "slot": 0, "filename": bench.discs.path("2.iso")});
    assert_eq!(bench.qmp.events[2]["data"], inserted);
    assert_eq!(bench.qmp.take_event_names(), expected);
    assert_eq!(other.take_event_names(), expected);
}

#[test]
fn a_failed_insert_keeps_the_old_disc_and_moves_nothing() {
    let mut bench = Bench::new("");
    assert_mentions(
        &bench.qmp.refusal(CHANGE, bench.to_insert(7, 0.0)),
        &["7.iso", "no such file"],
    );
    let mut other_slot = bench.to_insert(2, 0.0);
    other_slot["slot"] = json!(1);
    assert_mentions(&bench.qmp.refusal(CHANGE, other_slot), &["not a changer"]);
    assert_eq!(bench.qmp.take_event_names(), [""; 0]);
    assert_eq!(bench.disc(), 1);
}

#[test]
fn a_lock_that_is_kept_names_its_holder_and_yields_to_force() {
    let mut bench = Bench::new("");
    bench.vmm.scsi(PREVENT, 0).good();
    let refusal = bench.qmp.refusal(CHANGE, bench.to_insert(2, 0.01));
    assert_mentions(&refusal, &["locked by the guest", "did not look", "force"]);
    assert_eq!(bench.vmm.scsi(POLL_MEDIA, 8).good()[4], 1);

    let waiting = bench.vmm.send(Scsi::new(WAIT_FOR_MEDIA, 8));
    bench.disc();
    let refusal = bench.qmp.refusal("eject", json!({"id": "cd0", "timeout": 0}));
    assert_mentions(&refusal, &["read the eject request"]);
    assert_eq!((bench.vmm.answer(waiting).good()[4], bench.disc()), (1, 1));

    let mut forced = bench.to_insert(2, 0.0);
    forced["force"] = json!(true);
    bench.qmp.call(CHANGE, forced);
    assert_eq!(bench.new_disc(), 2);
}

#[test]
fn a_guest_that_obeys_the_request_ejects_the_old_disc_and_not_the_new() {
    let mut bench = Bench::new("--remove-on-eject").with_volume();
    bench.vmm.scsi(PREVENT, 0).good();
    bench.qmp.begin(CHANGE, bench.to_insert(2, 50.0));
    assert_eq!(bench.vmm.scsi(WAIT_FOR_MEDIA, 8).good()[4], 1);
    // Others are served meanwhile.
    assert_eq!(bench.backend.status()["eject-requested"], true);
    let sent = [ALLOW, EJECT].map(|cdb| bench.vmm.send(Scsi::new(cdb, 0)));
    sent.into_iter().for_each(|sent| _ = bench.vmm.answer(sent).good());
    assert_eq!(bench.qmp.reply(), json!({"return": {}}));
    assert_eq!(bench.new_disc(), 2);
}

#[test]
fn an_unlock_alone_is_enough() {
    let mut bench = Bench::new("").with_volume();
    bench.vmm.scsi(PREVENT, 0).good();
    bench.qmp.begin(CHANGE, bench.to_insert(2, 50.0));
    bench.vmm.scsi(WAIT_FOR_MEDIA, 8).good();
    bench.vmm.scsi(ALLOW, 0).good();
    assert_eq!(bench.qmp.reply(), json!({"return": {}}));
    assert_eq!(bench.new_disc(), 2);
}

#[test]
fn a_read_during_a_swap_is_never_a_mix() {
    let mut bench = Bench::new("");
    let mut seen = std::collections::BTreeSet::new();
    for round in 0..30 {
        // Longer than one step, so each is finished on the drive's own thread.
        let reads = [(); 4].map(|()| bench.vmm.send(Scsi::new(&read_10(0, 4096), 8 << 20)));
        bench.qmp.call(CHANGE, bench.to_insert(2 + round % 2, 0.0));
        for data in reads.map(|read| bench.vmm.answer(read).data) {
            assert!(data.is_empty() || data == vec![data[0]; 8 << 20]);
            seen.extend(data.first().copied());
        }
    }
    assert!(seen.contains(&2) && seen.contains(&3));
}

#[test]
fn swaps_leave_no_file_open() {
    let mut bench = Bench::new("");
    let before = bench.backend.process.count("fd");
    (0..100).for_each(|_| drop(bench.qmp.call(CHANGE, bench.to_insert(2, 0.0))));
    assert_eq!(bench.backend.process.count("fd"), before);
}

#[test]
fn a_reset_ends_pending_commands_and_unlocks() {
    let mut bench = Bench::new("");
    let waiting = bench.vmm.send(Scsi::new(WAIT_FOR_MEDIA, 8));
    bench.vmm.scsi(PREVENT, 0).good();
    bench.qmp.call("reset-drive", json!({"id": "cd0"}));
    assert_eq!(bench.vmm.answer(waiting).response, RESET);
    assert_eq!(bench.vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (6, 0x29, 0));
    bench.vmm.scsi(EJECT, 0).good();
}

#[test]
fn boot_once_survives_a_pause_and_the_handover_but_not_the_next_vm() {
    let mut bench = Bench::new("--boot-once");
    bench.discs.file("boots.iso", bootable(vec![4; 32 * 2048]));
    stdout_of(&mut bench.ctl("insert boots.iso"));
    bench.vmm.boot(&[REQUEST], 0);
    bench.new_disc();
    [CATALOG, BOOT_IMAGE].iter().for_each(|&lba| _ = bench.vmm.scsi(&read_10(lba, 1), 2048).good());
    let base = bench.vmm.stop_queue(REQUEST);
    bench.vmm.start_queue(REQUEST, base);
    bench.vmm.send_call(REQUEST);
    bench.disc();
    for _ in 0..2 {
        bench.vmm.boot(&[CONTROL, EVENT, REQUEST], 0);
        bench.disc();
    }

    let Bench { backend, vmm, mut qmp, .. } = bench;
    drop(vmm);
    let mut vmm = Vmm::connect(&backend.socket);
    vmm.boot(&[REQUEST], 0);
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (2, 0x3a, 1));
    qmp.call("query-version", json!({}));
    assert_eq!(qmp.events.last().unwrap()["data"]["reason"], "boot-once");
}
