//! A host that records. Its disc is in a file of its own.

use std::ops::{Deref, DerefMut, Range};

use vhost_cdrom::disc::Disc;
use vhost_cdrom::drive::DriveConfig;
use vhost_cdrom::image::OpenOptions;

use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::*;

pub const WRONG_ADDRESS: Code = (5, 0x21, 2);
pub const CANNOT_WRITE: Code = (5, 0x30, 5);
pub const WRITE_ERROR: Code = (3, 0x0c, 0);

// Bytes 2 to 4 of the write parameters page.
pub const TAO_DATA: &str = "01 04 08";
pub const TAO_MULTI: &str = "01 c4 08";
pub const AT_ONCE: &str = "02 00 00";
pub const VARIABLE_PACKETS: &str = "00 c5 08";
/// Of 32 sectors.
pub const FIXED_PACKETS: &str = "00 e5 08";

pub struct Burner {
    host: Host,
    config: DriveConfig,
    pub scratch: Scratch,
}

/// The fields of READ TRACK INFORMATION.
#[derive(Debug, PartialEq)]
pub struct Track {
    pub number: u8,
    pub session: u8,
    pub is_damaged: bool,
    pub is_reserved: bool,
    pub start: i32,
    pub next: Option<i32>,
    pub free: i32,
    pub size: i32,
}

pub fn be(bytes: &[u8], at: usize) -> i32 {
    i32::from_be_bytes(bytes[at..at + 4].try_into().unwrap())
}

impl Burner {
    pub fn new(media: &str) -> Self {
        Self::with(DriveConfig::default(), media)
    }

    pub fn with(config: DriveConfig, media: &str) -> Self {
        let scratch = Scratch::new();
        scratch.blank("disc", media);
        let mut burner = Self { host: Host::empty(), config, scratch };
        burner.restart();
        burner
    }

    pub fn open_disc(&self) -> Disc {
        OpenOptions::default().allow_recording().open(self.scratch.path("disc")).unwrap().disc
    }

    /// A new drive opens the file again.
    pub fn restart(&mut self) {
        self.host = Host::empty();
        self.host = Host::settled(self.config.clone(), Some(self.open_disc()));
    }

    /// Puts the disc in a drive of another kind.
    pub fn move_to(&mut self, config: DriveConfig) {
        self.config = config;
        self.restart();
    }

    /// `start` is the page from byte 2 on.
    #[track_caller]
    pub fn mode(&mut self, start: &str) {
        let mut body = hex("00*11 20 00 96 00*36");
        body[..hex(start).len()].copy_from_slice(&hex(start));
        let list = [&hex("00*4 05 32"), &body[..]].concat();
        assert_eq!(self.send(&[0x15, 0x10, 0, 0, list.len() as u8, 0], &list), None);
    }

    #[track_caller]
    pub fn try_write(&mut self, sectors: Range<i32>) -> Option<Code> {
        let data = pattern(sectors.start as u32..sectors.end as u32);
        self.send(&write_10(sectors.start, sectors.len() as u16), &data)
    }

    /// Writes the pattern that belongs at these addresses.
    #[track_caller]
    pub fn write(&mut self, sectors: Range<i32>) {
        assert_eq!(self.try_write(sectors), None);
    }

    #[track_caller]
    pub fn write_raw(&mut self, lba: i32, count: u16, data: &[u8]) {
        assert_eq!(self.send(&write_10(lba, count), data), None);
    }

    #[track_caller]
    pub fn sync(&mut self) {
        self.good(SYNCHRONIZE_CACHE);
    }

    #[track_caller]
    pub fn assert_holds(&mut self, sectors: Range<u32>) {
        let data = self.good(&read_10(sectors.start, sectors.len() as u16));
        assert!(data == pattern(sectors.clone()), "{sectors:?} differ");
    }

    #[track_caller]
    pub fn assert_zeros(&mut self, sectors: Range<u32>) {
        let data = self.good(&read_10(sectors.start, sectors.len() as u16));
        assert!(data == vec![0; sectors.len() * 2048], "{sectors:?} are not zeros");
    }

    #[track_caller]
    pub fn track(&mut self, number: u8) -> Track {
        let reply = self.good(&[0x52, 1, 0, 0, 0, number, 0, 0, 0xff, 0]);
        Track {
            number: reply[2],
            session: reply[3],
            is_damaged: reply[5] & 0x20 != 0,
            is_reserved: reply[6] & 0x80 != 0,
            start: be(&reply, 8),
            next: (reply[7] & 1 != 0).then(|| be(&reply, 12)),
            free: be(&reply, 16),
            size: be(&reply, 24),
        }
    }

    /// Of the invisible track.
    #[track_caller]
    pub fn next(&mut self) -> i32 {
        self.track(0xff).next.unwrap()
    }

    /// Bytes 2 to 6 of the disc information: the states, the first track, the sessions, and the
    /// last session's first and last track.
    #[track_caller]
    pub fn state(&mut self) -> [u8; 5] {
        self.good(DISC_INFORMATION)[2..7].try_into().unwrap()
    }

    /// Checks that a command is refused, and that neither the file nor any track changes.
    #[track_caller]
    pub fn rejects(&mut self, cdb: &[u8], data: &[u8], code: Code) {
        let before = self.fingerprint();
        assert_eq!(self.send(cdb, data), Some(code), "{cdb:02x?}");
        assert!(self.fingerprint() == before, "{cdb:02x?} changed the disc");
    }

    #[track_caller]
    pub fn rejects_write(&mut self, lba: i32, count: u16, code: Code) {
        self.rejects(&write_10(lba, count), &vec![0xee; usize::from(count) * 2448], code);
    }

    fn fingerprint(&mut self) -> (std::time::SystemTime, u64, [u8; 5], Vec<Track>) {
        let (file, state) = (self.scratch.path("disc").metadata().unwrap(), self.state());
        let tracks = (state[1]..=state[4]).map(|number| self.track(number)).collect();
        (file.modified().unwrap(), file.len(), state, tracks)
    }
}

impl Deref for Burner {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

impl DerefMut for Burner {
    fn deref_mut(&mut self) -> &mut Host {
        &mut self.host
    }
}
