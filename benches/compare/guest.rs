//! Reads in one Linux guest that has the same image in our drive, in scsi-cd and in ide-cd.

use std::path::Path;
use std::time::Instant;

use crate::sampling::alternate;
use crate::support::backend::Backend;
use crate::support::machine::{Machine, vhost_user_options};

const ROUNDS: usize = 7;
const MODELS: [&str; 3] = ["CD/DVD drive", "QEMU CD-ROM", "QEMU DVD-ROM"];

pub fn run(image: &Path) {
    let backend = Backend::serve([image]);
    let mut options = vhost_user_options(&backend.socket);
    options.extend(["-device".into(), "virtio-scsi-pci,id=scsi".into()]);
    for (id, device) in [("a", "scsi-cd,bus=scsi.0"), ("b", "ide-cd")] {
        let drive = format!("if=none,id={id},format=raw,media=cdrom,file={}", image.display());
        options.extend(["-drive".into(), drive, "-device".into(), format!("{device},drive={id}")]);
    }
    let mut guest = Machine::linux(&options);
    guest.sh("until [ -b /dev/sr0 ] && [ -b /dev/sr1 ] && [ -b /dev/sr2 ]; do sleep 0.1; done");
    let devices = MODELS.map(|model| {
        guest.sh(&format!("grep -l '{model}' /sys/block/sr*/device/model | cut -d/ -f4"))
    });

    println!("| Read | MiB/s | Times scsi-cd | Times ide-cd |\n|-|-|-|-|");
    for (name, kib, count) in [("2 KiB", 2, 4000), ("64 KiB", 64, 4000), ("1 MiB", 1024, 256)] {
        let [ours, scsi, ide] = alternate(ROUNDS, |index| {
            let device = &devices[index];
            let start = Instant::now();
            guest.sh(&format!(
                "/bin/dd if=/dev/{device} of=/dev/null bs={kib}k count={count} iflag=direct"
            ));
            f64::from(kib * count) / 1024.0 / start.elapsed().as_secs_f64()
        });
        println!("| {name} | {:.0} | {} | {} |", ours.median(), ours.over(&scsi), ours.over(&ide));
    }
}
