//! A host that owns a drive and its clock.

use std::path::Path;
use std::time::Duration;

use vhost_cdrom::disc::Disc;
use vhost_cdrom::disc::dvd::LeadIn;
use vhost_cdrom::drive::fault::{Effect, FaultId, Rule};
use vhost_cdrom::drive::{
    Completion, Drive, DriveConfig, ModelName, Operation, Outcome, Refusal, Request, Response,
    TaskId, Time,
};
use vhost_cdrom::image;
use vhost_cdrom::scsi::Status;

use crate::cdb::{self, hex};
use crate::fixtures::{Scratch, pattern};

pub type Code = (u8, u8, u8);

pub const INVALID_FIELD: Code = (5, 0x24, 0);
pub const INVALID_PARAMETER: Code = (5, 0x26, 0);
pub const LIST_LENGTH_ERROR: Code = (5, 0x1a, 0);
pub const SEQUENCE_ERROR: Code = (5, 0x2c, 0);
pub const INCOMPATIBLE: Code = (5, 0x30, 2);
pub const INVALID_OPCODE: Code = (5, 0x20, 0);
pub const ILLEGAL_MODE: Code = (5, 0x64, 0);
pub const END_OF_AREA: Code = (5, 0x63, 0);
pub const OUT_OF_RANGE: Code = (5, 0x21, 0);
pub const MEDIUM_CHANGED: Code = (6, 0x28, 0);
pub const TRAY_OPEN: Code = (2, 0x3a, 2);
pub const NO_DISC: Code = (2, 0x3a, 1);

// Media events and the media status.
pub const NO_CHANGE: u8 = 0;
pub const EJECT_REQUEST: u8 = 1;
pub const NEW_MEDIA: u8 = 2;
pub const REMOVAL: u8 = 3;
pub const OPEN: u8 = 1;
pub const PRESENT: u8 = 2;

/// A disc of `number` sectors, each filled with that number.
pub fn numbered(number: u8) -> Disc {
    Disc::from_user_data(vec![number; 2048 * usize::from(number)]).unwrap()
}

/// 300 sectors, so the lead-out is at 00:06:00.
pub fn cd() -> Disc {
    Disc::from_user_data(pattern(0..300)).unwrap()
}

pub fn blank_disc(sectors: u64) -> Disc {
    image::open(Scratch::new().sparse("disc.iso", sectors)).unwrap().disc
}

/// 2 GiB: 100000h sectors.
pub fn dvd() -> Disc {
    blank_disc(0x10_0000)
}

pub const MODELS: [ModelName; 6] = [
    ModelName::Default,
    ModelName::CdRom,
    ModelName::DvdRom,
    ModelName::Draft1997,
    ModelName::Atapi,
    ModelName::Av,
];

/// 300 patterned sectors.
pub fn small_dvd(describe: impl FnOnce(&mut LeadIn)) -> Disc {
    let mut lead_in = LeadIn::default();
    describe(&mut lead_in);
    cd().with_lead_in(lead_in).unwrap()
}

/// For region 2, with titles at 100 to 149 and 200 to 249.
pub fn protected_dvd() -> Disc {
    small_dvd(|lead_in| {
        let protection = lead_in.protection.insert(Default::default());
        protection.disc_key = *b"disc!";
        protection.titles = vec![(100..=149, *b"first"), (200..=249, *b"other")];
        protection.barred_regions = !0b10;
    })
}

pub struct Host {
    pub drive: Drive,
    pub now: Time,
    buffer: Vec<u8>,
}

impl Host {
    pub fn powered_on(config: DriveConfig, disc: Option<Disc>) -> Self {
        Self::of(Drive::new(config, disc))
    }

    pub fn of(drive: Drive) -> Self {
        Self { drive, now: Time::ZERO, buffer: vec![0; 1 << 20] }
    }

    pub fn operate(&mut self, operation: Operation) -> Result<(), Refusal> {
        self.drive.operate(&operation, self.now)
    }

    /// Collects the attention for a new disc, and returns the number of a [`numbered`] one.
    #[track_caller]
    pub fn new_disc(&mut self) -> u8 {
        assert_eq!(self.error(cdb::TEST_UNIT_READY), MEDIUM_CHANGED);
        self.disc()
    }

