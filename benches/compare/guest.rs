//! Reads in one Linux guest that has the same image in our drive, in scsi-cd and in ide-cd.

use std::path::Path;
use std::time::Instant;

use crate::footprint::cpu_seconds;
use crate::sampling::{MORE_ROUNDS, Samples, alternate};
use crate::support::backend::Backend;
use crate::support::machine::{Machine, vhost_user_options};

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

    guest.sh("echo 0 | tee /sys/block/sr*/queue/read_ahead_kb");

    println!(
        "| Read | MiB/s | Times scsi-cd | Times ide-cd | Host CPU, s per GiB | Of scsi-cd's | Of ide-cd's | Rounds won against scsi-cd: rate, CPU |"
    );
    println!("|-|-|-|-|-|-|-|-|");
    for (name, kib, count, passes) in [
        ("4 KiB at random", 4, 1300, 0),
        ("2 KiB", 2, 2600, 1),
        ("64 KiB", 64, 2600, 1),
        ("1 MiB", 1024, 256, 2),
    ] {
        let mebibytes = f64::from(kib * count * passes.max(1)) / 1024.0;
        let mut costs = [(); 3].map(|()| Samples(Vec::new()));
        let [ours, scsi, ide] = alternate(MORE_ROUNDS, |index| {
            let device = format!("/dev/{}", devices[index]);
            let script = match passes {
                0 => format!(
                    "perl -e 'srand 1; open D, \"{device}\"; for (1..{count}) {{
                         sysseek D, 4096 * int rand 65536, 0; sysread(D, $b, 4096) == 4096 or die }}'"
                ),
                _ => format!("/bin/dd if={device} of=/dev/null bs={kib}k count={count} iflag=direct\n").repeat(passes as usize),
            };
            let cpu = |guest: &Machine| cpu_seconds(&guest.process) + cpu_seconds(&backend.process);
            let (start, before) = (Instant::now(), cpu(&guest));
            guest.sh(&script);
            costs[index].0.push((cpu(&guest) - before) * 1024.0 / mebibytes);
            mebibytes / start.elapsed().as_secs_f64()
        });
        let rates = format!("{:.0} | {} | {}", ours.median(), ours.over(&scsi), ours.over(&ide));
        let faster = ours.over(&scsi).count(|ratio| ratio > 1.0);
        let [ours, scsi, ide] = costs;
        let cheaper = ours.over(&scsi).count(|ratio| ratio < 1.0);
        println!(
            "| {name} | {rates} | {:.1} | {} | {} | {faster}, {cheaper} |",
            ours.median(),
            ours.over(&scsi),
            ours.over(&ide)
        );
    }
}
