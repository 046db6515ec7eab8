//! `run` installs a system and boots it, with the disc of images/small-installer.sh.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::assert_mentions;
use crate::support::backend::{PROGRAM, Process};
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::machine::{built, plain_text, wait_slowly};
use crate::support::qmp::Qmp;

pub const DISC: &str = "the disc has booted";
pub const DISK: &str = "the disk has booted";
pub const SYSTEM: &str = "the installed system has run";
/// The last words of firmware that has nothing to boot.
const FAILURES: [&str; 2] = ["No bootable device", "UEFI Interactive Shell"];

const QEMU: &str = "qemu-system-x86_64 -m 512 -nographic -qmp unix:qmp,server=on,wait=off";
const WITH_SEABIOS: &str = "-nic none";
const WITH_OVMF: &str = "-nic none -M q35
    -drive if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.fd
    -drive if=pflash,format=raw,file=vars.fd";

/// A user's folder, with its own control sockets.
pub struct Folder(pub Scratch);

impl Folder {
    pub fn new() -> Self {
        let scratch = Scratch::new();
        scratch.sh(&format!(
            "ln -s '{}' installer.iso; ln -s '{}' data.iso; mkdir bin; ln -s '{PROGRAM}' bin
             cp /usr/share/OVMF/OVMF_VARS_4M.fd vars.fd",
            built("small-installer.iso").display(),
            built("data.iso").display()
        ));
        Self(scratch)
    }

    /// Adds `system.img`, which is an installed disk with UEFI's fallback loader.
    pub fn with_system(self) -> Self {
        self.0.sh("xorriso -osirrox on -indev installer.iso -extract /system.img system.img
                   chmod u+w system.img; mkdir -p EFI/BOOT
                   mcopy -i system.img@@1M ::small.efi EFI/BOOT/BOOTX64.EFI
                   mcopy -i system.img@@1M -s EFI ::");
        self
    }

    /// Makes `name`, an installer that asks nothing.
    pub fn add_unattended(&self, name: &str) {
        self.0.sh(&format!(
            "touch unattended
             xorriso -indev installer.iso -outdev {name} -boot_image any replay -map unattended /unattended"
        ));
    }

    pub fn shell(&self, script: &str) -> Command {
        let path = format!("{}:{}", self.0.path("bin").display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-ec", script]).current_dir(self.0.root()).env("PATH", path);
        shell
            .env("XDG_RUNTIME_DIR", self.0.root())
            .env_remove("DISPLAY")
            .env_remove("WAYLAND_DISPLAY");
        shell
    }

    pub fn start(&self, script: &str) -> Vm<'_> {
        let console = File::create(self.0.path("console")).unwrap();
        let mut shell = self.shell(script);
        shell.stdin(Stdio::piped()).stdout(console.try_clone().unwrap()).stderr(console);
        Vm { process: Process::spawn(&mut shell), folder: self, boots: 0 }
    }

    pub fn run(&self, arguments: &str) -> Vm<'_> {
        self.start(&format!("exec vhost-cdrom run {}", arguments.replace('\n', " ")))
    }

    pub fn ctl(&self, arguments: &str) -> String {
        stdout_of(&mut self.shell(&format!("vhost-cdrom ctl {arguments}")))
    }

    /// For each drive, whether it holds a disc.
    pub fn discs(&self) -> Vec<bool> {
        let drives: Vec<Value> = serde_json::from_str(&self.ctl("status --json")).unwrap();
        drives.iter().map(|drive| !drive["medium"].is_null()).collect()
    }
}

pub struct Vm<'a> {
    pub process: Process,
    folder: &'a Folder,
    boots: usize,
}

impl Vm<'_> {
    pub fn console(&self) -> String {
        plain_text(&fs::read(self.folder.0.path("console")).unwrap())
    }

    /// Waits for the next boot, which has to be this one.
    #[track_caller]
    pub fn boots(&mut self, expected: &str) -> &mut Self {
        let mut next = None;
        wait_slowly(expected, || {
            let (is_running, console) = (self.process.is_running(), self.console());
            let ends = [DISC, DISK].into_iter().chain(FAILURES);
            let mut seen: Vec<_> = ends.flat_map(|end| console.match_indices(end)).collect();
            seen.sort();
            next = seen.get(self.boots).map(|(_, end)| end.to_string());
            next.is_some() || !is_running
        });
        assert_eq!(next.as_deref(), Some(expected), "boot {}:\n{}", self.boots, self.console());
        self.boots += 1;
        self
    }

    pub fn answer(&mut self, word: &str) -> &mut Self {
        write!(self.process.0.stdin.as_ref().unwrap(), "{word}\r").unwrap();
        self
    }

    /// Waits for a good end, and gives all that was printed.
    #[track_caller]
    pub fn ends(&mut self) -> String {
        wait_slowly("the VM ends", || !self.process.is_running());
        assert!(self.process.wait().success(), "{}", self.console());
        self.console()
    }
}

