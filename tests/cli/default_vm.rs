//! The default VM, and the drives that `run` adopts. The installed QEMU judges the options.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::failure;
use crate::inspect::inspect;
use crate::support::assert_mentions;
use crate::support::backend::{Process, program};
use crate::support::fixtures::{Scratch, stdout_of};

pub fn in_folder(scratch: &Scratch, words: &str) -> Command {
    let mut command = program();
    command.current_dir(scratch.root()).env("XDG_RUNTIME_DIR", scratch.root());
    command.args(words.split_whitespace());
    command
}

/// What a stopped default VM's monitor answers, and what `run` says.
pub fn ask(scratch: &Scratch, arguments: &str, extra: &str, question: &str) -> String {
    let words = format!("run {arguments} -- -S -nic none -display none -monitor stdio {extra}");
    let mut command = in_folder(scratch, &words);
    let child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    writeln!(child.stdin.as_ref().unwrap(), "{question}\nquit").unwrap();
    let output = child.wait_with_output().unwrap();
    let all = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{all}");
    all
}

/// A disc with a UEFI boot image that mkfs.fat makes with `format`.
pub fn uefi_disc(scratch: &Scratch, name: &str, format: &str, loaders: &str) {
    scratch.sh(&format!(
        "PATH=$PATH:/usr/sbin; rm -rf files efi; mkdir -p files efi/boot
         for n in $(seq 40); do echo >efi/boot/a-long-name-$n; done
         for name in {loaders}; do seq 20000 >efi/boot/$name; done
         mkfs.fat -C files/efi.img {format}; mcopy -i files/efi.img -s efi ::
         xorriso -as mkisofs -quiet -o {name} -e efi.img -no-emul-boot files"
    ));
}

#[test]
fn inspect_names_the_architectures_in_every_kind_of_fat() {
    let scratch = Scratch::new();
    for (format, loaders, expected) in [
        ("1440", "bootaa64.efi", json!(["aarch64"])),
        ("-F 16 20000", "BOOTX64.EFI BOOTIA32.EFI grubaa64.efi", json!(["i386", "x86_64"])),
        ("-F 32 -s 1 40000", "bootriscv64.efi BootX64.efi", json!(["riscv64", "x86_64"])),
        ("-S 4096 8000", "BOOTLOONGARCH64.EFI", json!(["loongarch64"])),
        ("1440", "other.efi", json!([])),
    ] {
        uefi_disc(&scratch, "a.iso", format, loaders);
        assert_eq!(inspect(&scratch.path("a.iso"))["architectures"], expected, "{format}");
    }
    let text = stdout_of(program().args(["inspect", "/usr/lib/ipxe/ipxe.iso"]));
    assert_mentions(&text, &["Architecture ", "x86, x86_64"]);
}

#[test]
fn the_options_shape_the_vm_and_qemus_own_are_added() {
    let scratch = Scratch::new();
    let facts = "info memory_size_summary\ninfo cpus\ninfo block";
    let answer = ask(&scratch, "--memory 1.5G --cpus 3", "", facts);
    assert_mentions(&answer, &["base memory: 1610612736", "CPU #2"]);
    assert!(!answer.contains("CPU #3") && !answer.contains("cd0"), "{answer}");
    assert_mentions(&ask(&scratch, "", "-m 4G -smp 5", facts), &["4294967296", "CPU #4"]);

    for words in ["run --disk d -- qemu-system-x86_64", "run --cpus 0", "run --disk-size 1G"] {
        failure(&mut in_folder(&scratch, words), 2);
    }
    assert_mentions(
        &failure(&mut in_folder(&scratch, "run --arch arm64 --firmware bios"), 1),
        &["no BIOS"],
    );
}

