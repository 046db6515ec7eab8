//! Recorded discs. The gaps are those of MMC-2 4.2.6 and 6.1.23, and of the DVD+R command set.

use std::ops::Range;

use rustix::process::Signal;

use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::Scratch;
use crate::{Client, blocks, fixture, sectors, unpack};

// Bytes 2 to 4 of the write parameters page.
const TRACK_AT_ONCE: &str = "01 c4 08";
const PACKETS: &str = "00 c5 08";

/// A drive with a copy of a stored disc.
struct Loaded {
    drive: Client,
    backend: Backend,
    _scratch: Scratch,
}

impl Loaded {
    #[track_caller]
    fn new(name: &str, profile: u8) -> Self {
        let scratch = Scratch::new();
        let disc = unpack(&fixture(&format!("discs/{name}.disc.gz")), scratch.root());
        let backend = Backend::serve([disc]);
        let mut drive = Client::of(&backend);
        assert_eq!(drive.powered_on().good("46 00*7 08 00")[6..], [0, profile]);
        Self { drive, backend, _scratch: scratch }
    }

    /// A new backend opens the file again.
    fn reopen(&mut self) -> &mut Client {
        self.backend.restart(Signal::TERM);
        self.drive = Client::of(&self.backend);
        self.drive.powered_on()
    }
}

