//! Burning programs write discs, which are read back after the backend has been killed.

use std::path::PathBuf;

use rustix::process::Signal;
use serde_json::json;

use crate::booting::{IPXE, IPXE_BANNER, boot};
use crate::linux::{md5, name_drives};
use crate::support::album::{music, wav};
use crate::support::assert_mentions;
use crate::support::backend::Backend;
use crate::support::fixtures::Scratch;
use crate::support::machine::{Machine, vhost_user_options};
use crate::support::qmp::Qmp;
use crate::support::storage::{Counter, Storage};
use crate::support::wait_until;

const ALBUM: &str = r#"CD_DA
CATALOG "0012345678905"
CD_TEXT { LANGUAGE_MAP { 0 : EN } LANGUAGE 0 { TITLE "Burnt Tones" PERFORMER "Sine Waves" } }
TRACK AUDIO
ISRC "GBAAA2600001"
CD_TEXT { LANGUAGE 0 { TITLE "Spin Up" PERFORMER "Sine Waves" } }
FILE "/mnt/one.wav" 0
TRACK AUDIO
COPY
CD_TEXT { LANGUAGE 0 { TITLE "Seek" PERFORMER "Sine Waves" } }
FILE "/mnt/two.wav" 0
START 00:01:00
INDEX 00:02:00
"#;

/// Discs in /dev/cd1 and up, and what is to be burned on them in /mnt.
struct Studio {
    scratch: Scratch,
    images: Vec<PathBuf>,
}

impl Studio {
    fn with(media: &[&str]) -> Self {
        let scratch = Scratch::new();
        scratch.file("files/one.wav", wav(&music(0..400)));
        scratch.file("files/two.wav", wav(&music(400..900)));
        scratch.file("files/album.toc", ALBUM);
        scratch.patterned("files/first/one.bin", 701);
        scratch.patterned("files/second/two.bin", 333);
        scratch.sh(&format!(
            "cp {IPXE} files/boot.iso; genisoimage -quiet -R -o files/data.iso files/first
             genisoimage -quiet -R -o source.iso files"
        ));
        let blanks =
            media.iter().zip(1..).map(|(kind, n)| scratch.blank(&format!("{n}.disc"), kind));
        let images = [scratch.path("source.iso")].into_iter().chain(blanks).collect();
        Self { scratch, images }
    }

    /// Runs a guest, and then kills the backend.
    fn session(&self, work: impl FnOnce(&mut Machine)) {
        let mut backend = Backend::serve(&self.images);
        let guest = &mut Machine::linux(&vhost_user_options(&backend.socket));
        name_drives(guest, self.images.len());
        guest.sh("mount -t iso9660 -o ro /dev/cd0 /mnt; mkdir /disc");
        work(guest);
        assert_eq!(backend.log(), "");
        backend.process.signal(Signal::KILL);
        backend.process.wait();
    }

    fn assert_holds_image(&self, guest: &mut Machine, target: usize, name: &str) {
        let path = self.scratch.path(&format!("files/{name}"));
        let blocks = std::fs::metadata(&path).unwrap().len() / 2048;
        let read = guest
            .sh(&format!("/bin/dd status=none bs=2048 count={blocks} if=/dev/cd{target} | md5sum"));
        assert_eq!(read[..32], md5(&path), "cd{target}");
    }

    fn assert_holds_both_sessions(&self, guest: &mut Machine, target: usize) {
        guest.sh(&format!(
            "mount -t iso9660 -o ro /dev/cd{target} /disc
             cmp /disc/one.bin /mnt/first/one.bin; cmp /disc/two.bin /mnt/second/two.bin; umount /disc"
        ));
    }

    fn assert_rips_as(&self, guest: &mut Machine, target: usize, track: u8, samples: Vec<u8>) {
        let rip = guest.sh(&format!(
            "cdparanoia -Z -q -r -d /dev/cd{target} {track} /tmp/rip 2>/tmp/log
             head -c {} /tmp/rip | md5sum",
            samples.len()
        ));
        assert_eq!(rip[..32], md5(&self.scratch.file("expected", samples)), "cd{target}");
    }
}