#[test]
fn a_missing_disk_is_made_and_no_other_is_changed() {
    let scratch = Scratch::new();
    for (name, size, bytes) in
        [("a,b:c.qcow2", "", 32_u64 << 30), ("big", "--disk-size 9T", 9 << 40)]
    {
        assert_mentions(
            &ask(&scratch, &format!("--disk {name} {size}"), "", "info block"),
            &["made", "(qcow2)"],
        );
        let info = scratch
            .sh(&format!("qemu-img check -q ./{name}; qemu-img info --output json ./{name}"));
        assert_eq!(serde_json::from_str::<Value>(&info).unwrap()["virtual-size"], bytes);
    }
    scratch.patterned("plain.img", 512);
    scratch.patterned("a.iso", 512);
    scratch.sh("qemu-img create -q -f qcow2 -b big -F qcow2 overlay.qcow2; qemu-img create -q -f vmdk a.vmdk 1G
                cp overlay.qcow2 forged.img; cp overlay.qcow2 forged.raw; md5sum *.* big >sums");
    for (name, format) in [
        ("big", "(qcow2)"),
        ("overlay.qcow2", "(qcow2)"),
        ("plain.img", "(raw)"),
        ("forged.raw", "(raw)"),
    ] {
        assert_mentions(
            &ask(&scratch, &format!("--disk {name} --disk-size 1G"), "", "info block"),
            &[format],
        );
    }
    for (words, cause) in [
        ("forged.img", "refers to another file"),
        ("a.vmdk", "VMDK"),
        ("plain.img plain.img", "also a disc"),
        ("nowhere/disk", "folder must exist"),
        ("a.iso", "named like a disc"),
        (".", "neither a file"),
    ] {
        assert_mentions(
            &failure(&mut in_folder(&scratch, &format!("run --disk {words}")), 1),
            &[cause],
        );
    }
    scratch.sh("md5sum -c sums");
}

#[test]
fn the_disc_picks_the_machine_and_the_disk_keeps_it() {
    let scratch = Scratch::new();
    scratch.file("files/readme", "text");
    scratch.sh("xorriso -as mkisofs -quiet -o data.iso files");
    uefi_disc(&scratch, "pc.iso", "1440", "bootx64.efi");
    uefi_disc(&scratch, "arm.iso", "1440", "bootaa64.efi");
    for (arguments, firmware) in [
        ("--disk pc data.iso pc.iso arm.iso", Some("OVMF")),
        ("--disk arm arm.iso pc.iso", Some("AAVMF")),
        ("--disk pc", Some("OVMF")),
        ("--disk arm data.iso", Some("AAVMF")),
        ("--disk pc /usr/lib/ipxe/ipxe.iso", Some("OVMF")),
        ("--disk pc --firmware bios", None),
        ("/usr/lib/ipxe/ipxe.iso", None),
    ] {
        let answer = ask(&scratch, arguments, "", "info block");
        assert_eq!(
            ["OVMF", "AAVMF"].into_iter().find(|name| answer.contains(name)),
            firmware,
            "{arguments}"
        );
        assert!(!answer.contains("warning"), "{answer}");
    }
    assert_mentions(
        &ask(&scratch, "--arch x86_64 arm.iso", "", ""),
        &["cannot boot", "UEFI on aarch64"],
    );
    let answer = ask(&scratch, "--arch x86_64 arm.iso", "-kernel /usr/lib/ipxe/ipxe.lkrn", "");
    assert!(!answer.contains("warning"), "{answer}");
}

#[test]
fn the_commands_cd_drives_become_ours_in_their_order() {
    let scratch = Scratch::new();
    ["a.iso", "b,c.iso", "d.iso", "disk"].iter().for_each(|name| drop(scratch.patterned(name, 20)));
    let _vm = Process::spawn(&mut in_folder(
        &scratch,
        "run --adopt-cdroms -- qemu-system-x86_64 -S -nic none -display none -qmp unix:qmp,server=on,wait=off
         -drive file=b,,c.iso,media=cdrom,index=1 -drive file=disk,format=raw -cdrom a.iso
         -device virtio-scsi-pci -device scsi-cd,drive=x -drive if=none,id=x,file=d.iso -drive media=cdrom,index=3",
    ));
    let drives: Vec<Value> =
        serde_json::from_str(&stdout_of(&mut in_folder(&scratch, "ctl status --json"))).unwrap();
    let names: Vec<_> = drives.iter().map(|drive| drive["medium"]["filename"].clone()).collect();
    let path = |name| json!(scratch.path(name));
    assert_eq!(names, [path("b,c.iso"), path("a.iso"), path("d.iso"), Value::Null]);

    crate::support::wait_until("QEMU listens", || {
        std::os::unix::net::UnixStream::connect(scratch.path("qmp")).is_ok()
    });
    let left =
        crate::support::qmp::Qmp::connect(&scratch.path("qmp")).call("query-block", json!({}));
    let left = left.to_string();
    assert!(left.contains("ide0-hd0") && !left.contains("-cd") && !left.contains(".iso"), "{left}");
}

#[test]
fn a_rescue_disc_for_uefi_does_not_make_a_bios_disk_one_for_uefi() {
    let scratch = Scratch::new();
    uefi_disc(&scratch, "pc.iso", "1440", "bootx64.efi");
    scratch.sh("qemu-img convert -f raw -O qcow2 /usr/lib/ipxe/ipxe.iso bios.qcow2; qemu-img create -f qcow2 blank.qcow2 1G");
    assert_mentions(
        &ask(&scratch, "--disk bios.qcow2 pc.iso", "", "info block"),
        &["OVMF", "this start only"],
    );
    assert!(!ask(&scratch, "--disk bios.qcow2", "", "info block").contains("OVMF"));
    ask(&scratch, "--disk blank.qcow2 pc.iso", "", "");
    assert_mentions(&ask(&scratch, "--disk blank.qcow2", "", "info block"), &["OVMF"]);
}
