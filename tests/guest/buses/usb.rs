use std::os::unix::fs::symlink;

use super::*;
use crate::installing::arm_application;
use crate::support::machine::wait_slowly;

fn linux_does_every_job_at(bus: Bus, megabits: &str) {
    let (mut guest, _backend) = linux_does_every_job(bus, &[]);
    assert_eq!(guest.sh("cat /sys/bus/usb/devices/*-1/speed"), megabits);
}

#[test]
fn linux_does_every_job_at_superspeed() {
    linux_does_every_job_at(Bus::Xhci, "5000");
}

#[test]
fn linux_does_every_job_on_ehci() {
    linux_does_every_job_at(Bus::Ehci, "480");
}

#[test]
fn seabios_installs() {
    the_small_installer_installs_and_reboots("--bus usb --firmware bios");
}

#[test]
fn ovmf_installs() {
    the_small_installer_installs_and_reboots("--bus usb --usb-speed high --firmware uefi");
}

#[test]
fn the_boot_order_holds_on_either_controller() {
    the_disk_comes_first_after_the_first_boot("--bus usb --usb-controller ehci --firmware bios");
    the_disk_comes_first_after_the_first_boot("--bus usb --usb-speed high --firmware bios");
    the_disk_comes_first_after_the_first_boot("--bus usb --usb-controller ehci --firmware uefi");
    the_disk_comes_first_after_the_first_boot("--bus usb --firmware uefi");
}

#[test]
fn edk2_boots_an_arm64_disc_on_either_controller() {
    let folder = Folder::new();
    folder.0.file("EFI/BOOT/BOOTAA64.EFI", arm_application(DISC));
    folder
        .0
        .sh("mkdir files; mformat -i files/efi.img -C -f 1440 ::; mcopy -i files/efi.img -s EFI ::
                 xorriso -as mkisofs -quiet -o arm.iso -e efi.img -no-emul-boot files");
    for controller in ["xhci", "ehci"] {
        let bus = format!("--bus usb --usb-controller {controller}");
        folder
            .run(&format!("{bus} --memory 512M --cpus 1 data.iso arm.iso -- -nic none"))
            .boots(DISC);
    }
}

/// U-Boot's own `crc32` sums up what it has read, and gzip's trailer has the same sum. U-Boot
/// 2023.01 crashes on a device with two LUNs, and on QEMU's own `usb-bot` too.
#[test]
fn u_boot_reads_a_drive() {
    let folder = Folder::new();
    folder.0.patterned("a.iso", 512);
    symlink("/usr/lib/u-boot/qemu_arm64/u-boot.bin", folder.0.path("u-boot.bin")).unwrap();
    let mut vm = folder.run(
        "--bus usb --usb-controller ehci a.iso --
         qemu-system-aarch64 -M virt -cpu cortex-a57 -nographic -nic none -bios u-boot.bin",
    );
    let mut prompts = 0;
    let mut command = |line: &str, prompt: &str| {
        wait_slowly(prompt, || {
            assert!(vm.process.is_running(), "{}", vm.console());
            vm.console().matches(prompt).count() > prompts
        });
        prompts += usize::from(prompt == "\n=> ");
        vm.answer(line).console()
    };
    command("", "Hit any key");
    command("usb start", "\n=> ");
    command("usb read 41000000 0 200; crc32 41000000 100000", "\n=> ");
    let sum = folder.0.sh("gzip <a.iso | tail -c 8 | od -An -N4 -tx4");
    assert_mentions(&command("", "\n=> "), &[&format!("==> {}", sum.trim())]);
    assert!(!folder.ctl("status").contains("booted"));
}