    #[track_caller]
    pub fn disc(&mut self) -> u8 {
        self.good(&cdb::read_10(0, 1))[0]
    }

    /// With the power-on attention and event collected.
    pub fn settled(config: DriveConfig, disc: Option<Disc>) -> Self {
        Self::powered_on(config, disc).settle()
    }

    pub fn settle(self) -> Self {
        let mut host = self;
        assert_eq!(host.error(cdb::TEST_UNIT_READY), (6, 0x29, 0));
        // An ATAPI drive has no events.
        host.run(cdb::POLL_MEDIA, &[]);
        host
    }

    pub fn with(disc: Disc) -> Self {
        Self::settled(DriveConfig::default(), Some(disc))
    }

    pub fn model(model: ModelName, disc: Option<Disc>) -> Self {
        Self::settled(DriveConfig::of(model), disc)
    }

    pub fn with_image(path: &Path) -> Self {
        Self::with(image::open(path).unwrap().disc)
    }

    pub fn empty() -> Self {
        Self::settled(DriveConfig::default(), None)
    }

    pub fn submit(&mut self, task: u64, cdb: &[u8], data_out: &[u8]) -> Outcome {
        self.drive.submit(Request::new(TaskId(task), cdb).with_data_out(data_out), self.now)
    }

    pub fn deliver(&mut self, response: Response) -> (Completion, Vec<u8>) {
        let completion = self.drive.deliver(response, &mut self.buffer);
        (completion, self.buffer[..completion.data_in_len].to_vec())
    }

    #[track_caller]
    pub fn run(&mut self, cdb: &[u8], data_out: &[u8]) -> (Completion, Vec<u8>) {
        match self.submit(0, cdb, data_out) {
            Outcome::Ready(response) => self.deliver(response),
            Outcome::Pending => panic!("{cdb:02x?} is pending"),
        }
    }

    /// The sense code, if the command fails.
    #[track_caller]
    pub fn send(&mut self, cdb: &[u8], data_out: &[u8]) -> Option<Code> {
        let (completion, _) = self.run(cdb, data_out);
        assert_eq!(completion.status == Status::Good, completion.sense.is_none(), "{cdb:02x?}");
        completion.sense.map(|sense| sense.code())
    }

    #[track_caller]
    pub fn start(&mut self, task: u64, cdb: &[u8]) {
        assert!(matches!(self.submit(task, cdb, &[]), Outcome::Pending));
    }

    /// The pending commands that have ended, with their status and data.
    pub fn finished(&mut self) -> Vec<(u64, Status, Vec<u8>)> {
        let mut all = Vec::new();
        while let Some((TaskId(task), response)) = self.drive.take_finished() {
            let (completion, data) = self.deliver(response);
            all.push((task, completion.status, data));
        }
        all
    }

    pub fn pass(&mut self, time: Duration) {
        self.now = self.now + time;
        self.drive.advance(self.now);
    }

    #[track_caller]
    pub fn good(&mut self, cdb: &[u8]) -> Vec<u8> {
        let (completion, data) = self.run(cdb, &[]);
        assert_eq!((completion.status, completion.sense), (Status::Good, None), "{cdb:02x?}");
        data
    }

    #[track_caller]
    pub fn sense(&mut self, cdb: &[u8]) -> Vec<u8> {
        let (completion, _) = self.run(cdb, &[]);
        assert_eq!(completion.status, Status::CheckCondition, "{cdb:02x?}");
        completion.sense.unwrap().to_fixed_format().to_vec()
    }

    #[track_caller]
    pub fn error(&mut self, cdb: &[u8]) -> Code {
        let sense = self.sense(cdb);
        (sense[2], sense[12], sense[13])
    }

    /// The event code and media status of the next media event.
    #[track_caller]
    pub fn media_event(&mut self) -> (u8, u8) {
        let reply = self.good(cdb::POLL_MEDIA);
        (reply[4], reply[5])
    }

