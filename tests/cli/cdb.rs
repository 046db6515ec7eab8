//! `vhost-cdrom cdb`.

use std::fs::File;
use std::process::Command;

use serde_json::{Value, json};

use crate::failure;
use crate::support::assert_mentions;
use crate::support::backend::program;
use crate::support::fixtures::{Scratch, pattern, stdout_of};

/// It runs beside disc.iso, which has 300 sectors.
fn cdb(scratch: &Scratch, arguments: &str, script: impl AsRef<[u8]>) -> Command {
    scratch.patterned("disc.iso", 300);
    let mut command = program();
    command.current_dir(scratch.root()).arg("cdb").args(arguments.split_whitespace());
    command.stdin(File::open(scratch.file("script", script)).unwrap());
    command
}

fn answers(scratch: &Scratch, arguments: &str, script: impl AsRef<[u8]>) -> Vec<Value> {
    let out = stdout_of(cdb(scratch, arguments, script).arg("--json"));
    out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn names_and_fields_make_the_standards_cdbs() {
    let cases = [
        ("read lba=0x102 blocks=3 fua=1", "28080000010200000300"),
        ("READ (6) lba=10203h", "080102030100"),
        ("read-12 blocks=0 streaming=1", "a80000000000000000008000"),
        ("read cd lba=-150", "be00ffffff6a000001100000"),
        ("read capacity 16 length=32", "9e100000000000000000000000200000"),
        ("verify", "2f000000000000000100"),
        ("mode sense page=2Ah page-control=2 length=40", "5a00aa00000000002800"),
        ("play audio msf start_msf=00:02:00 end_msf=1:30:74", "470000000200011e4a00"),
        ("0x12 0 0 0 24 0 evpd=1", "120100002400"),
        ("mode select 6 pf=1 out=00000000", "151000000400"),
    ];
    let found = answers(&Scratch::new(), "", cases.map(|(line, _)| line).join("\n"));
    let sent: Vec<_> = found.iter().map(|answer| answer["cdb"].as_str().unwrap()).collect();
    assert_eq!(sent, cases.map(|(_, cdb)| cdb));
}

#[test]
fn replies_are_decoded_into_their_fields() {
    let scratch = Scratch::new();
    let script = "read capacity\nread toc msf=1\nread toc length=3\nget configuration\n\
                  mode sense page=0\nmode sense 6 page=0dh\nread lba=7\ninquiry";
    let found = answers(&scratch, "disc.iso", script);
    assert_eq!(found[0]["reply"], json!({ "last_lba": 299, "block_length": 2048 }));
    let track = |track, start| json!({ "track": track, "adr": 1, "control": 4, "start": start });
    assert_eq!(found[1]["reply"]["tracks"], json!([track(1, "00:02:00"), track(0xaa, "00:06:00")]));
    assert_eq!(found[2]["reply"], json!({ "first_track": 1 }));
    assert_eq!(found[3]["reply"]["current_profile"], 8);
    assert_eq!(found[3]["reply"]["features"][1]["feature"], 1);
    assert_eq!(found[4]["reply"]["block_descriptors"][0]["block_length"], 2048);
    assert_eq!(found[5]["reply"]["pages"][0]["frames_per_second"], 75);
    assert_eq!(found[6]["data"], hex::encode(pattern(7..8)));

    scratch.file("inquiry", hex::decode(found[7]["data"].as_str().unwrap()).unwrap());
    let said = |what, field| format!("{what}: {}", found[7]["reply"][field].as_str().unwrap());
    let names =
        [said("Vendor identification", "vendor"), said("Product identification", "product")];
    assert_mentions(&scratch.sh("sg_inq --raw --inhex=inquiry"), &[&names[0], &names[1]]);

    let text = stdout_of(cdb(&scratch, "disc.iso", "").args(["-c", "read capacity"]));
    assert_mentions(&text, &["-> good, 8 bytes in", "00 00 01 2b 00 00 08 00", "last_lba: 299"]);
}

#[test]
fn a_reply_is_decoded_in_the_format_that_the_drive_has_used() {
    let scratch = Scratch::new();
    // Linux asks for the session in byte 9, where SFF-8020 had the format.
    let script = "read toc format=1\n43 00 00 00 00 00 00 00 0c 40";
    let found = answers(&scratch, "disc.iso", script);
    assert_eq!(found[1]["reply"]["last_session"], 1);
    assert_eq!(found[1]["reply"], found[0]["reply"]);

    let ask = |model| {
        answers(&scratch, &format!("disc.iso --media dvd --model {model}"), "read dvd structure")
    };
    assert_eq!(ask("default")[0]["reply"]["first_sector"], 0x30000);
    let draft = ask("draft-1997").remove(0);
    assert_eq!((&draft["status"], &draft["reply"]), (&json!("good"), &json!({})));
}

#[test]
fn a_script_has_faults_swaps_and_a_clock() {
    let script = "
        test unit ready expect=06/29/00
        test unit ready expect=02/04/01   # the disc is spinning up
        advance 3
        test unit ready expect=06/28/00
        test unit ready expect=good
        fault add --lba 40 --scratch
        read lba=39 blocks=2 expect=03/11/00
        fault add --opcode inquiry --hang
        inquiry timeout=7 expect=timeout
        fault clear
        inquiry expect=good
        eject
        advance 5
        test unit ready expect=02/3A/02
        insert 'disc.iso'
        advance 10
        test unit ready expect=06/28/00
        reset
        test unit ready expect=06/29/03";
    let scratch = Scratch::new();
    let found = answers(&scratch, "--timing --power-on disc.iso", script);
    assert_eq!(found.len(), 10);
    assert_eq!(found[4]["data"], hex::encode(pattern(39..40)));
    assert_eq!(found[4]["sense_name"], "MEDIUM ERROR: UNRECOVERED READ ERROR");
    assert_eq!(found[5]["duration_us"], 7_000_000);

    scratch.file(
        "config",
        "[[drive]]\nimage = 'disc.iso'\n[[drive.fault]]\nstatus = 'busy'\ncount = 1",
    );
    let found = answers(&scratch, "--timing --config config", "read\nread");
    assert_eq!([&found[0]["status"], &found[1]["status"]], ["busy", "good"]);
}

#[test]
fn a_burnt_disc_reads_back_even_if_the_script_fails() {
    let scratch = Scratch::new();
    scratch.blank("blank", "dvd+r");
    scratch.file("data", pattern(0..32));
    let script = "write out=@data expect=good\nread lba=99999999 expect=good\neject";
    let errors = failure(&mut cdb(&scratch, "blank", script), 1);
    assert_mentions(&errors, &["line 2", "expected good", "LOGICAL BLOCK ADDRESS OUT OF RANGE"]);
    let found = answers(&scratch, "blank", "read blocks=32");
    assert!(found[0]["data"] == hex::encode(pattern(0..32)));
}

#[test]
fn a_script_may_be_saved_in_any_way() {
    let (scratch, clean) = (Scratch::new(), "read capacity\nfault add --status busy\nread lba=1\n");
    let expected = answers(&scratch, "disc.iso", clean);
    assert_eq!(expected[1]["status"], "busy");
    let wide = format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [clean.to_uppercase(), clean.replace('\n', "\r"), clean.replace(' ', " \t\u{a0}")];
    for script in texts.map(String::into_bytes).into_iter().chain([wide]) {
        assert_eq!(answers(&scratch, "disc.iso", script), expected);
    }
}

#[test]
fn a_mistake_in_any_line_is_named_before_a_command_runs() {
    let scratch = Scratch::new();
    for (line, cause) in [
        ("raed", "--list"),
        ("28 00 00", "needs 10 bytes"),
        ("read block=1", "lba, blocks"),
        ("read blocks=65536", "at most 65535"),
        ("read lba=ten", "no number"),
        ("read lba = 1", "no spaces"),
        ("read out=00", "takes no data"),
        ("write out=@missing", "cannot read"),
        ("read expect=fine", "sense code"),
        ("fault add --hnag", "--hnag"),
        ("read lba=00:02:16", "no number"),
        ("play audio msf end_msf=00:02:75", "no time"),
        ("write out=00", "not whole blocks"),
        ("insert missing.iso", "does not exist"),
        ("advance", "SECONDS"),
        ("insert 'a", "not closed"),
    ] {
        let output = cdb(&scratch, "disc.iso", format!("inquiry\n{line}")).output().unwrap();
        assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0), "{line}");
        assert_mentions(&String::from_utf8_lossy(&output.stderr), &["line 2", cause]);
    }
}