/// SeaBIOS 1.16.3 has printed these bytes.
#[test]
fn a_cursor_movement_after_the_first_letter_does_not_hide_a_boot() {
    let console = b"GRUB!\r\n\n\x1b[0mt\r\x1b[06;02Hhe disk has booted\r\n";
    assert_mentions(&plain_text(console), &[DISK]);
}

/// What the installed system does with its cloud-init disc: it shows its boot entries, and adds one
/// for a disk that is not attached.
const USER_DATA: &str = r#"echo "hello from cidata"
mount -t efivarfs variables /sys/firmware/efi/efivars 2>/dev/null || exit 0
efibootmgr
printf '\001' | /bin/dd of=/dev/vda bs=1 seek=440 conv=fsync status=none
efibootmgr --quiet --create --disk /dev/vda --part 1 --label elsewhere --loader '\other.efi'
printf '\134' | /bin/dd of=/dev/vda bs=1 seek=440 conv=fsync status=none
"#;

/// Gives the console of the last start.
fn install_and_come_back(folder: &Folder, firmware: &str) -> String {
    folder.0.file("cidata/user-data", USER_DATA);
    let with = |arguments: &str| format!("--disk vm.qcow2 --memory 512M {arguments} -- -nic none");

    let mut vm = folder.run(&with(&format!("--firmware {firmware} cidata/ installer.iso")));
    vm.boots(DISC);
    assert!(!folder.ctl("status").contains("booted"));
    vm.answer("reboot").boots(DISC).answer("linux");
    folder.ctl("wait booted --timeout 300");
    let console = vm.boots(DISK).answer("linux").ends();
    assert_mentions(
        &console,
        &["found the disc SMALL_INSTALLER", "found the disc cidata", "hello from cidata", SYSTEM],
    );
    assert_eq!(console.contains("SeaBIOS"), firmware == "bios");
    folder.0.sh("qemu-img check vm.qcow2");

    let mut vm = folder.run(&with(""));
    vm.boots(DISK);
    folder.ctl("--name vm quit");
    assert_eq!(vm.ends().contains("SeaBIOS"), firmware == "bios");

    let mut vm = folder.run(&with("--boot-once cidata/ installer.iso"));
    vm.boots(DISC).answer("reboot").boots(DISK);
    assert_eq!(folder.discs(), [true, false]);
    vm.answer("linux").ends()
}

#[test]
fn the_default_vm_installs_boots_and_starts_again_with_seabios() {
    assert_mentions(
        &install_and_come_back(&Folder::new(), "bios"),
        &["SeaBIOS", "hello from cidata", SYSTEM],
    );
}

#[test]
fn the_default_vm_installs_boots_and_starts_again_with_ovmf_and_loses_no_entry() {
    let folder = Folder::new();
    assert_mentions(&install_and_come_back(&folder, "uefi"), &["* small", "* elsewhere", SYSTEM]);

    // The same variables as qcow2, in the user's own command, with the disk not attached.
    folder.0.sh("qemu-img convert -f raw -O qcow2 vm.qcow2.x86_64.efivars vars.qcow2");
    let firmware = WITH_OVMF.replace("format=raw,file=vars.fd", "format=qcow2,file=vars.qcow2");
    folder.run(&format!("installer.iso -- {QEMU} {firmware}")).boots(DISC);
    let disk = "-drive file=vm.qcow2,if=virtio";
    folder.run(&format!("-- {QEMU} {firmware} {disk}")).boots(DISK);
}

fn own_command_boots_the_disc_and_then_the_disk(firmware: &str) {
    let folder = Folder::new().with_system();
    let disk = "-drive file=system.img,format=raw";
    let mut vm = folder.run(&format!("data.iso installer.iso -- {QEMU} {firmware} {disk}"));
    vm.boots(DISC).answer("reboot").boots(DISK);
    assert_eq!(folder.discs(), [true, true]);
    drop(vm);

    // The firmware is reset before it has read the boot image, and that costs nothing.
    let report = stdout_of(&mut folder.shell("vhost-cdrom inspect --json installer.iso"));
    let entries = serde_json::from_str::<Value>(&report).unwrap()["boot_entries"].take();
    let boot_image = &entries[usize::from(firmware != WITH_SEABIOS)]["lba"];
    let config = format!(
        "[[drive]]\nimage = 'installer.iso'\n[[drive.fault]]\nlba = '{boot_image}'\nhang = true"
    );
    folder.0.file("drives.toml", config);
    let mut vm = folder.run(&format!(
        "--boot-once --config drives.toml data.iso -- {QEMU} {firmware} {disk},if=virtio"
    ));
    folder.ctl("wait fault --timeout 300");
    let mut qemu = Qmp::connect(&folder.0.path("qmp"));
    qemu.call("stop", json!({}));
    qemu.call("system_reset", json!({}));
    folder.ctl("fault clear");
    qemu.call("cont", json!({}));
    vm.boots(DISC).answer("reboot").boots(DISK);
    assert_eq!(folder.discs(), [false, true]);
    drop(vm);

    // The user's order stands, and a disc that was only probed stays.
    let mut vm = folder.run(&format!(
        "--boot-once --adopt-cdroms -- {QEMU} {firmware}
         {disk},if=none,id=disk -device virtio-blk-pci,drive=disk,bootindex=1
         -drive file=installer.iso,media=cdrom,if=none,id=cd -device ide-cd,drive=cd,bootindex=2"
    ));
    vm.boots(DISK).answer("reboot").boots(DISK);
    assert_eq!(folder.discs(), [true]);
    if firmware == WITH_OVMF {
        folder.ctl("wait first-read --timeout 0");
    }
}