    /// The number, control bits and address of each track, and of the lead-out.
    pub fn toc(&mut self) -> Vec<(u8, u8, i32)> {
        let reply = self.good(&hex("43 00*6 ff ff 00"));
        let entry = |e: &[u8]| (e[2], e[1] & 0x0f, i32::from_be_bytes(e[4..].try_into().unwrap()));
        reply[4..].chunks(8).map(entry).collect()
    }

    pub fn starts(&mut self) -> Vec<i32> {
        self.toc().iter().map(|entry| entry.2).collect()
    }

    /// Whole sectors.
    #[track_caller]
    pub fn raw(&mut self, sectors: std::ops::Range<i32>) -> Vec<u8> {
        sectors.flat_map(|lba| self.good(&cdb::read_cd(lba, 1, 0xf8))).collect()
    }

    /// The audio status, track, index, absolute address and relative address.
    #[track_caller]
    pub fn position(&mut self) -> (u8, u8, u8, i32, i32) {
        let reply = self.good(cdb::POSITION);
        let address = |at: usize| i32::from_be_bytes(reply[at..at + 4].try_into().unwrap());
        (reply[1], reply[6], reply[7], address(8), address(12))
    }

    /// The track and index at an address.
    #[track_caller]
    pub fn index_at(&mut self, lba: i32) -> (u8, u8) {
        self.good(&[&[0x2b, 0][..], &lba.to_be_bytes(), &[0; 4]].concat());
        let (_, track, index, ..) = self.position();
        (track, index)
    }

    /// MODE SELECT (6) of a whole parameter list.
    #[track_caller]
    pub fn select(&mut self, list: &str) {
        let list = hex(list);
        let (completion, _) = self.run(&[0x15, 0x10, 0, 0, list.len() as u8, 0], &list);
        assert_eq!(completion.sense, None);
    }

    /// MODE SELECT (10) of pages, with the sense code if it fails.
    #[track_caller]
    pub fn try_select(&mut self, pages: &str) -> Option<Code> {
        let list = hex(&format!("00*8 {pages}"));
        self.send(&[0x55, 0x10, 0, 0, 0, 0, 0, 0, list.len() as u8, 0, 0, 0], &list)
    }

    #[track_caller]
    pub fn set_pages(&mut self, pages: &str) {
        assert_eq!(self.try_select(pages), None, "{pages}");
    }

    /// A mode page, whose code may have the bits for other values than the current ones.
    #[track_caller]
    pub fn page(&mut self, code: u8) -> Vec<u8> {
        self.good(&[0x5a, 8, code, 0, 0, 0, 0, 2, 0, 0, 0, 0])[8..].to_vec()
    }

    /// The descriptor of the next event in a class.
    #[track_caller]
    pub fn event(&mut self, class: u8) -> Vec<u8> {
        self.good(&[0x4a, 1, 0, 0, 1 << class, 0, 0, 0, 8, 0])[4..].to_vec()
    }

    /// Sends data, and gives the sense code if that fails.
    #[track_caller]
    pub fn out(&mut self, cdb: &str, data: &str) -> Option<Code> {
        self.send(&hex(cdb), &hex(data))
    }

    #[track_caller]
    pub fn fault(&mut self, effect: Effect, narrow: impl FnOnce(&mut Rule)) -> FaultId {
        let mut rule = Rule::new(effect);
        narrow(&mut rule);
        self.drive.add_fault(rule, self.now).unwrap()
    }

    /// The sense code and its address, if the command fails, and the data.
    #[track_caller]
    pub fn attempt(&mut self, cdb: &[u8]) -> (Option<(Code, u32)>, Vec<u8>) {
        let (completion, data) = self.run(cdb, &[]);
        let address = |sense: [u8; 18]| u32::from_be_bytes(sense[3..7].try_into().unwrap());
        (completion.sense.map(|sense| (sense.code(), address(sense.to_fixed_format()))), data)
    }

    #[track_caller]
    pub fn expect(&mut self, cdb: &str, reply: &str) {
        assert_eq!(format!("{:02x?}", self.good(&hex(cdb))), format!("{:02x?}", hex(reply)));
    }

    #[track_caller]
    pub fn refuses(&mut self, cdb: &str, code: Code) {
        assert_eq!(self.error(&hex(cdb)), code, "{cdb}");
    }
}
