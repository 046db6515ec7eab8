//! The config file.

use serde_json::{Value, json};

use crate::failure;
use crate::support::assert_mentions;
use crate::support::backend::{Backend, program};
use crate::support::cdb::*;
use crate::support::fixtures::Scratch;
use crate::support::qmp::Qmp;
use crate::support::vmm::{Scsi, Vmm};

const CONFIG: &str = r#"# Für den Testlauf
version = 1

[[drive]]
id = "install"
image = "discs/première.iso"
vendor = "ACME"
product = "Reader"
revision = "9.9"
serial = "A-1"
boot-once = true
remove-on-eject = true

[[drive]]

[[drive]]
slots = 4
images = ["", "discs/b.iso"]
mechanism = "cartridge"
two-sided = true
delayed-load = true
"#;

fn folder() -> Scratch {
    let scratch = Scratch::new();
    scratch.patterned("discs/première.iso", 1);
    scratch.patterned("discs/b.iso", 2);
    scratch
}

fn serve(scratch: &Scratch, config: impl AsRef<[u8]>) -> Backend {
    Backend::serve(["--config", scratch.file("drives.toml", config).to_str().unwrap()])
}

fn drives(backend: &Backend) -> Value {
    Qmp::connect(&backend.control()).call("query-drives", json!({}))
}

#[test]
fn it_describes_a_mix_of_drives_with_paths_relative_to_itself() {
    let scratch = folder();
    let backend = serve(&scratch, CONFIG);
    let drives = drives(&backend);
    assert_eq!([0, 1, 2].map(|drive| drives[drive]["id"].clone()), ["install", "cd1", "cd2"]);
    assert_eq!(drives[0]["medium"]["filename"], json!(scratch.path("discs/première.iso")));
    assert_eq!([&drives[0]["boot-once"], &drives[0]["remove-on-eject"]], [true, true]);
    assert_eq!((&drives[1]["medium"], &drives[1]["boot-once"]), (&Value::Null, &json!(false)));
    assert_eq!(drives[2]["slots"][1]["medium"]["size"], 4096);

    let mut vmm = Vmm::ready(&backend.socket, 3);
    assert_eq!(&vmm.scsi(INQUIRY, 36).good()[8..], b"ACME    Reader          9.9 ");
    assert_eq!(&vmm.scsi(SERIAL_NUMBER, 64).good()[4..], b"A-1");
    assert_eq!(
        vmm.run(Scsi::new(&hex("1a 00 2a 00 ff 00"), 255).to(2)).good()[10..12],
        [0xa9, 0x37]
    );
    assert_eq!(vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(2)).sense_code(), (2, 0x06, 0));
}

#[test]
fn it_loads_however_it_was_saved() {
    let scratch = folder();
    let expected = drives(&serve(&scratch, CONFIG));
    let windows = CONFIG.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf_16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let variants: [Vec<u8>; 6] = [
        marked.clone().into(),
        CONFIG.replace('\n', "\r").into(),
        utf_16(&marked, u16::to_le_bytes),
        utf_16(&marked, u16::to_be_bytes),
        utf_16(&windows, u16::to_le_bytes),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
    ];
    for variant in variants {
        assert_eq!(drives(&serve(&scratch, variant)), expected);
    }
    assert_eq!(drives(&serve(&scratch, b"# f\xfcr\n[[drive]]\nid = 'a'"))[0]["id"], "a");
}

#[test]
fn it_holds_255_full_changers() {
    let scratch = folder();
    let changer = format!("[[drive]]\nimages = [{}]\n", "'discs/b.iso', ".repeat(32));
    let drives = drives(&serve(&scratch, changer.repeat(255)));
    assert_eq!(drives[254]["slots"][31]["medium"]["size"], 4096);
}

#[test]
fn images_on_the_command_line_follow_its_drives() {
    let scratch = folder();
    let config = scratch.file("drives.toml", CONFIG);
    let backend = Backend::serve(["--config".into(), config, scratch.path("discs/b.iso")]);
    assert_eq!(drives(&backend)[3]["medium"]["size"], 4096);
}

#[test]
fn a_mistake_gives_its_line_and_the_way_out() {
    let scratch = folder();
    let too_many = "[[drive]]\n".repeat(256);
    for (config, line, hint) in [
        (&b"[[drive]]\n\nimgae = 'a'"[..], 3, "did you mean \"image\""),
        (b"[[drive]]\r\nBoot_Once = true", 2, "did you mean \"boot-once\""),
        (b"", 1, "no drive"),
        (b"boot-once = true", 1, "put [[drive]] above"),
        (b"[[drive]]\npath = 'a'", 2, "did you mean \"image\""),
        (b"[[drives]]", 1, "did you mean \"drive\""),
        (b"image = 'a'", 1, "put [[drive]] above"),
        (b"\n[drive]\nid = 'a'", 2, "two brackets"),
        (b"[[drive]]\nslots = 2\nmechanism = 'cartrige'", 3, "did you mean \"cartridge\""),
        (b"[[drive]]\nboot-once = 'yes'", 2, "boolean"),
        (b"[[drive]]\nimage = \"C:\\isos\\a.iso\"", 2, "single quotes"),
        ("[[drive]]\nid = \u{201c}a\u{201d}".as_bytes(), 2, "straight quotation"),
        (b"[[drive]]\nslots = 33", 2, "2 to 32"),
        (b"[[drive]]\nslots = 3\ntwo-sided = true", 2, "even number"),
        (b"[[drive]]\nslots = 2\nimages = ['', '', '']", 2, "do not fit"),
        (b"[[drive]]\nimage = 'a'\nimages = []", 2, "not both"),
        (b"[[drive]]\ntwo-sided = true", 2, "add slots"),
        (b"[[drive]]\nvendor = 'much too long'", 2, "1 to 8"),
        (b"[[drive]]\nid = 'a b'", 2, "an id is"),
        (b"[[drive]]\n[[drive]]\nid = 'cd0'", 2, "two drives have the id"),
        (b"[[drive]]\nimages = [\n'discs/b.iso',\n'gone.iso']", 4, "gone.iso"),
        (b"[[drive]]\nimage = 'premi\xe8re.iso'", 2, "save the file as UTF-8"),
        (b"version = 2\nnovelty = 1", 1, "upgrade"),
        (too_many.as_bytes(), 256, "at most 255"),
    ] {
        let mut command = program();
        command.arg("--socket-path").arg(scratch.path("socket"));
        let message = failure(command.arg("--config").arg(scratch.file("bad.toml", config)), 1);
        assert_mentions(&message, &["bad.toml", &format!("line {line}:"), hint]);
    }
    let refusal =
        |words: &[&str], status| failure(program().arg("--socket-path=s").args(words), status);
    assert_mentions(&refusal(&["--config", "/dev/zero"], 1), &["4 MiB"]);
    assert_mentions(&refusal(&["--slots", "33"], 2), &["2 to 32"]);
    assert_mentions(&refusal(&["--slots", "2", "a", "b", "c"], 1), &["do not fit"]);
}
