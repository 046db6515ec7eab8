//! `--bus`, and what `run` does for Windows Setup. The installed QEMU judges the options.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use crate::default_vm::{ask, in_folder, uefi_disc};
use crate::failure;
use crate::support::assert_mentions;
use crate::support::backend::Process;
use crate::support::cdb::hex;
use crate::support::fixtures::{Scratch, stdout_of};

const DEVICES: &str = "info qtree";
const PUBLISHER: &str = "-publisher 'MICROSOFT CORPORATION'";

/// A disc with the marks of Windows Setup that `options` and `boot_image` give it, and nothing of Windows.
fn bios_disc(scratch: &Scratch, options: &str, boot_image: &str) {
    scratch.file("bios/boot", format!("{boot_image:<2048}"));
    scratch
        .sh(&format!("xorriso -as mkisofs -quiet -o a.iso {options} -b boot -no-emul-boot bios"));
}

#[test]
fn usb_adds_its_controller_and_shares_no_memory() {
    let scratch = Scratch::new();
    for (options, controller) in
        [("", "dev: qemu-xhci"), ("--usb-controller ehci", "dev: usb-ehci")]
    {
        let answer = ask(&scratch, &format!("--bus USB {options}"), "", "info qtree\ninfo memdev");
        assert_mentions(&answer, &[controller, "dev: usb-redir", "share: false"]);
    }
}

#[test]
fn windows_setup_gets_usb_and_a_disk_that_it_can_see() {
    let scratch = Scratch::new();
    for (options, boot_image, controller) in [
        (PUBLISHER.into(), "", "qemu-xhci"),
        ("-appid 'OSCDIMG 2.56 (01/01/2005 TM)'".into(), "", "qemu-xhci"),
        (String::new(), "CDBOOT: Couldn't find BOOTMGR", "qemu-xhci"),
        (String::new(), "CDBOOT: Couldn't find NTLDR", "usb-ehci"),
        (format!("{PUBLISHER} --modification-date=2009071412000000"), "", "usb-ehci"),
        (format!("{PUBLISHER} -V GSP1RMCPRXVOL_EN_DVD"), "", "usb-ehci"),
    ] {
        bios_disc(&scratch, &options, boot_image);
        let answer = ask(&scratch, "--disk vm.qcow2 a.iso", "", DEVICES);
        assert_mentions(
            &answer,
            &["drives are on USB", controller, "dev: piix3-ide", "dev: ide-hd"],
        );
    }
    let answer = ask(&scratch, "--disk uefi.qcow2 --firmware uefi a.iso", "", DEVICES);
    assert_mentions(&answer, &["dev: usb-redir", "dev: ich9-ahci", "dev: ide-hd"]);
    let answer = ask(&scratch, "--bus virtio-scsi a.iso", "", DEVICES);
    assert!(answer.contains("dev: vhost-user-scsi") && !answer.contains("on USB"), "{answer}");

    uefi_disc(&scratch, &format!("arm.iso {PUBLISHER}"), "1440", "BOOTAA64.EFI");
    assert_mentions(
        &ask(&scratch, "--disk arm.qcow2 arm.iso", "", DEVICES),
        &["dev: usb-redir", "dev: nvme", "dev: ramfb", "dev: usb-kbd"],
    );

    let answer = ask(&scratch, "--disk vm.qcow2 /usr/lib/ipxe/ipxe.iso a.iso", "", DEVICES);
    assert_mentions(&answer, &["dev: vhost-user-scsi", "dev: virtio-blk"]);
    assert_mentions(
        &ask(&scratch, "a.iso", "-incoming defer", ""),
        &["only if it has a virtio-scsi driver"],
    );

    // Microsoft's other discs do not boot.
    scratch.sh(&format!("xorriso -as mkisofs -quiet -o office.iso {PUBLISHER} bios"));
    let answer = ask(&scratch, "--disk vm.qcow2 office.iso", "", DEVICES);
    assert_mentions(&answer, &["dev: vhost-user-scsi", "dev: virtio-blk"]);
}

#[test]
fn a_disk_that_windows_has_partitioned_stays_off_virtio_without_the_disc() {
    let scratch = Scratch::new();
    for (table, boot_sector, is_windows) in [
        ("label: dos\ntype=7, bootable", "BOOTMGR is missing", true),
        ("label: dos\ntype=c, bootable", "NTLDR is missing", true),
        ("label: gpt\nsize=2M, type=U\ntype=E3C9E316-0B5C-4DB8-817D-F92DF00215AE", "", true),
        ("label: dos\nsize=2M, type=7\ntype=83, bootable", "BOOTMGR is missing", false),
        ("label: gpt\ntype=L", "", false),
    ] {
        scratch.file("table", table);
        scratch.sh(&format!(
            "rm -f raw; truncate -s 10M raw; /usr/sbin/sfdisk -q raw <table
             echo {boot_sector} | dd of=raw bs=1M seek=1 conv=notrunc status=none
             qemu-img convert -O qcow2 raw vm.qcow2"
        ));
        let devices = match is_windows {
            true => ["dev: ide-hd", "dev: usb-redir"],
            false => ["dev: virtio-blk", "dev: vhost-user-scsi"],
        };
        assert_mentions(&ask(&scratch, "--disk vm.qcow2", "", DEVICES), &devices);
    }
}

