//! The time from QEMU's start until a boot loader has read Debian's installer and enters Linux.

use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::sampling::{ROUNDS, alternate};
use crate::support::backend::{PROGRAM, Process};
use crate::support::fixtures::Scratch;
use crate::support::machine::{built, plain_text};

const QEMU: &str = "qemu-system-x86_64 -accel tcg -M q35 -m 512 -nic none -nographic";
const DRIVE: &str = "-drive if=none,id=cd,media=cdrom,file=boot.iso";
/// Each firmware's options, and what the console shows last before Linux's decompressor runs.
const FIRMWARE: [(&str, &str, &str); 2] = [
    ("SeaBIOS and ISOLINUX", "", "robing EDD"),
    ("OVMF and GRUB", "-bios /usr/share/ovmf/OVMF.fd", "entering Linux"),
];

pub fn run(_: &Path) {
    let scratch = Scratch::new();
    scratch.sh(&format!(
        r"xorriso -osirrox on -indev '{}' -extract / disc; chmod -R u+w disc
        printf '%s\n' 'default linux' 'append initrd=initrd.gz' >disc/isolinux.cfg
        printf '%s\n' 'search.file /linux root' 'linux /linux' 'initrd /initrd.gz' 'echo entering Linux' boot >grub.cfg
        grub-mkimage -O x86_64-efi -p / -c grub.cfg -o bootx64.efi iso9660 search linux echo boot
        mcopy -o -i disc/efi.img bootx64.efi ::efi/boot
        genisoimage -quiet -R -o boot.iso -b isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table \
            -eltorito-alt-boot -e efi.img -no-emul-boot disc",
        built("installer.iso").display()
    ));
    println!("| Firmware | Seconds | Times ide-cd on AHCI | Times scsi-cd |\n|-|-|-|-|");
    for (name, firmware, text) in FIRMWARE {
        let commands = [
            format!("'{PROGRAM}' run boot.iso -- {QEMU} {firmware}"),
            format!("{QEMU} {firmware} {DRIVE} -device ide-cd,drive=cd,bootindex=0"),
            format!(
                "{QEMU} {firmware} {DRIVE} -device virtio-scsi-pci -device scsi-cd,drive=cd,bootindex=0"
            ),
        ];
        let [ours, ahci, scsi] =
            alternate(2 * ROUNDS + 1, |index| seconds_until(text, &commands[index], &scratch));
        let [ahci, scsi] = [ahci, scsi].map(|other| ours.over(&other).quartiles());
        println!("| {name} | {:.2} | {ahci} | {scsi} |", ours.median());
    }
}

fn seconds_until(text: &str, command: &str, folder: &Scratch) -> f64 {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("exec {command}")]).current_dir(folder.root());
    shell.env("XDG_RUNTIME_DIR", folder.root());
    shell.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
    let (start, mut vm) = (Instant::now(), Process::spawn(&mut shell));
    let (mut console, mut piece) = (Vec::new(), [0; 4096]);
    while !plain_text(&console).contains(text) {
        let len = vm.0.stdout.as_mut().unwrap().read(&mut piece).unwrap();
        assert!(len > 0, "{command}\n{}", plain_text(&console));
        console.extend(&piece[..len]);
    }
    start.elapsed().as_secs_f64()
}