#[test]
fn dvd_tools_burn_append_and_format() {
    let studio =
        Studio::with(&["dvd+r", "dvd-r", "dvd-r", "dvd+rw", "dvd+rw", "dvd-ram", "dvd+r", "dvd-r"]);
    let info = |guest: &mut Machine, target: u8| {
        guest.sh(&format!("dvd+rw-mediainfo /dev/cd{target} | tr -s ' '"))
    };
    studio.session(|guest| {
        assert_mentions(&info(guest, 1), &["1Bh, DVD+R", "VHOSTDVD/001", "status: blank", "Free Blocks: 2295104"]);
        guest.sh("growisofs -quiet -R -Z /dev/cd1 /mnt/first; growisofs -quiet -R -M /dev/cd1 /mnt/second");
        assert_mentions(&info(guest, 1), &["status: appendable", "Number of Sessions: 3"]);

        guest.sh("growisofs -Z /dev/cd2=/mnt/data.iso");
        assert_mentions(&info(guest, 2), &["11h, DVD-R Sequential", "VHOSTDVD", "status: appendable"]);
        let at_once = guest.sh("growisofs -use-the-force-luke=dao -Z /dev/cd3=/mnt/boot.iso");
        assert_mentions(&at_once, &["engaging DVD-R DAO"]);
        assert_mentions(&info(guest, 3), &["status: complete"]);

        guest.sh("growisofs -quiet -R -Z /dev/cd4 /mnt/first; growisofs -quiet -R -M /dev/cd4 /mnt/second");
        guest.sh("dvd+rw-format /dev/cd5");
        assert_mentions(&info(guest, 5), &["1Ah, DVD+RW", "BG Format Status: complete"]);
        // Linux reads a disc's size only when it arrives.
        guest.sh("/bin/eject /dev/cd5; /bin/eject -t /dev/cd5");
        guest.sh("/bin/dd status=none bs=32k if=/mnt/data.iso of=/dev/cd5 conv=fsync");

        guest.sh("dvd+rw-format -format=full /dev/cd6; mkudffs --media-type=dvdram /dev/cd6
                  mount -t udf /dev/cd6 /disc; cp /mnt/first/one.bin /disc/draft.bin
                  cp /mnt/second/two.bin /disc; mv /disc/draft.bin /disc/one.bin; umount /disc");
        for target in [7, 8] {
            guest.sh(&format!("xorriso -dev /dev/cd{target} -map /mnt/first / -commit -map /mnt/second / -commit"));
        }
    });
    studio.session(|guest| {
        [1, 4, 7, 8]
            .into_iter()
            .for_each(|target| studio.assert_holds_both_sessions(guest, target));
        for (target, name) in [(2, "data.iso"), (3, "boot.iso"), (5, "data.iso")] {
            studio.assert_holds_image(guest, target, name);
        }
        guest.sh("mount -t udf /dev/cd6 /disc
                  cmp /disc/one.bin /mnt/first/one.bin; cmp /disc/two.bin /mnt/second/two.bin");
    });
    boot(&Backend::serve([&studio.images[3]]), "").wait_for_console(IPXE_BANNER, 1);
}

#[test]
fn cd_tools_burn_append_and_blank() {
    let studio =
        Studio::with(&["cd-rw", "cd-r", "cd-r", "cd-r", "cd-r", "cd-r", "cd-r", "cd-r", "cd-r"]);
    // wodim times the CPU and the bus, and refuses a speed that they might not keep up with.
    let wodim = |guest: &mut Machine, target: u8, words: &str| {
        guest.sh(&format!(
            "CDR_NODMATEST=1 wodim speed=1 gracetime=0 dev=/dev/cd{target} {words} 2>&1"
        ))
    };
    studio.session(|guest| {
        assert_mentions(&wodim(guest, 1, "-atip"), &["Is erasable", "lead out: 359849 (79:59/74)"]);
        wodim(guest, 1, "-tao /mnt/data.iso");
        wodim(guest, 1, "blank=fast");
        wodim(guest, 1, "-tao /mnt/boot.iso");
        wodim(guest, 2, "-dummy -tao /mnt/boot.iso");
        wodim(guest, 2, "-sao /mnt/data.iso");
        wodim(guest, 3, "-tao -audio /mnt/one.wav /mnt/two.wav");
        wodim(guest, 4, "-sao -audio defpregap=0 /mnt/one.wav /mnt/two.wav");
        wodim(guest, 5, "-raw96r -data /mnt/data.iso");
        guest.sh("xorriso -dev /dev/cd6 -map /mnt/first / -commit -map /mnt/second / -commit");
        guest.sh("cdrdao write -n --device /dev/cd7 --driver generic-mmc:0x10 /mnt/album.toc");
        guest.sh("cdrdao write -n --device /dev/cd8 --driver generic-mmc-raw /mnt/album.toc");
        wodim(guest, 9, "-sao -multi -audio /mnt/one.wav");
        assert_mentions(&wodim(guest, 9, "-msinfo"), &["0,11800"]);
        guest.sh("genisoimage -quiet -R -C 0,11800 -o /tmp/extra.iso /mnt/first /mnt/second");
        wodim(guest, 9, "-tao -xa /tmp/extra.iso");
    });
    studio.session(|guest| {
        for (target, name) in [(1, "boot.iso"), (2, "data.iso"), (5, "data.iso")] {
            studio.assert_holds_image(guest, target, name);
        }
        for target in [3, 4] {
            studio.assert_rips_as(guest, target, 1, music(0..400));
            studio.assert_rips_as(guest, target, 2, music(400..900));
        }
        [6, 9].into_iter().for_each(|target| studio.assert_holds_both_sessions(guest, target));
        let big_endian: Vec<u8> = music(0..900).chunks(2).flat_map(|sample| [sample[1], sample[0]]).collect();
        // cdrdao 1.2.5 writes CD-TEXT without terminators, so its titles run together on any drive.
        let titles: &[&str] = if guest.sh("cdrdao 2>&1 || true").contains("version 1.2.5") {
            &["\"Burnt TonesSpin UpSeek\""]
        } else {
            &["\"Burnt Tones\"", "\"Seek\""]
        };
        for target in [7, 8] {
            // read-cd measures a pre-gap from the end of its own buffer, and read-toc properly.
            let read = guest.sh(&format!(
                "cd /tmp; rm -f read.*
                 cdrdao read-cd --device /dev/cd{target} --paranoia-mode 0 --datafile read.bin read.toc >log 2>&1
                 cdrdao read-toc --device /dev/cd{target} read.scan >log 2>&1
                 md5sum read.bin; grep -v START read.toc; grep START read.scan"
            ));
            assert_eq!(read[..32], md5(&studio.scratch.file("expected", &big_endian)), "cd{target}");
            let facts = ["0012345678905", "GBAAA2600001", "START 00:01:00", "INDEX 00:02:00", "\nCOPY"];
            assert_mentions(&read, &facts);
            assert_mentions(&read, titles);
        }
    });
    boot(&Backend::serve([&studio.images[1]]), "").wait_for_console(IPXE_BANNER, 1);
}

/// With timing, every pause meets a write that is waiting for the laser.
#[test]
fn a_burn_that_is_paused_a_hundred_times_is_bit_exact() {
    const PAUSES: usize = 100;

    let studio = Studio::with(&["dvd+r", "cd-r"]);
    studio.scratch.patterned("files/large.bin", 12_000);
    studio.scratch.sh("genisoimage -quiet -R -o source.iso files");
    let config = "[[model]]\nname = 'slow'\nlimit-rate = true\n\
                  [[drive]]\nimage = 'source.iso'\n\
                  [[drive]]\nimage = '1.disc'\nmodel = 'slow'\n[[drive]]\nimage = '2.disc'\nmodel = 'slow'";
    let backend = Backend::serve(["--config".into(), studio.scratch.file("drives.toml", config)]);
    let mut guest = Machine::linux(&vhost_user_options(&backend.socket));
    name_drives(&mut guest, 3);
    guest.sh("mount -t iso9660 -o ro /dev/cd0 /mnt");
    let mut control = Qmp::connect(&backend.control());
    for (drive, burn) in [
        (1, "growisofs -speed=2 -Z /dev/cd1=/mnt/large.bin"),
        (2, "wodim dev=/dev/cd2 gracetime=0 speed=16 -tao -data /mnt/large.bin"),
    ] {
        let mut written = || {
            let size = control.call("query-drives", json!({}))[drive]["medium"]["size"].take();
            size.as_u64().unwrap() / 2048
        };
        guest.begin(burn);
        // Every pause falls within the burn, as each lets at most a few writes through.
        for pause in 0..PAUSES {
            wait_until("the burn goes on", || written() > 16 * pause as u64);
            guest.monitor("stop");
            assert!(written() < 12_000, "the burn was over after {pause} pauses");
            guest.monitor("cont");
        }
        let (has_worked, output) = guest.finish();
        assert!(has_worked, "{output}");
    }
    drop((guest, backend));
    studio.session(|guest| {
        (1..=2).for_each(|drive| studio.assert_holds_image(guest, drive, "large.bin"))
    });
}

/// The kernel retries the write that gets the error, so one error alone would go unnoticed.
#[test]
fn dd_fails_when_a_sync_has_lost_its_earlier_writes() {
    let scratch = Scratch::new();
    let storage = Storage::new(&scratch);
    let backend = Backend::serve_as(storage.program(), [scratch.blank("a.disc", "dvd-ram")]);
    let mut guest = Machine::linux(&vhost_user_options(&backend.socket));
    name_drives(&mut guest, 1);
    let dd =
        "/bin/dd status=none if=/dev/zero of=/dev/cd0 bs=1M count=40 oflag=direct conv=fsync 2>&1";
    storage.set(Counter::FailSync, 1);
    guest.begin(dd);
    let (has_worked, output) = guest.finish();
    assert!(!has_worked && storage.get(Counter::Failures) == 1);
    assert_mentions(&output, &["Input/output error"]);
    guest.sh(&format!("eject /dev/cd0; eject -t /dev/cd0; {dd}"));
}