#[test]
fn a_boot_index_that_the_bus_cannot_honour_gets_a_warning() {
    let scratch = Scratch::new();
    bios_disc(&scratch, "", "");
    let drives = "-cdrom a.iso -drive if=none,id=b,media=cdrom,file=a.iso -device ide-cd,drive=b,bootindex=1";
    assert_mentions(
        &ask(&scratch, "--bus usb --adopt-cdroms", drives, ""),
        &["share one bootindex"],
    );
}

#[test]
fn sata_names_the_qemu_that_it_needs_and_keeps_a_comma_in_its_path() {
    let scratch = Scratch::new();
    let with_version = |version: &str| {
        let script = format!(
            "#!/bin/sh\necho 'QEMU emulator version {version} (Debian)'; printf '%s\\n' \"$@\""
        );
        scratch.file("qemu-system-x86_64", script);
        scratch.sh("chmod +x qemu-system-x86_64; mkdir -p a,b");
        let mut run = in_folder(&scratch, "run --bus sata -- ./qemu-system-x86_64");
        run.env("TMPDIR", scratch.path("a,b"));
        run
    };
    for (version, shown) in [("7.2.22", "QEMU 7.2"), ("10.0.2", "QEMU 10.0")] {
        assert_mentions(
            &failure(&mut with_version(version), 1),
            &["QEMU 10.1 or later", shown, "--bus usb"],
        );
    }
    let words = stdout_of(&mut with_version("10.1.0"));
    let device = words.lines().find(|word| word.contains("vfio-user-pci")).unwrap();
    let device: serde_json::Value = serde_json::from_str(device).unwrap();
    assert_mentions(device["socket"]["path"].as_str().unwrap(), &["/a,b/"]);
    assert_mentions(&words, &["share=on", "order=dcn"]);
}

#[test]
fn cloud_hypervisor_gets_sata_as_a_user_device() {
    let scratch = Scratch::new();
    scratch.sh("printf '#!/bin/sh\\necho \"$@\"' >cloud-hypervisor; chmod +x cloud-hypervisor");
    let words = stdout_of(&mut in_folder(
        &scratch,
        "run --bus sata -- ./cloud-hypervisor --memory size=1G",
    ));
    assert_mentions(&words, &["size=1G,shared=on --user-device socket=\"/"]);
}

#[test]
fn what_a_bus_cannot_do_is_refused_before_a_disk_is_made() {
    let scratch = Scratch::new();
    scratch.patterned("a.iso", 1);
    let drives = |count: usize| "a.iso ".repeat(count);
    for (words, status, cause) in [
        ("--socket-path s --usb-speed super".into(), 2, "needs --bus usb"),
        ("run --usb-controller ehci".into(), 2, "need --bus usb"),
        ("run --bus usb --usb-controller ehci --usb-speed super".into(), 2, "no SuperSpeed"),
        ("run --bus usb -- cloud-hypervisor".into(), 2, "has no USB"),
        ("run --bus usb --disk d -- -M microvm".into(), 1, "no PCI bus"),
        ("run --bus usb --disk d -- -incoming defer".into(), 1, "migration"),
        (format!("run --bus usb --disk d {}", drives(17)), 1, "room for 16 drives"),
        (format!("--socket-path s --bus sata {}", drives(33)), 1, "room for 32 drives"),
    ] {
        assert_mentions(&failure(&mut in_folder(&scratch, &words), status), &[cause]);
    }
    assert!(!scratch.path("d").exists() && !scratch.path("s").exists());
}

#[test]
fn a_connected_socket_is_served_until_it_closes() {
    for (bus, greeting) in
        [("usb", "00*4 44 00*7 00*64 ff 00 00 00"), ("sata", "00 00 01 00 14 00*15")]
    {
        let (scratch, (mut ours, theirs)) = (Scratch::new(), UnixStream::pair().unwrap());
        let mut backend = Process::spawn(
            in_folder(&scratch, &format!("--fd 0 --bus {bus}")).stdin(OwnedFd::from(theirs)),
        );
        ours.write_all(&hex(greeting)).unwrap();
        let mut answer = [0; 4];
        ours.read_exact(&mut answer).unwrap();
        assert_eq!(answer, hex(greeting)[..4]);
        drop(ours);
        assert!(backend.wait().success());
    }
}
