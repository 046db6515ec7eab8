//! Linux's audio ioctls, a ripper and a multi-session mount, in one boot.

use crate::linux::{md5, name_drives};
use crate::support::album::{album, album_samples, cd_extra, music};
use crate::support::assert_mentions;
use crate::support::backend::Backend;
use crate::support::cdb::hex;
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::machine::{Machine, vhost_user_options};

const CDROMPAUSE: u32 = 0x5301;
const CDROMRESUME: u32 = 0x5302;
pub const CDROMPLAYMSF: u32 = 0x5303;
const CDROMPLAYTRKIND: u32 = 0x5304;
const CDROMVOLCTRL: u32 = 0x530a;
const CDROMSUBCHNL: u32 = 0x530b;
const CDROMVOLREAD: u32 = 0x5313;

#[test]
fn linux_reads_rips_and_plays_audio_and_mounts_a_cd_extra() {
    let scratch = Scratch::new();
    let images = [scratch.path("played.wav"), album(&scratch), cd_extra(&scratch)];
    scratch.sh("flac -s --delete-input-file first.wav");
    let paths = images.iter().map(|path| path.to_str().unwrap());
    let backend = Backend::serve(["--clock=manual", "--audio-out"].into_iter().chain(paths));
    let guest = &mut Machine::linux(&vhost_user_options(&backend.socket));
    name_drives(guest, 2);

    cd_info_reads_tracks_and_text(guest);
    for (track, sectors) in [(1, 0..450), (2, 450..975), (3, 975..1425)] {
        let rip = guest.sh(&format!(
            "cdparanoia -q -r -d /dev/cd0 {track} /tmp/rip 2>/tmp/log; md5sum /tmp/rip"
        ));
        assert_eq!(rip[..32], md5(&scratch.file("expected", album_samples(sectors))));
    }
    the_ioctls_play(guest, &backend);
    let left_only: Vec<u8> = music(975..1425).chunks(4).flat_map(|f| [f[0], f[1], 0, 0]).collect();
    let played = std::fs::read(&images[0]).unwrap();
    assert!(played[44..] == [album_samples(300..600), left_only].concat());

    let text = guest.sh("mount -t iso9660 -o ro /dev/cd1 /mnt; cat /mnt/hello.txt; umount /mnt");
    assert_eq!(text, "from the second session");
    assert_eq!(backend.log(), "");
}

fn cd_info_reads_tracks_and_text(guest: &mut Machine) {
    let report = guest.sh("cd-info --no-header --no-cddb -C /dev/cd0 | tr -s ' '");
    let tracks = ["1: 00:02:00 000000 audio", "2: 00:08:00 000450 audio", "170: 00:21:00 001425"];
    assert_mentions(&report, &tracks);
    assert_mentions(
        &report,
        &["0012345678905", "GBAAA2600001", "TITLE: Café Tones", "TITLE: Lead Out"],
    );
}

fn the_ioctls_play(guest: &mut Machine, backend: &Backend) {
    let advance = |seconds: u32| stdout_of(&mut backend.ctl(&format!("clock advance {seconds}")));
    // The status, track, index, absolute time and relative time.
    let position = |guest: &mut Machine| {
        let reply = ioctl_with(guest, CDROMSUBCHNL, "02");
        [&reply[1..2], &reply[3..5], &reply[8..11], &reply[12..15]].concat()
    };
    ioctl_with(guest, CDROMPLAYMSF, "00 06 00  00 0a 00");
    advance(3);
    assert_eq!(position(guest), hex("11 02 01  00 09 00  00 01 00"));
    assert_eq!(guest.ioctl("/dev/cd0", CDROMPAUSE, 0), 0);
    advance(3);
    assert_eq!(position(guest), hex("12 02 01  00 09 00  00 01 00"));
    assert_eq!(guest.ioctl("/dev/cd0", CDROMRESUME, 0), 0);
    advance(3);
    assert_eq!([position(guest)[0], position(guest)[0]], [0x13, 0x15]);

    ioctl_with(guest, CDROMVOLCTRL, "ff 00 00 00");
    assert_eq!(ioctl_with(guest, CDROMVOLREAD, "")[..2], [0xff, 0]);
    ioctl_with(guest, CDROMPLAYTRKIND, "03 01 03 01");
    advance(60);
}

/// An ioctl that must succeed, with a structure that begins with `bytes`. Returns the structure.
pub fn ioctl_with(guest: &mut Machine, request: u32, bytes: &str) -> Vec<u8> {
    hex(&guest.sh(&format!(
        "perl -e 'sysopen(D, \"/dev/cd0\", 04000) or die; $s = pack(\"C16\", map {{ hex }} qw({bytes}));
                  ioctl(D, {request}, $s) or die $!; printf(\"%x \", $_) for unpack(\"C16\", $s)'"
    )))
}
