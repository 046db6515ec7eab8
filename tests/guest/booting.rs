//! Firmware boots real discs.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::assert_mentions;
use crate::support::backend::{Backend, PROGRAM, Process, program};
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::machine::{Machine, built, plain_text, vhost_user_options, wait_for_text};
use crate::support::nginx::Nginx;

pub const GRUB_RESCUE: &str = "/usr/lib/grub-rescue/grub-rescue-cdrom.iso";
/// It comes from the disc's own menu file.
pub const GRUB_MENU: &str = "GNU (aka GNU/Hurd)";
pub const IPXE: &str = "/usr/lib/ipxe/ipxe.iso";
pub const IPXE_BANNER: &str = "Open Source Network Boot Firmware";
pub const WITH_OVMF: &str = "-M q35 -bios /usr/share/ovmf/OVMF.fd";

pub fn boot(backend: &Backend, options: &str) -> Machine {
    let mut all = vhost_user_options(&backend.socket);
    all.extend(options.split_whitespace().map(String::from));
    Machine::start(&all)
}

#[test]
fn seabios_boots_again_after_a_reset_and_in_a_second_vm() {
    let backend = Backend::serve([GRUB_RESCUE]);
    let mut machine = boot(&backend, "");
    machine.wait_for_console(GRUB_MENU, 1);
    machine.monitor("system_reset");
    machine.wait_for_console(GRUB_MENU, 2);
    drop(machine);

    boot(&backend, "-smp 62").wait_for_console(GRUB_MENU, 1);
    assert_eq!(backend.log(), "");
}

#[test]
fn ovmf_boots() {
    let backend = Backend::serve([IPXE]);
    boot(&backend, WITH_OVMF).wait_for_console(IPXE_BANNER, 1);
    assert_eq!(backend.log(), "");
}

/// The disc's preseed prints the mount and the checksum of a file that it reads there.
fn debians_installer_mounts_its_disc(options: &str) {
    let backend = Backend::serve([built("installer.iso")]);
    let mut machine = boot(&backend, options);
    machine.wait_for_console("Select a language", 1);
    let kernel = format!("isoinfo -R -i '{}' -x /linux | md5sum", built("installer.iso").display());
    let checksum = format!("{}  /cdrom/linux", &Scratch::new().sh(&kernel)[..32]);
    assert_mentions(&machine.console(), &["/dev/sr0 /cdrom iso9660 ro", &checksum]);
    assert_eq!(backend.log(), "");
}

#[test]
fn debians_installer_mounts_its_disc_after_seabios() {
    debians_installer_mounts_its_disc("");
}

#[test]
fn debians_installer_mounts_its_disc_after_ovmf() {
    debians_installer_mounts_its_disc(WITH_OVMF);
}

/// The installer is at the start of an image of 4 GiB.
#[test]
fn run_boots_the_installer_from_a_url_and_fetches_no_more_than_that() {
    let (nginx, installer) = (Nginx::start(), built("installer.iso"));
    nginx.folder.sh(&format!("cp {} files/a.iso; truncate -s 4G files/a.iso", installer.display()));
    let mut run = program();
    run.args(["run", &nginx.https("a.iso"), "--cache"]).arg(nginx.folder.path("cache"));
    run.args("-- qemu-system-x86_64 -accel tcg -m 1G -nographic -nic none".split(' '));
    let console = nginx.folder.path("console");
    run.env("SSL_CERT_FILE", nginx.authority()).stdout(std::fs::File::create(&console).unwrap());
    let mut vm = Process::spawn(&mut run);
    wait_for_text(&mut vm, &console, "Select a language");
    let (requests, fetched) = (nginx.sent().len(), nginx.sent().iter().sum::<u64>());
    println!("fetched {} MiB in {requests} requests", fetched >> 20);
    assert!(fetched < installer.metadata().unwrap().len() + (10 << 20), "{fetched}");
}

#[test]
fn a_guest_boots_a_packed_iso_from_a_url() {
    let nginx = Nginx::start();
    nginx.folder.sh(&format!("cd files; xz -0 <{GRUB_RESCUE} >a.iso.xz; sha256sum a.iso.xz >SUMS"));
    let image = format!("{}#checksums={}", nginx.https("a.iso.xz"), nginx.https("SUMS"));
    let mut run = program();
    run.args(["run", &image, "--cache"]).arg(nginx.folder.path("cache"));
    run.args("-- qemu-system-x86_64 -accel tcg -nographic -nic none".split(' '));
    let console = nginx.folder.path("console");
    run.env("SSL_CERT_FILE", nginx.authority()).stdout(std::fs::File::create(&console).unwrap());
    wait_for_text(&mut Process::spawn(&mut run), &console, GRUB_MENU);
}

#[test]
fn the_demo_boots_with_no_terminal_and_ends_by_itself() {
    let demo = Path::new(env!("CARGO_MANIFEST_DIR")).join("vmm-integration/demo.sh");
    let mut demo = Command::new(demo);
    demo.env("VHOST_CDROM", PROGRAM);
    let console = stdout_of(demo.stdin(Stdio::null()).env("DEMO_SECONDS", "200"));
    assert_mentions(&plain_text(console.as_bytes()), &["SeaBIOS", GRUB_MENU]);
}

#[test]
fn run_picks_ovmf_for_a_disc_that_boots_only_with_uefi() {
    let scratch = Scratch::new();
    scratch.sh(&format!(
        "mkdir files; xorriso -osirrox on -indev {IPXE} -extract /efi.img files/efi.img
         xorriso -as mkisofs -quiet -o uefi.iso -e efi.img -no-emul-boot files
         cat >qemu-system-x86_64 <<END
#!/bin/sh
exec $(command -v qemu-system-x86_64) -nic none \"\\$@\"
END
         chmod +x qemu-system-x86_64"
    ));
    // The wrapper keeps iPXE off the network.
    let path = format!("{}:{}", scratch.root().display(), std::env::var("PATH").unwrap());
    let mut run = program();
    run.arg("run").arg(scratch.path("uefi.iso")).env("PATH", path);
    run.env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY").stderr(Stdio::null());
    let mut vm =
        Process::spawn(run.stdout(std::fs::File::create(scratch.path("console")).unwrap()));
    wait_for_text(&mut vm, &scratch.path("console"), IPXE_BANNER);
}
