//! The same jobs on each bus. Those on SATA need a newer QEMU, which scripts/test-sata.sh sets up.

mod sata;
mod usb;

use crate::audio::{CDROMPLAYMSF, ioctl_with};
use crate::changing::CDROM_SELECT_DISC;
use crate::installing::{DISC, DISK, Folder, SYSTEM};
use crate::linux::{CDROM_DRIVE_STATUS, CDS_DISC_OK, CDS_TRAY_OPEN, CDSL_CURRENT, md5};
use crate::support::album::{album, album_samples};
use crate::support::assert_mentions;
use crate::support::backend::Backend;
use crate::support::buses::{Bus, name_drives_by_serial};
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::machine::{Machine, built};

const DRIVES: &str = "
    [[drive]]
    image = 'album.cue'
    [[drive]]
    image = 'data.iso'
    [[drive]]
    images = ['one.iso', 'two.iso']
    [[drive]]
    image = 'blank.disc'";

/// Returns the guest and its backend for further checks. /dev/cd1 then holds `one.iso`.
fn linux_does_every_job(bus: Bus, extra_options: &[&str]) -> (Machine, Backend) {
    let scratch = Scratch::new();
    album(&scratch);
    scratch.blank("blank.disc", "cd-r");
    scratch.sh(&format!(
        "cp '{}' data.iso; mkdir one two; seq 100000 >one/1; seq 200000 >two/2
         for disc in one two; do genisoimage -quiet -o $disc.iso $disc; done",
        built("data.iso").display()
    ));
    scratch.file("drives.toml", DRIVES);
    let path = |name: &str| scratch.path(name).to_str().unwrap().to_owned();
    let backend = bus.serve([
        "--clock=manual",
        "--config",
        &path("drives.toml"),
        "--audio-out",
        &path("played.wav"),
        "--trace",
        &path("trace"),
    ]);
    let mut options = bus.options(&backend.socket);
    options.extend(extra_options.iter().map(|&word| word.into()));
    let mut machine = Machine::linux(&options);
    let guest = &mut machine;
    name_drives_by_serial(guest, 4);
    let ctl = |words: &str| stdout_of(&mut backend.ctl(words));
    let assert_holds = |guest: &mut Machine, drive: u8, name: &str| {
        let blocks = scratch.path(name).metadata().unwrap().len() / 2048;
        let read = format!("/bin/dd status=none bs=2048 count={blocks} if=/dev/cd{drive} | md5sum");
        assert_eq!(guest.sh(&read)[..32], md5(&scratch.path(name)), "{name} in cd{drive}");
    };

    ctl("wait booted --timeout 0");
    assert_holds(guest, 1, "data.iso");

    guest.sh("/bin/eject /dev/cd1");
    assert_eq!(guest.ioctl("/dev/cd1", CDROM_DRIVE_STATUS, CDSL_CURRENT), CDS_TRAY_OPEN);
    ctl(&format!("insert --drive cd1 {}", path("one.iso")));
    assert_holds(guest, 1, "one.iso");
    assert_eq!(guest.ioctl("/dev/cd1", CDROM_DRIVE_STATUS, CDSL_CURRENT), CDS_DISC_OK);

    assert_holds(guest, 2, "one.iso");
    assert_eq!(guest.ioctl("/dev/cd2", CDROM_SELECT_DISC, 1), 1);
    assert_holds(guest, 2, "two.iso");

    let rip = guest.sh("cdparanoia -q -r -d /dev/cd0 2 /tmp/rip 2>/tmp/log; md5sum /tmp/rip");
    assert_eq!(rip[..32], md5(&scratch.file("expected", album_samples(450..975))));
    ioctl_with(guest, CDROMPLAYMSF, "00 06 00  00 0a 00");
    ctl("clock advance 10");
    assert!(std::fs::read(path("played.wav")).unwrap()[44..] == album_samples(300..600));

    guest.sh(
        "cat /dev/cd2 >/tmp/two.iso; wodim -s dev=/dev/cd3 speed=1 gracetime=2 -tao /tmp/two.iso
              /bin/eject /dev/cd3; /bin/eject --trayclose /dev/cd3",
    );
    assert_holds(guest, 3, "two.iso");

    // A bad sector fails alone, with its own sense.
    ctl("fault add --drive cd1 --lba 20 --sense 03/11/00");
    let refusal = guest.sh_fails("sg_raw -r 4096 /dev/cd1 28 0 0 0 0 13 0 0 2 0");
    assert_mentions(&refusal, &["Unrecovered read error"]);
    ctl("fault clear --drive cd1");

    // virtio_scsi never lets a command time out.
    if bus != Bus::Virtio {
        guest.sh("echo 2 >/sys/block/$(basename $(readlink /dev/cd1))/device/timeout");
        ctl("fault add --drive cd1 --opcode read --hang --count 1");
        assert_holds(guest, 1, "one.iso");
        ctl("wait fault --drive cd1 --timeout 0");
    }

    ctl("trace stop");
    let trace = std::fs::read_to_string(path("trace")).unwrap();
    assert_eq!(trace.contains(r#""response":"aborted","buffer_in""#), bus != Bus::Virtio);
    let mistake = trace.lines().find(|line| line.contains(r#""kind":"mistake""#));
    assert_eq!((mistake, backend.log()), (None, String::new()));
    (machine, backend)
}

#[test]
fn linux_does_every_job_on_virtio() {
    linux_does_every_job(Bus::Virtio, &[]);
}

/// The disc is in the second drive. It boots once, and the system that it has installed after that.
fn the_small_installer_installs_and_reboots(options: &str) {
    let folder = Folder::new();
    let mut vm = folder.run(&format!(
        "{options} --boot-once --disk vm.qcow2 --memory 512M data.iso installer.iso -- -nic none"
    ));
    vm.boots(DISC);
    assert!(!folder.ctl("status").contains("booted"));
    vm.answer("linux");
    folder.ctl("wait booted --timeout 300");
    vm.boots(DISK);
    assert_eq!(folder.discs(), [true, false]);
    assert_mentions(&vm.answer("linux").ends(), &[SYSTEM]);
}

/// With no --boot-once, only the boot order keeps the disc from booting again.
fn the_disk_comes_first_after_the_first_boot(options: &str) {
    let folder = Folder::new().with_system();
    let mut vm = folder
        .run(&format!("{options} --disk system.img --memory 512M installer.iso -- -nic none"));
    vm.boots(DISC).answer("reboot").boots(DISK);
    assert_eq!(folder.discs(), [true]);
}