fn be(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

impl Client {
    /// The states, the first track, the sessions, and the last session's first and last track.
    #[track_caller]
    fn disc_state(&mut self) -> Vec<u8> {
        self.run(DISC_INFORMATION, 256).good()[2..7].into()
    }

    /// The number, control bits and address of each track, and of the lead-out.
    #[track_caller]
    fn toc(&mut self) -> Vec<(u8, u8, u32)> {
        let reply = self.good("43 00*6 04 00 00");
        reply[4..].chunks(8).map(|entry| (entry[2], entry[1] & 0x0f, be(entry, 4))).collect()
    }

    #[track_caller]
    fn track_information(&mut self, number: u8) -> Vec<u8> {
        self.good(&format!("52 01 00*3 {number:x} 00 00 ff 00"))
    }

    /// Its session, its start, and its next writable address.
    #[track_caller]
    fn track(&mut self, number: u8) -> (u8, u32, Option<u32>) {
        let reply = self.track_information(number);
        (reply[3], be(&reply, 8), (reply[7] & 1 == 1).then(|| be(&reply, 12)))
    }

    #[track_caller]
    fn track_size(&mut self, number: u8) -> u32 {
        be(&self.track_information(number), 24)
    }

    #[track_caller]
    fn write_mode(&mut self, start: &str) {
        self.send(&hex("15 10 00 00 38 00"), hex(&format!("00*4 05 32 {start} 00*10 96 00*36")));
    }

    #[track_caller]
    fn append(&mut self, addresses: Range<u32>) {
        self.send(&write_10(addresses.start as i32, addresses.len() as u16), sectors(addresses));
        self.run(SYNCHRONIZE_CACHE, 0).good();
    }

    #[track_caller]
    fn close(&mut self, function: u8, track: u8) {
        self.run(&close(function, track), 0).good();
    }

    #[track_caller]
    fn assert_all_hold(&mut self, parts: &[Range<u32>]) {
        for part in parts {
            self.assert_holds(part.clone());
        }
    }
}

#[test]
fn a_cd_r_in_its_second_session_takes_another_track() {
    let mut disc = Loaded::new("cd-r-open", 0x09);
    let drive = &mut disc.drive;
    assert_eq!(drive.disc_state(), [0b0101, 1, 2, 2, 3]);
    assert_eq!(drive.toc(), [(1, 4, 0), (0xaa, 4, 302)]);
    let second = 302 + 6750 + 4500 + 150;
    assert_eq!(drive.track(2), (2, second, None));
    assert_eq!(drive.track(3), (2, second + 452, Some(second + 452)));
    assert!(drive.run(&read_10(10, 290), 290 * 2048).good() == [0; 290 * 2048]);

    drive.write_mode(TRACK_AT_ONCE);
    drive.append(12_154..12_454);
    drive.close(2, 0);
    let drive = disc.reopen();
    assert_eq!(drive.toc(), [(1, 4, 0), (2, 4, 11_702), (3, 4, 12_154), (0xaa, 4, 12_456)]);
    drive.assert_all_hold(&[0..10, 11_702..12_002, 12_154..12_454]);
}

#[test]
fn a_cd_r_with_a_damaged_track_can_be_closed() {
    let mut disc = Loaded::new("cd-r-damaged", 0x09);
    assert_eq!(disc.drive.track_information(1)[5] & 0x20, 0x20);
    disc.drive.close(1, 1);
    disc.drive.close(2, 0);
    let drive = disc.reopen();
    assert_eq!(drive.toc(), [(1, 4, 0), (0xaa, 4, 302)]);
    drive.assert_holds(0..20);
}

#[test]
fn a_closed_cd_r_has_all_that_its_cue_sheet_said() {
    const SHEET: &str = "02 30 30 31 32 33 34 35  02 36 37 38 39 30 35 00  01 00 00 41 00 00 00 00
        41 03 00 14 00 00 00 00  41 03 01 10 00 00 02 00  03 04 47 42 41 41 41 32
        03 04 36 30 30 30 30 32  11 04 00 01 00 00 06 00  11 04 01 40 80 00 08 00
        11 04 02 40 80 00 0a 00  01 aa 01 01 00 00 0c 00";

    let mut disc = Loaded::new("cd-r-closed", 0x09);
    let drive = &mut disc.drive;
    assert_eq!(drive.disc_state(), [0b1110, 3, 1, 3, 4]);
    assert_eq!(drive.toc(), [(3, 4, 0), (4, 1, 450), (0xaa, 1, 750)]);
    drive.assert_holds(0..300);
    assert!(drive.run(&read_cd(450, 300, 0x10), 300 * 2352).good() == blocks(450..750, 2352));
    let subchannel = drive.run(&read_cd_with(500, 1, 0, 1), 96).good();
    assert_eq!(Vec::from_iter(subchannel.iter().map(|byte| byte & 0x3f)), [0x15; 96]);
    for (lba, index) in [(300_u32, 0), (599, 1), (600, 2)] {
        drive.run(&[&[0x2b, 0][..], &lba.to_be_bytes(), &[0; 4]].concat(), 0).good();
        assert_eq!(drive.run(POSITION, 16).good()[6..8], [4, index]);
    }
    // The copy bit, and the track mode.
    assert_eq!(drive.track_information(4)[5], 0x11);
    assert_eq!(drive.good("42 00 40 02 00*4 18 00")[8..22], *b"\x800012345678905");
    assert_eq!(drive.good("42 00 40 03 00 00 04 00 18 00")[8..21], *b"\x80GBAAA2600002");
    assert_eq!(drive.run(READ_CD_TEXT, 256).good()[4..15], *b"\x80\0\0\0Stored\0");
    assert_eq!(drive.good("59 00 00 00 01 00 00 01 00 00")[8..], hex(SHEET));
}

#[test]
fn a_cd_rw_in_mid_session_takes_packets_and_its_reserved_track() {
    let mut disc = Loaded::new("cd-rw-open", 0x0a);
    let drive = &mut disc.drive;
    assert_eq!(drive.disc_state(), [0b1_0101, 1, 1, 1, 3]);
    let fixed = drive.track_information(1);
    assert_eq!((fixed[6] & 0x30, be(&fixed, 20), be(&fixed, 24)), (0x30, 32, 320));
    let reserved = 10 * 39 - 5 + 150;
    assert_eq!((drive.track(2), drive.track_size(2)), ((1, reserved, Some(reserved)), 300));
    assert_eq!(drive.track(3), (1, reserved + 452, Some(1017 + 7)));
    assert_eq!(drive.run(&read_10(997, 1), 2048).sense_code().0, 3, "a link block");

    drive.write_mode(PACKETS);
    drive.append(1024..1030);
    drive.write_mode(TRACK_AT_ONCE);
    drive.append(535..835);
    disc.reopen().assert_all_hold(&[0..320, 535..835, 987..997, 1004..1017, 1024..1030]);
}

#[test]
fn a_closed_cd_rw_has_its_mode_2_tracks_and_can_be_blanked() {
    let mut disc = Loaded::new("cd-rw-closed", 0x0a);
    let drive = &mut disc.drive;
    assert_eq!(drive.disc_state(), [0b1_1110, 1, 1, 1, 2]);
    assert_eq!(drive.run(DISC_INFORMATION, 256).good()[8], 0x20, "the disc type");
    assert_eq!(drive.toc(), [(1, 4, 0), (2, 4, 452), (0xaa, 4, 754)]);
    drive.assert_holds(0..300);
    let header = hex("00 ff*10 00  00 02 00 02  01 02 08 00 01 02 08 00");
    assert_eq!(drive.run(&read_cd(0, 1, 0xf8), 2352).good()[..24], header);
    assert!(drive.run(&read_cd(452, 300, 0x10), 300 * 2336).good() == blocks(452..752, 2336));
    drive.good("a1 01 00*10");
    assert_eq!(disc.reopen().disc_state(), [0b1_0000, 1, 1, 1, 1]);
}

#[test]
fn a_dvd_r_in_mid_session_goes_on_in_both_zones() {
    let mut disc = Loaded::new("dvd-r-open", 0x11);
    let drive = &mut disc.drive;
    assert_eq!(drive.disc_state(), [0b0101, 1, 1, 1, 2]);
    assert_eq!((drive.track(1), drive.track_size(1)), ((1, 0, Some(16)), 32));
    assert_eq!(drive.track(2), (1, 48, Some(64)));
    assert_eq!(drive.good("ad 00*6 05 00 08 00 00")[4], 0x30, "the copyright management byte");

    drive.write_mode(PACKETS);
    drive.append(16..32);
    drive.append(64..80);
    disc.reopen().assert_all_hold(&[0..32, 48..80]);
}

#[test]
fn a_closed_dvd_r_has_its_one_track() {
    let mut disc = Loaded::new("dvd-r-closed", 0x11);
    let drive = &mut disc.drive;
    assert_eq!(drive.disc_state(), [0b1110, 1, 1, 1, 1]);
    assert_eq!(drive.toc(), [(1, 4, 0), (0xaa, 4, 64)]);
    drive.assert_holds(0..64);
}

#[test]
fn a_dvd_plus_r_in_its_second_session_goes_on_in_both_fragments() {
    let mut disc = Loaded::new("dvd-plus-r-open", 0x1b);
    let drive = &mut disc.drive;
    assert_eq!(drive.disc_state(), [0b0101, 1, 2, 2, 3]);
    assert_eq!((drive.track(1), drive.track_size(1)), ((1, 0, None), 16));
    assert_eq!((drive.track(2), drive.track_size(2)), ((2, 16 + 2048, Some(2080)), 32));
    assert_eq!(drive.track(3), (2, 2112, Some(2128)));

    drive.append(2080..2096);
    drive.append(2128..2144);
    drive.close(1, 3);
    drive.close(2, 0);
    let drive = disc.reopen();
    assert_eq!(drive.disc_state()[..3], [0b0001, 1, 3]);
    drive.assert_all_hold(&[0..16, 2064..2096, 2112..2144]);
}

#[test]
fn a_closed_dvd_plus_r_has_both_sessions() {
    let mut disc = Loaded::new("dvd-plus-r-closed", 0x1b);
    let drive = &mut disc.drive;
    assert_eq!(drive.disc_state(), [0b1110, 1, 2, 2, 2]);
    assert_eq!(drive.toc(), [(1, 4, 0), (2, 4, 2064), (0xaa, 4, 2096)]);
    drive.assert_all_hold(&[0..16, 2064..2096]);
}

#[test]
fn a_dvd_plus_rw_or_dvd_ram_keeps_its_size_and_is_written_anywhere() {
    for (name, profile, size) in [
        ("dvd-plus-rw-open", 0x1a, 2_295_104),
        ("dvd-plus-rw-closed", 0x1a, 2_295_104),
        ("dvd-ram-open", 0x12, 2_295_104),
        ("dvd-ram-closed", 0x12, 4096),
    ] {
        let mut disc = Loaded::new(name, profile);
        let drive = &mut disc.drive;
        assert_eq!(be(&drive.run(READ_CAPACITY, 8).good(), 0), size - 1, "{name}");
        assert_eq!(drive.toc(), [(1, 4, 0), (0xaa, 4, size)], "{name}");
        assert!(drive.run(&read_10(16, 1), 2048).good() == [0; 2048], "{name}");
        drive.append(1003..1010);
        disc.reopen().assert_all_hold(&[0..16, 1000..1010]);
    }
}
