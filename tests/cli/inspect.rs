//! `vhost-cdrom inspect`, against discs made and described by other tools.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::assert_mentions;
use crate::support::backend::program;
use crate::support::fixtures::{Scratch, stdout_of};

pub fn inspect(path: &Path) -> Value {
    serde_json::from_str(&stdout_of(program().args(["inspect", "--json"]).arg(path))).unwrap()
}

fn bootable(scratch: &Scratch) -> std::path::PathBuf {
    scratch.patterned("files/bios.img", 2);
    scratch.patterned("files/efi.img", 5);
    scratch.sh("xorriso -as mkisofs -quiet -V 'MY DISC' -o disc.iso -b bios.img -no-emul-boot \
                -boot-load-size 4 -eltorito-alt-boot -e efi.img -no-emul-boot files");
    scratch.path("disc.iso")
}

#[test]
fn boot_entries_are_those_that_xorriso_reports() {
    let scratch = Scratch::new();
    let path = bootable(&scratch);
    let report = scratch.sh("xorriso -indev disc.iso -report_el_torito plain");
    let entry = |line: &str| {
        let words: Vec<_> = line.strip_prefix("El Torito boot img :")?.split_whitespace().collect();
        let number = |index: usize| words[index].parse::<u32>().unwrap();
        Some(json!({
            "platform": words[1], "bootable": words[2] == "y", "emulation": words[3],
            "lba": number(7), "load_sectors": number(6),
        }))
    };
    let expected: Vec<_> = report.lines().filter_map(entry).collect();
    assert_eq!(expected.len(), 2);

    let found = inspect(&path);
    assert_eq!(found["boot_entries"], json!(expected));
    assert_eq!(found["size"], path.metadata().unwrap().len());
    assert_eq!((&found["volume_name"], &found["profile"]), (&json!("MY DISC"), &json!("CD-ROM")));
    let text = stdout_of(program().arg("inspect").arg(&path));
    assert_mentions(&text, &["MY DISC", "CD-ROM", "ISO 9660", "BIOS at sector", "UEFI at sector"]);
}

#[test]
fn a_udf_disc_has_a_name_too() {
    let scratch = Scratch::new();
    let path = scratch.sparse("udf.iso", 3_000_000);
    scratch.sh("PATH=$PATH:/usr/sbin; mkudffs --utf8 --blocksize=2048 --label=Диск udf.iso");
    let found = inspect(&path);
    assert_eq!(found["volume_name"], "Диск");
    assert_eq!(found["file_systems"], json!(["UDF"]));
    assert_eq!((&found["profile"], &found["layers"]), (&json!("DVD-ROM"), &json!(2)));
    assert_eq!(found["boot_entries"], json!([]));
}

#[test]
fn a_damaged_catalog_is_reported_and_a_hostile_name_stays_text() {
    let scratch = Scratch::new();
    let mut bytes = std::fs::read(bootable(&scratch)).unwrap();
    bytes[17 * 2048 + 71..][..4].fill(0xff);
    bytes[16 * 2048 + 40..][..7].copy_from_slice(b"\x1b[2J\"\n!");
    let path = scratch.file("odd.iso", bytes);

    let found = inspect(&path);
    assert_eq!(found["volume_name"], "\x1b[2J\"\n!");
    assert_mentions(found["warnings"][0].as_str().unwrap(), &["odd.iso", "boot catalog"]);
    assert!(!stdout_of(program().arg("inspect").arg(&path)).contains('\x1b'));
}

#[test]
fn sessions_tracks_gaps_and_cd_text_are_shown() {
    let scratch = Scratch::new();
    let path = crate::support::album::album(&scratch);
    let found = inspect(&path);
    let track = &found["sessions"][0]["tracks"][1];
    assert_eq!([&track["lba"], &track["pregap"], &track["indexes"][0]], [450, 75, 600]);
    assert_eq!(found["cd_text"][0]["tracks"]["3"]["title"], "Lead Out");
    let text = stdout_of(program().arg("inspect").arg(&path));
    let parts =
        ["00:01:00 stored", "00:01:00 generated", "GBAAA2600001", "0012345678905", "Café Tones"];
    assert_mentions(&text, &parts);

    let extra = inspect(&crate::support::album::cd_extra(&scratch));
    assert_eq!(extra["sessions"][1]["tracks"][0]["lba"], 12_000);
    assert_eq!(extra["volume_name"], "EXTRA");
}

#[test]
fn a_tracks_length_is_in_minutes_seconds_and_frames() {
    let scratch = Scratch::new();
    // A second has 75 frames, and a length has no offset of two seconds as an address does.
    let path = scratch.sparse("a.iso", (60 + 2) * 75 + 3);
    assert_eq!(inspect(&path)["sessions"][0]["tracks"][0]["length"], "01:02:03");
    assert_mentions(&stdout_of(program().arg("inspect").arg(&path)), &["length 01:02:03"]);
}
