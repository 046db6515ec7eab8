//! Outside judges of the standards, and the commands that only they send, in one boot.

use std::fs;

use crate::linux::{md5, name_drives};
use crate::support::assert_mentions;
use crate::support::av::{CYCLE_LEN, PLAY, RECORD, segment, stream, with_list};
use crate::support::backend::Backend;
use crate::support::fixtures::{Scratch, pattern, stdout_of};
use crate::support::machine::{Machine, built, vhost_user_options};

const CONFIG: &str = "
    [[drive]]
    image = 'data.iso'
    [[drive]]
    image = 'film.iso'
    [[drive]]
    model = 'av'
    image = 'tape'
    av-in = 'in'
    av-out = 'out'
    [[drive]]
    model = 'atapi'
    image = 'data.iso'
    [[drive]]
    model = 'draft-1997'
    image = 'data.iso'

    [[disc]]
    image = 'film.iso'
    layer-break = 160
    bca = 'bc bc bc bc bc bc bc bc bc bc bc bc'
    manufacturing = '4d 41 44 45'
    disc-key = '01 02 03 04 05'
    regions = [2]
    [[disc.title]]
    lba = '100..199'
    key = 'aa bb cc dd ee'";

#[test]
fn outside_tools_judge_the_drive() {
    let scratch = Scratch::new();
    let iso = built("data.iso");
    std::os::unix::fs::symlink(&iso, scratch.path("data.iso")).unwrap();
    scratch.patterned("film.iso", 300);
    scratch.blank("tape", "dvd+r");
    scratch.file("in", stream(0..24_000));
    let (config, trace) = (scratch.file("c.toml", CONFIG), scratch.path("trace"));
    let backend = Backend::serve([&"--config".into(), &config, &"--trace".into(), &trace]);
    let mut options = vhost_user_options(&backend.socket);
    let drive = |id| format!("if=none,id={id},media=cdrom,format=raw,file={}", iso.display());
    let qemu = "-device virtio-scsi-pci,id=own -device scsi-cd,bus=own.0,scsi-id=9,drive=a -device ide-cd,drive=b";
    options.extend(["-drive".into(), drive("a"), "-drive".into(), drive("b")]);
    options.extend(qemu.split(' ').map(String::from));
    let guest = &mut Machine::linux(&options);
    guest.sh("for device in /sys/class/scsi_generic/*; do
            case \"$(cat $device/device/model)\" in
                'QEMU CD-ROM'*) ln -s ${device##*/} /dev/scsi-cd ;;
                'QEMU DVD-ROM'*) ln -s ${device##*/} /dev/ide-cd ;;
            esac
        done");
    name_drives(guest, 5);

    replies_match_qemus_but_where_the_docs_say_why_not(guest);
    sg3_utils_and_cd_drive_decode_every_reply(guest);
    libiscsis_checks_pass(guest);
    the_dvd_ioctls_go_through_a_whole_exchange(guest);
    for older_model in ["/dev/cd3", "/dev/cd4"] {
        assert_eq!(guest.sh(&format!("md5sum <{older_model}"))[..32], md5(&iso));
    }
    a_stream_is_recorded_and_played_back(guest, &scratch, &backend);
}

/// Each CDB, and whether scsi-cd and ide-cd give our reply. docs/conformance.md explains the rest.
const COMPARED: [(&str, [bool; 2]); 21] = [
    ("12 0 0 0 24 0", [false, false]),
    ("25 0 0 0 0 0 0 0 0 0", [true, true]),
    ("28 0 0 0 0 10 0 0 1 0", [true, true]),
    ("28 0 7f 0 0 0 0 0 1 0", [true, true]),
    ("2b 0 7f 0 0 0 0 0 0 0", [true, true]),
    ("43 0 0 0 0 0 0 0 c 0", [true, true]),
    ("43 2 0 0 0 0 0 0 c 0", [true, true]),
    ("43 0 0 0 0 0 0 0 14 0", [false, false]),
    ("43 0 1 0 0 0 0 0 c 0", [false, false]),
    ("43 2 2 0 0 0 1 1 0 0", [true, false]),
    ("46 2 0 0 0 0 0 0 8 0", [false, false]),
    ("4a 1 0 0 10 0 0 0 8 0", [false, false]),
    ("51 0 0 0 0 0 0 0 10 0", [true, true]),
    ("51 0 0 0 0 0 0 0 22 0", [false, false]),
    ("5a 8 1 0 0 0 0 1 0 0", [false, false]),
    ("5a 8 e 0 0 0 0 1 0 0", [false, false]),
    ("5a 8 2a 0 0 0 0 1 0 0", [false, false]),
    ("a0 0 0 0 0 0 0 0 0 20 0 0", [true, false]),
    ("ad 0 0 0 0 0 0 0 0 20 0 0", [false, false]),
    ("bd 0 0 0 0 0 0 0 0 20 0 0", [false, false]),
    ("2 0 0 0 0 0", [true, true]),
];

fn replies_match_qemus_but_where_the_docs_say_why_not(guest: &mut Machine) {
    for (cdb, expected) in COMPARED {
        let replies = guest.sh(&format!(
            "for device in generic0 scsi-cd ide-cd; do
                 : >/tmp/reply
                 sg_raw -r 2048 -o /tmp/reply /dev/$device {cdb} 2>&1 | grep 'Additional sense' | tr -d '\\n'
                 od -An -v -tx1 /tmp/reply | tr -d ' \\n'; echo
             done"
        ));
        // QEMU pads its replies to the buffer's length.
        let [ours, theirs @ ..] = <[&str; 3]>::try_from(Vec::from_iter(replies.lines())).unwrap();
        assert!(!ours.is_empty());
        assert_eq!(theirs.map(|own| own.starts_with(ours)), expected, "{cdb}\n{replies}");
    }
}

fn sg3_utils_and_cd_drive_decode_every_reply(guest: &mut Machine) {
    guest.sh("printf VHCDCODE0002 >/tmp/code");
    for (tool, findings) in [
        ("cd-drive -q", &["Asynchronous GET EVENT", "Notification supported", "CSS version 1"][..]),
        ("sg_modes -a", &["Verify error recovery", "CD device parameters", "Fault/failure"]),
        ("sg_modes -c 3 -p 0x1a", &["Power condition (mmc), page_control: saved"]),
        ("sg_logs -a", &["under-run = 0", "Total uncorrected errors = 0", "No error events"]),
        ("sg_senddiag -t", &["self-test returned GOOD"]),
        ("sg_senddiag -l", &["0x80  <vendor specific>"]),
        ("sg_start --pc=3", &[]),
        ("sg_requests", &["Standby condition activated by command"]),
        ("sg_start --start", &[]),
        ("sg_requests", &["No additional sense"]),
        ("sg_readcap --16", &["Logical block length=2048"]),
        ("sg_vpd -a", &["serial number: VHCD0000", "T10 vendor identification"]),
        ("sg_write_buffer -m dmc_save -I /tmp/code", &[]),
        ("sg_inq", &["Product revision level: 0002"]),
        ("sg_requests", &["Microcode has been changed"]),
    ] {
        let device = if tool.starts_with("cd-") { "/dev/cd0" } else { "/dev/generic0" };
        assert_mentions(&guest.sh(&format!("{tool} {device}")), findings);
    }
    let bytes_read = "sg_logs -p re /dev/generic0 | sed -n 's/.*bytes processed = //p'";
    let read = "sg_raw -r 6144 -o /dev/null /dev/generic0 28 0 0 0 0 0 0 0 3 0 2>/dev/null";
    assert_eq!(
        guest.sh(&format!("sg_logs --reset /dev/generic0 >/dev/null; {read}; {bytes_read}")),
        "6144"
    );
}

fn libiscsis_checks_pass(guest: &mut Machine) {
    let suites =
        "Inquiry TestUnitReady ModeSense6 ReadCapacity10 ReadCapacity16 Read6 Read10.Simple
        Read10.BeyondEol Read12.Simple Read16.Simple Prefetch10";
    let suites: Vec<String> =
        suites.split_whitespace().map(|name| format!("SCSI.{name}")).collect();
    let report = guest.sh(&format!("iscsi-test-cu -n -t {} /dev/generic0", suites.join(",")));
    let counts = |line: &str| line.split_whitespace().flat_map(str::parse).collect::<Vec<u32>>();
    let asserts = report.lines().filter(|line| line.trim().starts_with("asserts")).map(counts);
    let (passed, failed) = asserts.fold((0, 0), |sum, own| (sum.0 + own[2], sum.1 + own[3]));
    assert!(passed > 1000 && failed == 0, "{passed} passed:\n{report}");
}

/// The layouts are those of linux/cdrom.h.
const EXCHANGE: &str = r#"
    sysopen(D, "/dev/cd1", 04000) or die;
    sub call { my ($request, $data) = @_; $data .= "\0" x 2100; ioctl(D, $request, $data) or die "$request: $!"; $data }
    sub structure { call(0x5390, pack("CC", @_)) }
    sub auth { call(0x5392, shift) }
    sub can_read { system("/bin/dd if=/dev/cd1 bs=2048 skip=100 count=1 iflag=direct status=none 2>/dev/null >/tmp/sector") ? "no" : "yes" }
    sub establish {
        my $grant = unpack("xC", auth("\0")) & 3;
        auth(pack("CCa10", 1, $grant, "0123456789"));
        my $key1 = substr(auth(pack("CC", 2, $grant)), 2, 5);
        die "KEY1" if $key1 ne ("01234" ^ "56789");
        my @c = unpack("x2C10", auth(pack("CC", 3, $grant)));
        my $key2 = pack("C5", map { ($c[$_] + $c[$_ + 5]) & 255 } 0..4);
        die "KEY2" if unpack("C", auth(pack("CCa5", 4, $grant, $key2))) != 5;
        ($grant, $key1 ^ reverse($key2))
    }
    printf "layers %x, %x %x %x\n", unpack("x6Cx5VVV", structure(0, 0));
    printf "copyright %x %x\n", unpack("x2CC", structure(1, 0));
    printf "bca %s\n", unpack("x8H24", structure(3, 0));
    printf "maker %s\n", unpack("x8a4", structure(4, 0));
    printf "before: %s\n", can_read();
    my ($grant, $bus) = establish();
    printf "disc key %s\n", unpack("H10", substr(structure(2, $grant), 2, 5) ^ $bus);
    printf "flag %d, after: %s\n", unpack("xC", auth("\x08")) >> 2 & 1, can_read();
    auth("\x0b\xfd");
    printf "region %s\n", unpack("H6", auth("\x0a"));
    ($grant, $bus) = establish();
    printf "title key %s\n", unpack("H10", substr(auth(pack("CCx6V", 7, $grant, 150)), 2, 5) ^ $bus);
    auth(pack("CC", 9, unpack("xC", auth("\0")) & 3));
    printf "next grant %d\n", unpack("xC", auth("\0")) & 3;
"#;

fn the_dvd_ioctls_go_through_a_whole_exchange(guest: &mut Machine) {
    let expected = "layers 31, 30000 fcffeb 3009f|copyright 1 fd|bca bcbcbcbcbcbcbcbcbcbcbcbc|maker MADE|\
        before: no|disc key 0102030405|flag 1, after: yes|region 91fd01|title key aabbccddee|next grant 0";
    assert_eq!(guest.sh(&format!("perl <<'END'{EXCHANGE}END")).replace('\n', "|"), expected);
    assert!(
        guest.sh("od -An -tx1 -N8 /tmp/sector").replace(' ', "")
            == hex::encode(&pattern(100..101)[..8])
    );
}

/// On the real clock, two seconds of a stream cannot pass sooner. tests/drive has the exact rate.
fn a_stream_is_recorded_and_played_back(guest: &mut Machine, scratch: &Scratch, backend: &Backend) {
    let list = segment(0, 16_000 * CYCLE_LEN);
    let escaped: String = list.iter().map(|byte| format!("\\{byte:03o}")).collect();
    for opcode in [RECORD, PLAY] {
        let cdb: String =
            with_list(opcode, &list).iter().map(|byte| format!(" {byte:x}")).collect();
        guest.sh(&format!(
            "printf '{escaped}' >/tmp/list; sg_raw -s 16 -i /tmp/list /dev/generic2 {cdb}"
        ));
        guest.sh("until sg_raw -b -r 16 /dev/generic2 4d 0 70 0 0 0 0 0 10 0 2>/dev/null | od -An -tx1 -j12 -N1 | grep -q 00; do sleep 0.1; done");
    }
    assert!(fs::read(scratch.path("out")).unwrap() == stream(0..16_000));
    stdout_of(&mut backend.ctl("trace stop"));
    let trace = fs::read_to_string(scratch.path("trace")).unwrap();
    let lines = trace.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let changes = lines.filter(|line| line["name"] == "STREAM_CHANGED");
    let times: Vec<u64> = changes.map(|line| line["time_us"].as_u64().unwrap()).collect();
    assert_eq!(times.len(), 4);
    assert!(times.chunks(2).all(|pair| pair[1] - pair[0] >= 1_999_875), "{times:?}");
}
