//! Drives that come and go.

use serde_json::json;

use crate::Bench;
use crate::support::assert_mentions;
use crate::support::cdb::*;
use crate::support::fixtures::{failure, stdout_of};
use crate::support::vmm::*;

#[test]
fn the_guest_and_clients_hear_of_a_drive_that_comes_and_goes() {
    let mut bench = Bench::new("");
    let buffers = [(); 2].map(|()| {
        let buffer = bench.vmm.writable(16);
        bench.vmm.send_chain(EVENT, &[buffer])
    });
    assert_eq!(stdout_of(&mut bench.ctl("add 2.iso --target 4")), "cd4\n");
    let on_new = |cdb: &[u8]| Scsi::new(cdb, 2048).to(4);
    assert_eq!(bench.vmm.run(on_new(TEST_UNIT_READY)).sense_code(), (6, 0x29, 0));
    assert_eq!(bench.vmm.run(on_new(&read_10(0, 1))).good()[0], 2);
    bench.vmm.run(on_new(POLL_MEDIA)).good();
    let waiting = bench.vmm.send(on_new(WAIT_FOR_MEDIA));
    bench.disc();

    stdout_of(&mut bench.ctl("remove --drive cd4"));
    assert_eq!(bench.vmm.answer(waiting).response, RESET);
    assert_eq!(bench.vmm.run(on_new(TEST_UNIT_READY)).response, BAD_TARGET);
    for (buffer, reason) in buffers.into_iter().zip([1, 2]) {
        assert_eq!(
            bench.vmm.collect(buffer).0,
            hex(&format!("01 00*3  01 04 00*6  {reason} 00*3"))
        );
    }
    let mut events = bench.qmp.take_event_names();
    events.retain(|name| name != "MEDIUM_FIRST_READ");
    assert_eq!(events, ["DEVICE_ADDED", "DEVICE_DELETED"]);
}

#[test]
fn a_new_drive_has_its_own_name_place_and_identity() {
    let mut bench = Bench::new("");
    for (words, cause) in [
        ("add --drive cd0", "already"),
        ("add --drive a,b", "a letter"),
        ("add --target 0 --drive b", "not free"),
        ("add --target 255", "not free"),
        ("add --slots 1", "2 to 32"),
        ("add --model toaster", "toaster"),
        ("add missing.iso", "missing.iso"),
        ("remove", "--drive"),
    ] {
        assert_mentions(&failure(&mut bench.ctl(words), 1), &[cause]);
    }
    let taken = json!({ "driver": "scsi-cd", "serial": "VHCD0000" });
    assert_mentions(&bench.qmp.refusal("device_add", taken), &["serial"]);
    bench.qmp.call(
        "device_add",
        json!({ "driver": "scsi-cd", "id": "b", "vendor": "ACME", "slots": 2 }),
    );
    assert_eq!(bench.vmm.run(Scsi::new(INQUIRY, 36).to(1)).good()[8..16], *b"ACME    ");

    ["cd0", "b"].iter().for_each(|id| _ = bench.qmp.call("device_del", json!({ "id": id })));
    assert_mentions(&failure(&mut bench.ctl("eject"), 1), &["no drive"]);
    assert_eq!(stdout_of(&mut bench.ctl("add")), "cd0\n");
}

#[test]
fn an_added_drive_gets_a_free_name_and_plays_to_the_audio_output() {
    let scratch = crate::Scratch::new();
    let (sheet, wav) = (crate::support::album::album(&scratch), scratch.path("out.wav"));
    let backend =
        crate::Backend::serve(["--clock", "manual", "--audio-out", wav.to_str().unwrap()]);
    stdout_of(&mut backend.ctl("add --drive cd2"));
    assert_eq!(stdout_of(backend.ctl("add").arg(sheet)), "cd3\n");
    stdout_of(&mut backend.ctl("press play --drive cd3"));
    stdout_of(&mut backend.ctl("clock advance 1"));
    assert_eq!(wav.metadata().unwrap().len(), 44 + 75 * 2352);
}
