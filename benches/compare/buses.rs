//! Reads in one Linux guest that has the same image in our drive and in QEMU's own, on each bus.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::footprint::cpu_seconds;
use crate::sampling::{ROUNDS, alternate};
use crate::support::buses::Bus;
use crate::support::machine::Machine;

pub fn run(image: &Path) {
    println!(
        "| Bus | Read | MiB/s | QEMU's own, MiB/s | Times QEMU's own | Our share of the host's CPU |"
    );
    println!("|-|-|-|-|-|-|");
    let storage = "usb-storage,bus=other.0,drive=own";
    compare(image, "xHCI, SuperSpeed", Bus::Xhci, ["qemu-xhci,id=other", storage]);
    compare(image, "EHCI", Bus::Ehci, ["usb-ehci,id=other", storage]);
    let help = Command::new("qemu-system-x86_64").args(["-device", "vfio-user-pci,help"]).output();
    if String::from_utf8_lossy(&help.unwrap().stdout).contains("socket=") {
        compare(image, "SATA", Bus::Sata, ["ahci,id=other", "ide-cd,bus=other.0,drive=own"]);
    } else {
        println!("\nSkipped SATA: this QEMU is older than 10.1. See scripts/test-sata.sh.");
    }
}

fn compare(image: &Path, name: &str, bus: Bus, own_devices: [&str; 2]) {
    let backend = bus.serve([image]);
    let mut options = bus.options(&backend.socket);
    let drive = format!("if=none,id=own,format=raw,media=cdrom,file={}", image.display());
    options.extend(["-drive".into(), drive]);
    options.extend(own_devices.into_iter().flat_map(|device| ["-device".into(), device.into()]));
    let mut guest = Machine::linux(&options);
    guest.sh("until [ -b /dev/sr0 ] && [ -b /dev/sr1 ]; do sleep 0.1; done");
    let devices = ["VHOST", "QEMU"].map(|vendor| {
        guest.sh(&format!("grep -l {vendor} /sys/block/sr*/device/vendor | cut -d/ -f4"))
    });

    let slowness = if bus == Bus::Ehci { 8 } else { 1 };
    for (read, kib, count) in [("2 KiB", 2, 1600), ("64 KiB", 64, 1024), ("1 MiB", 1024, 128)] {
        let count = count / slowness;
        let mut cpu = [0.0; 2];
        let [ours, theirs] = alternate(ROUNDS, |index| {
            let used = |guest: &Machine| [&backend.process, &guest.process].map(cpu_seconds);
            let (start, before) = (Instant::now(), used(&guest));
            let device = &devices[index];
            guest.sh(&format!(
                "/bin/dd if=/dev/{device} of=/dev/null bs={kib}k count={count} iflag=direct"
            ));
            let rate = f64::from(kib * count) / 1024.0 / start.elapsed().as_secs_f64();
            if index == 0 {
                let after = used(&guest);
                cpu = [0, 1].map(|process| cpu[process] + after[process] - before[process]);
            }
            rate
        });
        let (share, ratio) = (100.0 * cpu[0] / (cpu[0] + cpu[1]), ours.over(&theirs));
        println!(
            "| {name} | {read} | {:.1} | {:.1} | {ratio} | {share:.0}% |",
            ours.median(),
            theirs.median()
        );
    }
}
