//! Recordable discs as files: making, locking, damaging, inspecting and exporting them.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::Path;

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};
use serde_json::{Value, json};

use crate::support::assert_mentions;
use crate::support::backend::{Backend, program};
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, pattern, stdout_of};
use crate::support::vmm::{Answer, Scsi, Vmm};

fn write(vmm: &mut Vmm, sectors: std::ops::Range<u32>) -> Answer {
    let cdb = write_10(sectors.start as i32, sectors.len() as u16);
    vmm.run(Scsi { data_out: pattern(sectors), ..Scsi::new(&cdb, 0) })
}

fn inspect(disc: &Path) -> Value {
    serde_json::from_str(&stdout_of(program().arg("inspect").arg("--json").arg(disc))).unwrap()
}

/// 320 sectors in a closed session.
fn burned(scratch: &Scratch, media: &str) -> std::path::PathBuf {
    let disc = scratch.blank(media, media);
    let backend = Backend::serve([&disc]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    write(vmm, 0..320).good();
    [close(1, 1), close(2, 0)].iter().for_each(|cdb| drop(vmm.scsi(cdb, 0).good()));
    disc
}

#[test]
fn a_blank_takes_little_space_and_never_replaces_a_file() {
    let scratch = Scratch::new();
    for media in ["cd-r", "cd-rw", "dvd-r", "DVD+R", "dvd+rw", "dvd-ram"] {
        let disc = scratch.blank(media, media);
        assert!(disc.metadata().unwrap().blocks() * 512 <= 32 << 10);
        assert_mentions(&stdout_of(program().arg("inspect").arg(&disc)), &[&media.to_uppercase()]);
    }
    let (file, link) = (scratch.file("notes", "mine"), scratch.path("link"));
    std::os::unix::fs::symlink(scratch.path("elsewhere"), &link).unwrap();
    for path in [&file, &link] {
        assert_mentions(
            &failure(program().args(["blank", "--media", "cd-r"]).arg(path), 1),
            &["exists"],
        );
    }
    assert_eq!((fs::read(file).unwrap(), link.exists()), (b"mine".to_vec(), false));
    let unknown = failure(program().args(["blank", "--media", "bd-r"]).arg(scratch.path("new")), 2);
    assert_mentions(&unknown, &["bd-r", "dvd+rw"]);
}

#[test]
fn a_kill_keeps_what_was_synchronized_and_sigterm_keeps_all() {
    for (signal, kept) in [(Signal::KILL, 32), (Signal::TERM, 40)] {
        let scratch = Scratch::new();
        let disc = scratch.blank("disc", "dvd+r");
        let mut backend = Backend::serve([&disc]);
        let vmm = &mut Vmm::ready(&backend.socket, 1);
        write(vmm, 0..32).good();
        vmm.scsi(SYNCHRONIZE_CACHE, 0).good();
        write(vmm, 32..40).good();
        backend.process.signal(signal);
        backend.process.wait();

        let backend = Backend::serve([&disc]);
        let vmm = &mut Vmm::ready(&backend.socket, 1);
        assert!(vmm.scsi(&read_10(0, kept), 40 * 2048).good() == pattern(0..kept.into()));
        let next = u32::from(kept).next_multiple_of(16);
        write(vmm, next..next + 1).good();
    }
}

#[test]
fn a_file_that_cannot_grow_gives_a_write_error_and_the_burn_can_go_on() {
    let scratch = Scratch::new();
    let backend = Backend::serve([scratch.blank("disc", "dvd+r")]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    let limit = |current| {
        let pid = Some(Pid::from_child(&backend.process.0));
        prlimit(pid, Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    };
    limit(Some((2 << 20) + 20 * 2048));
    write(vmm, 0..16).good();
    assert_eq!(write(vmm, 16..32).sense_code(), (3, 0x0c, 0));
    assert_mentions(&backend.log(), &["cannot write"]);
    limit(None);
    write(vmm, 16..32).good();
    assert!(vmm.scsi(&read_10(0, 32), 32 * 2048).good() == pattern(0..32));
}

#[test]
fn only_one_backend_has_a_disc_for_writing() {
    let scratch = Scratch::new();
    let disc = scratch.blank("disc", "dvd-ram");
    let (first, second) = (Backend::serve([&disc]), Backend::serve(["--slots", "2"]));
    let refusal = failure(program().arg("--socket-path").arg(scratch.path("s")).arg(&disc), 1);
    assert_mentions(&refusal, &["disc", "another backend"]);
    assert_mentions(&failure(second.ctl("insert --slot 1").arg(&disc), 1), &["another backend"]);
    stdout_of(&mut first.ctl("eject"));
    stdout_of(second.ctl("insert --slot 1").arg(&disc));
    stdout_of(&mut second.ctl("select 1"));
    let vmm = &mut Vmm::connect(&second.socket);
    while vmm.scsi(TEST_UNIT_READY, 0).status != 0 {}
    write(vmm, 5..6).good();
}

#[test]
fn an_iso_and_a_read_only_disc_are_never_written() {
    let scratch = Scratch::new();
    let (iso, disc) = (scratch.patterned("a.iso", 40), scratch.blank("disc", "dvd-ram"));
    fs::set_permissions(&disc, fs::Permissions::from_mode(0o444)).unwrap();
    for (path, code) in [(iso, (5, 0x30, 5)), (disc, (7, 0x27, 0))] {
        let (before, backend) = (fs::read(&path).unwrap(), Backend::serve([&path]));
        assert_eq!(write(&mut Vmm::ready(&backend.socket, 1), 1..2).sense_code(), code);
        drop(backend);
        assert!(fs::read(&path).unwrap() == before);
    }
}

#[test]
fn a_damaged_or_newer_disc_is_refused_by_name_and_untouched() {
    let scratch = Scratch::new();
    let sound = fs::read(burned(&scratch, "cd-r")).unwrap();
    let spoiled = |offsets: &[u64], len: usize| {
        let path = scratch.file("spoiled.disc", &sound[..len]);
        let file = fs::File::options().write(true).open(&path).unwrap();
        offsets.iter().for_each(|&at| file.write_all_at(&[2], at).unwrap());
        path
    };
    let cases: [(&[u64], usize, &str); 3] = [
        (&[16], sound.len(), "format version 2"),
        (&[4200, (1 << 20) + 100], sound.len(), "damaged"),
        (&[], sound.len() - 1, "cut short"),
    ];
    for (offsets, len, cause) in cases {
        let path = spoiled(offsets, len);
        let before = fs::read(&path).unwrap();
        let refusal = failure(program().arg("--socket-path").arg(scratch.path("s")).arg(&path), 1);
        assert_mentions(&refusal, &["spoiled.disc", cause]);
        assert!(fs::read(&path).unwrap() == before);
    }
    assert_eq!(
        inspect(&spoiled(&[4200], sound.len()))["sessions"],
        inspect(&scratch.path("cd-r"))["sessions"]
    );
}

#[test]
fn a_burned_disc_is_inspected_and_exported() {
    let scratch = Scratch::new();
    for (media, state) in [("cd-r", "closed"), ("dvd+r", "appendable")] {
        let disc = burned(&scratch, media);
        assert_eq!(inspect(&disc)["recording"]["state"], json!(state));
        for name in ["out.iso", "out.cue"] {
            stdout_of(program().args(["export", "--force"]).arg(&disc).arg(scratch.path(name)));
            let backend = Backend::serve([scratch.path(name)]);
            let data = Vmm::ready(&backend.socket, 1).scsi(&read_10(0, 320), 320 * 2048).good();
            assert!(data == pattern(0..320), "{media} {name}");
        }
    }
    let empty = scratch.blank("empty", "cd-r");
    assert_mentions(
        &failure(program().arg("export").arg(empty).arg(scratch.path("e.iso")), 1),
        &["nothing"],
    );
}

#[test]
fn the_summary_of_a_trace_points_out_a_write_at_the_wrong_address() {
    let scratch = Scratch::new();
    let (disc, trace) = (scratch.blank("disc", "cd-r"), scratch.path("trace"));
    let mut backend = Backend::serve([disc.as_os_str(), "--trace".as_ref(), trace.as_os_str()]);
    stdout_of(&mut backend.ctl("fault add --write-error --lba 3..3"));
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    assert_eq!(write(vmm, 7..8).sense_code(), (5, 0x21, 2));
    assert_eq!(write(vmm, 0..8).sense_code(), (3, 0x0c, 0));
    assert_eq!(vmm.scsi(&hex("a1 00*11"), 0).sense_code(), (5, 0x30, 5));
    let export = program().arg("export").arg(&disc).arg(scratch.path("a.cue")).output().unwrap();
    assert_mentions(&String::from_utf8_lossy(&export.stderr), &["open for writing"]);
    backend.process.signal(Signal::TERM);
    backend.process.wait();
    let summary = stdout_of(program().args(["trace", "--summary"]).arg(trace));
    assert_mentions(&summary, &["WRITE (10)", "another address", "cannot be written"]);
}

/// Written from the description in docs/recording.md. It has to open in every release.
#[test]
fn a_file_of_version_1_opens() {
    let zone = |start: i32, mode: &str, control: u8, style: Value| {
        json!({
            "start": start, "pregap": 0, "written": 320, "size": 320, "was_reserved": false,
            "is_damaged": false, "style": style, "mode": mode, "control": control, "is_copy": false,
            "copy_management": 0, "isrc": "GBAAA2600001", "indexes": [], "packet_ends": [], "subchannel": "raw",
        })
    };
    let ledger = json!({
        "medium": "cd-rw", "first_track": 1, "is_final": false, "formatted": 0, "high_water": 0,
        "closed": [{ "zones": [zone(0, "audio", 0, json!("track-at-once"))], "format": 0 }],
        "open": [zone(11_722, "mode1", 5, json!({ "fixed-packets": 32 }))],
        "catalog": "0012345678905", "cd_text": "", "cue_sheet": "",
    })
    .to_string();
    let covered = [&(ledger.len() as u32).to_le_bytes()[..], &[0; 8], ledger.as_bytes()].concat();
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&covered);
    let scratch = Scratch::new();
    let path = scratch.file("disc", b"vhost-cdrom disc\x01\0\0\0");
    let file = fs::File::options().write(true).open(&path).unwrap();
    file.write_all_at(&[&checksum.to_le_bytes()[..], &covered].concat(), 4 << 10).unwrap();
    file.write_all_at(&[7; 2352], (2 << 20) + 151 * 2448).unwrap();

    let backend = Backend::serve([&path]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    assert_eq!(vmm.scsi(&read_cd(1, 1, 0x10), 2352).good(), [7; 2352]);
    assert_eq!(vmm.scsi(DISC_INFORMATION, 256).good()[2..7], [0x15, 1, 2, 2, 3]);
}
