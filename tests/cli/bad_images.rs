//! Files that are no disc image.

use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::failure;
use crate::support::assert_mentions;
use crate::support::backend::{Backend, PROGRAM, program};
use crate::support::fixtures::Scratch;

#[test]
fn each_is_refused_with_its_name_the_cause_and_the_way_out_before_any_socket() {
    let scratch = Scratch::new();
    let good = scratch.patterned("data", 40);
    scratch.sh("touch empty.iso; mkfifo pipe.iso; truncate -s 4T huge.iso
         tar -cf tar.iso data; qemu-img convert -O qcow2 data qcow2.iso");
    scratch.file("html.iso", "\n <!DOCTYPE HTML>\n<title>404 Not Found</title>");
    scratch.file("text.iso", "404 Not Found\n");
    scratch.file("json.iso", r#"{"error":"denied"}"#);
    let utf_16 = "\u{feff}<html>gone</html>".encode_utf16().flat_map(u16::to_le_bytes);
    scratch.file("utf16.iso", utf_16.collect::<Vec<_>>());

    for (name, cause, way_out) in [
        ("missing.iso", "no such file", "check the path"),
        ("empty.iso", "it is empty", "download or create"),
        ("pipe.iso", "a pipe", "save it to a file"),
        ("huge.iso", "4 TiB", "download or create"),
        ("tar.iso", "a tar archive", "extract"),
        ("qcow2.iso", "a qcow2 disk", "qemu-img convert"),
        ("text.iso", "a short text", "check the link"),
        ("json.iso", "a short text", "check the link"),
        ("html.iso", "HTML", "check the link"),
        ("utf16.iso", "HTML", "check the link"),
    ] {
        let mut serve = program();
        serve.arg("--socket-path").arg(scratch.path("socket")).arg(&good).arg(scratch.path(name));
        assert_mentions(&failure(&mut serve, 1), &[name, cause, way_out]);
        assert!(!scratch.path("socket").exists());
        assert_mentions(&failure(program().arg("inspect").arg(scratch.path(name)), 1), &[cause]);
    }
}

#[test]
fn an_unreadable_image_is_refused() {
    let scratch = Scratch::new();
    scratch.patterned("secret.iso", 1);
    scratch.sh(&format!("chmod 0 secret.iso; cp '{PROGRAM}' program; chmod 755 . program"));
    let mut command = Command::new(scratch.path("program"));
    if rustix::process::geteuid().is_root() {
        command.uid(65534);
    }
    let message = failure(command.arg("inspect").arg(scratch.path("secret.iso")), 1);
    assert_mentions(&message, &["secret.iso", "permission denied", "read access"]);
}

#[test]
fn an_iso_that_is_cut_short_is_served_with_a_warning() {
    let scratch = Scratch::new();
    scratch.patterned("files/data", 100);
    scratch.sh("xorriso -as mkisofs -quiet -o whole.iso files; head -c 100000 whole.iso >cut.iso");
    let whole_len = scratch.path("whole.iso").metadata().unwrap().len().to_string();
    assert_eq!(Backend::serve([scratch.path("whole.iso")]).log(), "");
    let log = Backend::serve([scratch.path("cut.iso")]).log();
    assert_mentions(&log, &["warning", "cut.iso", "100000", &whole_len]);

    scratch.sh("head -c 20000 whole.iso >stub.iso");
    assert_mentions(&Backend::serve([scratch.path("stub.iso")]).log(), &["warning", "stub.iso"]);
}

#[test]
fn an_iso_may_begin_with_anything() {
    let scratch = Scratch::new();
    scratch.file("files/readme", "text");
    scratch.sh("xorriso -as mkisofs -quiet -o disc.iso files
         gzip -c files/readme | dd of=disc.iso conv=notrunc");
    assert_eq!(Backend::serve([scratch.path("disc.iso")]).log(), "");
}
