//! Linux's sr driver and the usual tools, in one boot.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::assert_mentions;
use crate::support::backend::Backend;
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::machine::{Machine, built, vhost_user_options};

pub const CDROM_DRIVE_STATUS: u32 = 0x5326;
pub const CDSL_CURRENT: i32 = i32::MAX;
pub const CDS_TRAY_OPEN: i32 = 2;
pub const CDS_DISC_OK: i32 = 4;

pub fn md5(path: &Path) -> String {
    stdout_of(Command::new("md5sum").arg(path))[..32].to_owned()
}

/// Links /dev/cdN and /dev/genericN to the drives by target, as Linux numbers them in any order.
pub fn name_drives(guest: &mut Machine, count: usize) {
    guest.sh(&format!(
        "for target in $(seq 0 {}); do
             until name=$(ls $(dirname $(grep -l VHOST /sys/bus/scsi/devices/*:0:$target:0/vendor) || echo /none)/block) &&
                 [ -b /dev/$name ]; do sleep 0.1; done 2>/dev/null
             ln -s $name /dev/cd$target
             ln -s $(ls /sys/block/$name/device/scsi_generic) /dev/generic$target
         done",
        count - 1
    ));
}

#[track_caller]
pub fn assert_clean_kernel_log(guest: &mut Machine) {
    let log = guest.sh("dmesg | grep -iE 'sr[0-9 ]|scsi|cdrom|I/O error'").to_lowercase();
    assert_mentions(&log, &["attached scsi cd-rom"]);
    for complaint in ["error", "sense", "fail", "unsupported"] {
        assert!(!log.contains(complaint), "{log}");
    }
}

#[test]
fn linux_uses_a_cd_and_a_dvd() {
    let backend = Backend::serve([built("data.iso"), built("large.iso")]);
    let guest = &mut Machine::linux(&vhost_user_options(&backend.socket));
    name_drives(guest, 2);

    tools_report_each_medium(guest);
    both_file_systems_mount(guest);
    the_whole_disc_reads_right_while_the_vm_is_paused_again_and_again(guest);
    the_end_of_the_large_disc_reads_right(guest);
    assert_clean_kernel_log(guest);
    a_device_reset_is_reported_once(guest);
    a_mounted_disc_is_locked_in(guest);
    an_eject_lasts_over_a_reboot_until_the_tray_closes(guest);
    assert_clean_kernel_log(guest);
    assert_eq!(backend.log(), "");
}

fn tools_report_each_medium(guest: &mut Machine) {
    let one_data_track = ["SESSION_COUNT=1", "TRACK_COUNT=1", "TRACK_COUNT_DATA=1"];
    for (device, medium, profile) in [("/dev/cd0", "CD", "CD-ROM"), ("/dev/cd1", "DVD", "DVD-ROM")]
    {
        let udev = guest.sh(&format!("cdrom_id {device}"));
        assert_mentions(&udev, &["ID_CDROM_CD=1", "ID_CDROM_DVD=1", &format!("MEDIA_{medium}=1")]);
        assert_mentions(&udev, &one_data_track);
        let features = guest.sh(&format!("sg_get_config --current {device}"));
        assert_mentions(&features, &[&format!("Current profile: {profile}"), "Tray type"]);
        assert_mentions(
            &features,
            &[&format!("{medium} read feature"), "Logical block size=0x800"],
        );
        assert!(!features.contains("too short"), "{features}");
        for size in ["", "--six"] {
            let pages = guest.sh(&format!("sg_modes --all {size} {device}"));
            assert_mentions(
                &pages,
                &["Block descriptor length=0", "error recovery", "MM capabilities"],
            );
        }
    }
    // udev gives no state for a pressed CD.
    assert_mentions(&guest.sh("cdrom_id /dev/cd1"), &["ID_CDROM_MEDIA_STATE=complete"]);
    let identity = guest.sh("scsi_id --export --whitelisted --page=0x80 --device /dev/cd1");
    assert_mentions(&identity, &["ID_TYPE=cd", "ID_SERIAL_SHORT=VHCD0001"]);
    assert_mentions(&guest.sh("cat /proc/sys/dev/cdrom/info"), &["Can read DVD:\t\t1\t1"]);
}

fn both_file_systems_mount(guest: &mut Machine) {
    let numbers = Scratch::new().sh("seq 1000000 | md5sum");
    for kind in ["iso9660", "udf"] {
        guest.sh(&format!("mount -t {kind} -o ro /dev/cd0 /mnt"));
        assert_eq!(guest.sh("cat /mnt/docs/hello.txt"), "Hello from the disc.");
        assert_eq!(guest.sh("md5sum </mnt/numbers.txt; umount /mnt"), numbers.trim());
    }
}

fn the_whole_disc_reads_right_while_the_vm_is_paused_again_and_again(guest: &mut Machine) {
    let expected = md5(&built("data.iso"));
    assert_eq!(guest.sh("md5sum </dev/cd0")[..32], expected);

    guest.begin("for size in 2k 6k 64k 1M; do /bin/dd if=/dev/cd0 bs=$size iflag=direct status=none | md5sum & done; wait");
    for _ in 0..100 {
        guest.monitor("stop");
        guest.monitor("cont");
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let (_, sums) = guest.finish();
    assert_eq!(sums.matches(&expected).count(), 4, "{sums}");
}

fn the_end_of_the_large_disc_reads_right(guest: &mut Machine) {
    let len = built("large.iso").metadata().unwrap().len();
    assert!(len > 9_000_000_000);
    assert_eq!(guest.sh("blockdev --getsize64 /dev/cd1"), len.to_string());
    let last = guest.sh(&format!("dd if=/dev/cd1 bs=2048 skip={} status=none", len / 2048 - 1));
    assert_eq!((last.len(), last.trim_end_matches('\0')), (2048, "the last sector\n"));
}

fn a_device_reset_is_reported_once(guest: &mut Machine) {
    guest.sh("sg_reset --device --no-esc /dev/generic1");
    let sense = guest.sh_fails("sg_raw /dev/generic1 0 0 0 0 0 0");
    assert_mentions(&sense, &["Unit Attention", "Bus device reset function occurred"]);
    guest.sh("sg_turs /dev/cd1");
}

fn a_mounted_disc_is_locked_in(guest: &mut Machine) {
    guest.sh("mount -t iso9660 -o ro /dev/cd0 /mnt");
    assert_mentions(&guest.sh_fails("sg_raw /dev/cd0 1b 0 0 0 2 0"), &["Medium removal prevented"]);
    guest.sh("umount /mnt");
}

fn an_eject_lasts_over_a_reboot_until_the_tray_closes(guest: &mut Machine) {
    guest.sh("/bin/eject /dev/cd0");
    assert_eq!(guest.ioctl("/dev/cd0", CDROM_DRIVE_STATUS, CDSL_CURRENT), CDS_TRAY_OPEN);
    guest.reboot();
    name_drives(guest, 2);
    assert_eq!(guest.ioctl("/dev/cd0", CDROM_DRIVE_STATUS, CDSL_CURRENT), CDS_TRAY_OPEN);
    assert!(!guest.sh("cdrom_id /dev/cd0").contains("ID_CDROM_MEDIA"));

    guest.sh("/bin/eject --trayclose /dev/cd0");
    assert_eq!(guest.ioctl("/dev/cd0", CDROM_DRIVE_STATUS, CDSL_CURRENT), CDS_DISC_OK);
    assert_eq!(guest.sh("md5sum </dev/cd0")[..32], md5(&built("data.iso")));
}

#[test]
fn linux_sets_up_62_request_queues() {
    let backend = Backend::serve([built("data.iso")]);
    let mut options = vhost_user_options(&backend.socket);
    // Only three of the CPUs are started, to keep the boot short.
    let arguments = "console=ttyS0 quiet no_timer_check maxcpus=3";
    options.extend(["-smp", "62", "-append", arguments].map(String::from));
    let guest = &mut Machine::linux(&options);
    name_drives(guest, 1);
    assert_eq!(guest.sh("ls /sys/block/sr0/mq | wc -l"), "62");
    for cpu in 0..3 {
        let read =
            format!("taskset {} /bin/dd if=/dev/cd0 bs=1M iflag=direct status=none", 1 << cpu);
        assert_eq!(guest.sh(&format!("{read} | md5sum"))[..32], md5(&built("data.iso")));
    }
}

/// Each was saved without the sessions before it.
fn volumes_for_a_later_address(scratch: &Scratch) -> [PathBuf; 3] {
    scratch.file("files/name", "a later session");
    scratch.sh("genisoimage -quiet -R -C 0,11700 -o cd.iso files
         genisoimage -quiet -R -C 0,900000 -o dvd.iso files
         /usr/sbin/mkudffs --new-file --blocksize=2048 --startblock=12000 udf.iso 13000 >log");
    ["cd.iso", "dvd.iso", "udf.iso"].map(|name| scratch.path(name))
}

#[test]
fn linux_mounts_a_volume_that_was_mastered_for_a_later_address() {
    let scratch = Scratch::new();
    let backend = Backend::serve(volumes_for_a_later_address(&scratch));
    let guest = &mut Machine::linux(&vhost_user_options(&backend.socket));
    name_drives(guest, 3);
    for drive in ["cd0", "cd1"] {
        let read = format!("mount -r -t iso9660 /dev/{drive} /mnt; cat /mnt/name; umount /mnt");
        assert_eq!(guest.sh(&read), "a later session");
    }
    guest.sh("mount -r -t udf /dev/cd2 /mnt; ls /mnt; umount /mnt");
}