#[test]
fn every_listed_command_can_be_sent_by_its_name() {
    let scratch = Scratch::new();
    let list = stdout_of(program().args(["cdb", "--list"]));
    let (opcodes, names): (Vec<_>, Vec<_>) =
        list.lines().map(|row| (row[..2].to_lowercase(), row[5..row.len().min(35)].trim())).unzip();
    assert!(names.len() > 80);
    let found = answers(&scratch, "disc.iso", names.join("\n"));
    let sent: Vec<_> = found.iter().map(|answer| &answer["cdb"].as_str().unwrap()[..2]).collect();
    assert_eq!(sent, opcodes);
}

#[test]
fn sense_is_named_as_sg_decode_sense_names_it() {
    let scratch = Scratch::new();
    let codes =
        ["02/3A/01", "03/0C/09", "04/09/01", "05/6F/03", "06/2A/01", "07/27/00", "0B/00/06"];
    let fail = |code| format!("fault add --count 1 --sense {code}\ntest unit ready\n");
    for answer in answers(&scratch, "disc.iso", codes.map(fail).concat()) {
        let data = answer["sense_data"].as_str().unwrap();
        let theirs = scratch.sh(&format!("sg_decode_sense --nospace {data}")).to_uppercase();
        let ours: Vec<_> = answer["sense_name"].as_str().unwrap().split(": ").collect();
        assert_mentions(&theirs, &ours);
    }
}