#[test]
fn the_users_own_command_with_seabios() {
    own_command_boots_the_disc_and_then_the_disk(WITH_SEABIOS);
}

#[test]
fn the_users_own_command_with_ovmf() {
    own_command_boots_the_disc_and_then_the_disk(WITH_OVMF);
}

/// This OVMF has no flash for its variables.
#[test]
fn a_command_that_ends_at_the_reboot_still_boots_the_disc_and_ends_there() {
    let folder = Folder::new().with_system();
    let mut vm = folder.run(&format!(
        "installer.iso -- {QEMU} -nic none -bios /usr/share/ovmf/OVMF.fd -no-reboot
         -drive file=system.img,format=raw"
    ));
    assert!(!vm.boots(DISC).answer("reboot").ends().contains(DISK));
}

#[test]
fn packer_builds_through_the_wrapper() {
    let folder = Folder::new();
    folder.add_unattended("unattended.iso");
    let builder = json!({
        "type": "qemu",
        "qemu_binary": concat!(env!("CARGO_MANIFEST_DIR"), "/vmm-integration/packer-qemu.sh"),
        "iso_url": "unattended.iso", "iso_checksum": "none",
        "accelerator": "tcg", "headless": true, "communicator": "none", "boot_wait": "1ms",
        "disk_size": "100M", "format": "raw", "vm_name": "disk.raw", "output_directory": "out",
        "shutdown_timeout": "5m",
        "qemuargs": [["-no-reboot"], ["-serial", "file:guest"], ["-netdev", "user,id=user.0,restrict=on"]],
    });
    folder.0.file("template.json", json!({ "builders": [builder] }).to_string());
    let mut packer = folder.start("HOME=$PWD CHECKPOINT_DISABLE=1 exec packer build template.json");
    // Packer first runs the wrapper to ask for QEMU's version.
    folder.ctl("wait booted --timeout 300 || vhost-cdrom ctl wait booted --timeout 300");
    packer.ends();
    folder.run("--disk out/disk.raw --memory 512M -- -nic none").boots(DISK);
}

/// A UEFI application for AArch64 that writes `text` to the serial port of QEMU's `virt` machine.
pub fn arm_application(text: &str) -> Vec<u8> {
    const SECTION: u32 = 0x1000;
    let (movz_x1_uart, strb_w0_x1, loop_here) = (0xd2a1_2001_u32, 0x3900_0020, 0x1400_0000);
    let print = |byte: u8| [0x5280_0000 | u32::from(byte) << 5, strb_w0_x1];
    let code = [movz_x1_uart].into_iter().chain(text.bytes().flat_map(print)).chain([loop_here]);

    // The fields of the PE format, by their offsets.
    let mut file = vec![0; 2 * SECTION as usize];
    let headers = [
        (0x00, 0x5a4d),
        (0x3c, 0x40),
        (0x40, 0x4550),
        (0x44, 0x0001_aa64),
        (0x54, 0x0022_00f0),
        (0x58, 0x020b),
        (0x68, SECTION),
        (0x78, SECTION),
        (0x7c, SECTION),
        (0x90, 2 * SECTION),
        (0x94, SECTION),
        (0x9c, 10),
        (0xc4, 16),
        (0x150, SECTION),
        (0x154, SECTION),
        (0x158, SECTION),
        (0x15c, SECTION),
        (0x16c, 0x6000_0020),
    ];
    for (offset, word) in headers.into_iter().chain((SECTION as usize..).step_by(4).zip(code)) {
        file[offset..][..4].copy_from_slice(&word.to_le_bytes());
    }
    file
}

#[test]
fn an_arm64_disc_gets_an_arm64_vm() {
    let folder = Folder::new();
    folder.0.file("EFI/BOOT/BOOTAA64.EFI", arm_application(DISC));
    folder
        .0
        .sh("mkdir files; mformat -i files/efi.img -C -f 1440 ::; mcopy -i files/efi.img -s EFI ::
                 xorriso -as mkisofs -quiet -o arm.iso -e efi.img -no-emul-boot files");
    folder.run("--disk vm.qcow2 --memory 512M --cpus 1 data.iso arm.iso -- -nic none").boots(DISC);
    assert!(folder.0.path("vm.qcow2.aarch64.efivars").exists());
}
