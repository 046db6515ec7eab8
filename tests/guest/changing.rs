//! Swaps, the changer and the policies, under real guests.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;

use crate::booting::{GRUB_MENU, GRUB_RESCUE, IPXE, IPXE_BANNER, WITH_OVMF, boot};
use crate::linux::{CDROM_DRIVE_STATUS, CDS_DISC_OK, CDSL_CURRENT, md5, name_drives};
use crate::support::assert_mentions;
use crate::support::backend::{Backend, PROGRAM, Process};
use crate::support::fixtures::{Scratch, failure, stdout_of};
use crate::support::machine::{Machine, built, plain_text, vhost_user_options};
use crate::support::qmp::Qmp;

pub const CDROM_SELECT_DISC: u32 = 0x5323;
const CDROM_CHANGER_NSLOTS: u32 = 0x5328;
const CDS_NO_DISC: i32 = 1;
const ENOMEDIUM: i32 = 123;
const EMPTY_SLOT: i32 = 5;

/// Discs of different sizes, each with its number in the file `number`.
fn numbered_discs(scratch: &Scratch) -> Vec<PathBuf> {
    let disc = |number| {
        scratch.sh(&format!(
            "mkdir {number}; echo {number} >{number}/number; seq {number}000 >{number}/filler
             genisoimage -quiet -no-pad -r -o {number}.iso {number}"
        ));
        scratch.path(&format!("{number}.iso"))
    };
    (0..32).map(disc).collect()
}

#[test]
fn linux_follows_swaps_and_works_a_changer() {
    let scratch = Scratch::new();
    let discs = numbered_discs(&scratch);
    let slots: Vec<_> =
        (0..32).map(|n| if n == EMPTY_SLOT { String::new() } else { format!("{n}.iso") }).collect();
    let config = scratch.file("drives.toml", format!("[[drive]]\n[[drive]]\nimages = {slots:?}"));
    let backend = Backend::serve([Path::new("--config"), &config]);
    let guest = &mut Machine::linux(&vhost_user_options(&backend.socket));
    name_drives(guest, 2);

    no_swap_is_missed_and_no_block_is_stale(guest, &backend, &discs);
    a_locked_drive_refuses_and_then_yields(guest, &backend, &discs);
    each_slot_mounts_with_its_own_contents(guest, &discs);
    a_slot_is_filled_while_another_is_mounted(guest, &backend, &discs);
    let log = guest.sh("dmesg | grep -v RRIP");
    for complaint in ["I/O error", "busy inodes"] {
        assert!(!log.contains(complaint), "{log}");
    }
}

fn no_swap_is_missed_and_no_block_is_stale(
    guest: &mut Machine,
    backend: &Backend,
    discs: &[PathBuf],
) {
    let sums: Vec<_> = discs.iter().map(|disc| md5(disc)).collect();
    let mut qmp = Qmp::connect(&backend.control());
    // An opener that does not lock keeps the page cache alive from one read to the next.
    guest.sh(
        "perl -e 'sysopen(D, \"/dev/cd0\", 04000); sleep' >/dev/null 2>&1 & echo $! >/tmp/holder
              until ls -l /proc/$!/fd | grep -q /dev/sr; do sleep 0.1; done
              echo 0 >/proc/sys/dev/cdrom/lock",
    );
    for swap in 0..200 {
        let number = swap * 7 % 10;
        qmp.call("blockdev-change-medium", json!({"id": "cd0", "filename": discs[number]}));
        assert_eq!(guest.sh("md5sum </dev/cd0")[..32], sums[number], "swap {swap}");
    }
    guest.sh("kill $(cat /tmp/holder); echo 1 >/proc/sys/dev/cdrom/lock");
}

fn a_locked_drive_refuses_and_then_yields(
    guest: &mut Machine,
    backend: &Backend,
    discs: &[PathBuf],
) {
    guest.sh("mount -t iso9660 -o ro /dev/cd0 /mnt");
    let refusal = failure(backend.ctl("insert --timeout 0.1").arg(&discs[20]), 1);
    assert_mentions(&refusal, &["locked by the guest"]);
    assert_eq!(guest.sh("cat /mnt/number"), "3");

    // udev keeps an idle drive locked, and ejects when it is asked to.
    guest.sh("umount /mnt; cdrom_id --lock-media /dev/cd0");
    let mut insert = Process::spawn(backend.ctl("insert --timeout 100").arg(&discs[21]));
    guest.sh("until sg_raw -r 8 /dev/generic0 4a 1 0 0 10 0 0 0 8 0 2>&1 | grep -q '04 7e 01'; do :; done
              cdrom_id --eject-media /dev/cd0");
    assert!(insert.wait().success());
    assert_eq!(
        guest.sh("mount -t iso9660 -o ro /dev/cd0 /mnt; cat /mnt/number; umount /mnt"),
        "21"
    );
}

fn each_slot_mounts_with_its_own_contents(guest: &mut Machine, discs: &[PathBuf]) {
    assert_eq!(guest.ioctl("/dev/cd1", CDROM_CHANGER_NSLOTS, 0), 32);
    for slot in (0..32).rev() {
        let status = guest.ioctl("/dev/cd1", CDROM_DRIVE_STATUS, slot);
        let selected = guest.ioctl("/dev/cd1", CDROM_SELECT_DISC, slot);
        if slot == EMPTY_SLOT {
            assert_eq!((status, selected), (CDS_NO_DISC, -ENOMEDIUM));
            continue;
        }
        assert_eq!((status, selected), (CDS_DISC_OK, slot));
        let found = guest.sh("mount -t iso9660 -o ro /dev/cd1 /mnt; cat /mnt/number; umount /mnt
                              blockdev --getsize64 /dev/cd1");
        assert_eq!(found, format!("{slot}\n{}", discs[slot as usize].metadata().unwrap().len()));
    }
    assert_eq!(guest.ioctl("/dev/cd1", CDROM_SELECT_DISC, CDSL_CURRENT), 0);
}

fn a_slot_is_filled_while_another_is_mounted(
    guest: &mut Machine,
    backend: &Backend,
    discs: &[PathBuf],
) {
    guest.sh("mount -t iso9660 -o ro /dev/cd1 /mnt");
    stdout_of(backend.ctl("insert --drive cd1 --slot 5").arg(&discs[5]));
    assert_eq!(guest.ioctl("/dev/cd1", CDROM_DRIVE_STATUS, EMPTY_SLOT), CDS_DISC_OK);
    assert_eq!(guest.sh("cat /mnt/number; umount /mnt"), "0");
    stdout_of(&mut backend.ctl("select --drive cd1 5"));
    assert_eq!(guest.sh("mount -t iso9660 -o ro /dev/cd1 /mnt; cat /mnt/number; umount /mnt"), "5");
}

#[test]
fn seabios_boots_slot_0_exactly_once() {
    let backend = Backend::serve(["--boot-once", "--slots=2", GRUB_RESCUE, IPXE]);
    let mut machine = boot(&backend, "");
    machine.wait_for_console(GRUB_MENU, 1);
    machine.monitor("system_reset");
    machine.wait_for_console("No bootable device", 1);
    assert_eq!(machine.console().matches("Welcome to GRUB").count(), 1);
}

#[test]
fn ovmf_boots_exactly_once() {
    let backend = Backend::serve(["--boot-once", IPXE]);
    let mut machine = boot(&backend, WITH_OVMF);
    machine.wait_for_console(IPXE_BANNER, 1);
    assert!(!backend.status()["medium"].is_null());
    machine.monitor("system_reset");
    stdout_of(&mut backend.ctl("wait removed --timeout 200"));
    machine.wait_for_console("UEFI Interactive Shell", 1);
    assert_eq!(machine.console().matches(IPXE_BANNER).count(), 1);
}

/// The job's first disc is served with --boot-once, and Linux reads it after the handover.
#[test]
fn the_two_disc_example_runs_to_its_end() {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("vmm-integration/two-disc-job.sh");
    let mut job = Command::new(script);
    job.env("VHOST_CDROM", PROGRAM).arg(built("job.iso")).arg(built("data.iso"));
    let console = plain_text(stdout_of(&mut job).as_bytes());
    assert_mentions(
        &console,
        &["This is the first disc.", "Hello from the disc.", "the job is done"],
    );
}
