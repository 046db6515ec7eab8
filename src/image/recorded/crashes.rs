//! Stops a burn at every write and sync, and opens what a crash or a power cut could leave.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::platter::Platter;
use super::store::FileStore;
use super::write_blank;
use crate::disc::recording::{Ledger, Recording};
use crate::disc::{Buffer, ByteSource, Disc, MediumKind, Wait};
use crate::drive::{Drive, DriveConfig, Outcome, Request, TaskId, Time};

#[derive(Clone, Debug)]
enum Change {
    Write(usize, Vec<u8>),
    Zero(usize, usize),
    Truncate(usize),
    Sync,
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match *self {
            Self::Write(at, ref bytes) => {
                file.resize(file.len().max(at + bytes.len()), 0);
                file[at..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::Zero(at, len) => file.iter_mut().skip(at).take(len).for_each(|byte| *byte = 0),
            Self::Truncate(len) => file.resize(len, 0),
            Self::Sync => {}
        }
    }

    fn torn(&self) -> Self {
        match self {
            Self::Write(at, bytes) => Self::Write(*at, bytes[..bytes.len() / 2].into()),
            other => other.clone(),
        }
    }
}

#[derive(Debug, Default)]
struct Simulated {
    file: Mutex<Vec<u8>>,
    log: Mutex<Vec<Change>>,
    /// The change with this number is half done, and fails.
    fails_at: Option<usize>,
}

impl Simulated {
    fn make(&self, change: Change) -> io::Result<()> {
        let fails = self.fails_at == Some(self.log.lock().len());
        if fails { change.torn() } else { change.clone() }.apply(&mut self.file.lock());
        self.log.lock().push(change);
        if fails { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

impl ByteSource for Simulated {
    fn read(
        &self,
        from: u64,
        len: usize,
        to: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        self.file.lock().read(from, len, to, at, wait)
    }
}

impl Platter for Simulated {
    fn size(&self) -> io::Result<u64> {
        Ok(self.file.lock().len() as u64)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.make(Change::Write(offset as usize, bytes.into()))
    }

    fn zero(&self, offset: u64, len: u64) -> io::Result<()> {
        self.make(Change::Zero(offset as usize, len as usize))
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.make(Change::Truncate(len as usize))
    }

    fn sync(&self) -> io::Result<()> {
        self.make(Change::Sync)
    }
}

struct Rig {
    platter: Arc<Simulated>,
    disc: Disc,
    drive: Drive,
}

impl Rig {
    fn new(file: Vec<u8>, fails_at: Option<usize>) -> Self {
        let platter = Arc::new(Simulated { file: file.into(), fails_at, ..Simulated::default() });
        let (store, ledger) = FileStore::open(platter.clone()).unwrap();
        let disc = Disc::recordable(Recording::new(ledger, Arc::new(store), false).into());
        let drive = Drive::new(DriveConfig::default(), Some(disc.clone()));
        let mut rig = Self { platter, disc, drive };
        rig.run(&[0; 6], &[]).unwrap_err();
        rig
    }

    fn run(&mut self, cdb: &[u8], data: &[u8]) -> Result<Vec<u8>, (u8, u8, u8)> {
        let request = Request::new(TaskId(0), cdb).with_data_out(data);
        let Outcome::Ready(response) = self.drive.submit(request, Time::ZERO) else { panic!() };
        let mut data = vec![0; 2048];
        self.drive.deliver(response, &mut data).sense.map_or(Ok(data), |sense| Err(sense.code()))
    }

    fn ledger(&self) -> Ledger {
        self.disc.with_ledger(Ledger::clone).unwrap()
    }

    fn fill_of(&mut self, lba: u16) -> Option<u8> {
        let [high, low] = lba.to_be_bytes();
        let data = self.run(&[0x28, 0, 0, 0, high, low, 0, 0, 1, 0], &[]).ok()?;
        data.iter().all(|&byte| byte == data[0]).then_some(data[0])
    }
}

#[derive(Clone, Copy, Debug)]
enum Command {
    /// The first sector, the count, and whether it is forced.
    Write(u16, u8, bool),
    /// One whose GOOD promises all before it.
    Commit(&'static [u8]),
    /// One that erases the disc.
    Erase(&'static [u8]),
    /// Bytes 2 and 3 of the write parameters.
    Mode(u8, u8),
    /// For one data track of 300 sectors.
    CueSheet,
}

use Command::{Commit, CueSheet, Erase, Mode, Write};

const SYNC: Command = Commit(&[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
const CLOSE_TRACK: Command = Commit(&[0x5b, 0, 1, 0, 0, 0xff, 0, 0, 0, 0]);
const CLOSE_SESSION: Command = Commit(&[0x5b, 0, 2, 0, 0, 0, 0, 0, 0, 0]);
const RESERVE: Command = Commit(&[0x53, 0, 0, 0, 0, 0, 0, 0, 16, 0]);
const BLANK: Command = Erase(&[0xa1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
const FORMAT: Command = Erase(&[0x04, 0, 0, 0, 0, 0]);

#[rustfmt::skip]
const BURNS: [(MediumKind, &[Command]); 9] = [
    (MediumKind::CdR, &[Mode(2, 4), CueSheet, Write(0, 150, false), Write(150, 150, false), SYNC]),
    (MediumKind::CdRw, &[Mode(0, 0x25), Write(0, 20, false), SYNC, Write(32, 16, true)]),
    (MediumKind::DvdR, &[Mode(2, 5), RESERVE, Write(0, 16, false), SYNC]),
    (MediumKind::CdR, &[Write(0, 9, false), Write(9, 9, true), SYNC, Write(452, 5, false), CLOSE_SESSION]),
    (MediumKind::CdRw, &[Mode(0, 5), Write(0, 9, false), SYNC, Write(16, 4, false), SYNC, BLANK, Write(0, 2, false), SYNC]),
    (MediumKind::DvdR, &[Mode(0, 5), Write(0, 20, false), Write(20, 4, true), Write(32, 1, false), CLOSE_TRACK, CLOSE_SESSION]),
    (MediumKind::DvdPlusR, &[RESERVE, Write(32, 20, false), Write(0, 16, false), SYNC, CLOSE_TRACK, CLOSE_SESSION, Write(2112, 3, true)]),
    (MediumKind::DvdPlusRw, &[FORMAT, Write(40, 4, false), SYNC, FORMAT, Write(7, 2, false), CLOSE_SESSION]),
    (MediumKind::DvdRam, &[Write(9, 2, true), Write(70, 3, false), Write(1, 1, false), SYNC]),
];

impl Command {
    fn send(self, rig: &mut Rig, fill: u8) -> Result<Vec<u8>, (u8, u8, u8)> {
        match self {
            Write(lba, count, is_forced) => {
                let [high, low] = lba.to_be_bytes();
                let cdb = [0x2a, u8::from(is_forced) << 3, 0, 0, high, low, 0, 0, count, 0];
                rig.run(&cdb, &vec![fill; usize::from(count) * 2048])
            }
            Commit(cdb) | Erase(cdb) => rig.run(cdb, &[]),
            CueSheet => {
                let marks = [[0, 0, 0x14, 0], [1, 0, 0x14, 0], [1, 1, 0x10, 2], [0xaa, 1, 0x14, 6]];
                let sheet = marks.map(|[track, index, form, second]| {
                    [0x41, track, index, form, 0, 0, second, 0]
                });
                rig.run(&[0x5d, 0, 0, 0, 0, 0, 0, 0, 32, 0], sheet.as_flattened())
            }
            Mode(write_type, track_mode) => {
                let mut list = [0; 56];
                list[4..9].copy_from_slice(&[5, 0x32, write_type, track_mode, 8]);
                list[17..20].copy_from_slice(&[16, 0, 150]);
                rig.run(&[0x15, 0x10, 0, 0, 56, 0], &list)
            }
        }
    }
}

/// What the host may rely on once the log has this many changes.
#[derive(Clone, Default)]
struct Promise {
    from: usize,
    /// Sectors, with the byte that fills each.
    sectors: Vec<(u16, u8)>,
    closed_sessions: u8,
}

impl Promise {
    fn check(&self, file: Vec<u8>, what: &str) {
        let mut rig = Rig::new(file, None);
        assert!(rig.ledger().closed_sessions() >= self.closed_sessions, "{what}");
        for &(lba, fill) in &self.sectors {
            assert_eq!(rig.fill_of(lba), Some(fill), "sector {lba}, {what}");
        }
    }
}

/// Burns until a command fails.
fn burn(rig: &mut Rig, commands: &[Command]) -> (Vec<Promise>, Option<(u8, u8, u8)>) {
    let (mut promises, mut written) = (vec![Promise::default()], Vec::new());
    for (&command, fill) in commands.iter().zip(1..) {
        if let Erase(_) = command {
            written.clear();
            promises.push(Promise { from: rig.platter.log.lock().len(), ..Promise::default() });
        }
        if let Err(code) = command.send(rig, fill) {
            return (promises, Some(code));
        }
        if let Write(first, count, _) = command {
            written.extend((first..first + u16::from(count)).map(|lba| (lba, fill)));
        }
        if matches!(command, Commit(_) | Write(.., true)) {
            let (from, sectors) = (rig.platter.log.lock().len(), written.clone());
            promises.push(Promise {
                from,
                sectors,
                closed_sessions: rig.ledger().closed_sessions(),
            });
        }
    }
    (promises, None)
}

fn blank(medium: MediumKind) -> Vec<u8> {
    let mut file = io::Cursor::new(Vec::new());
    write_blank(medium, &mut file).unwrap();
    file.into_inner()
}

/// Of the changes since the last sync, any may have reached the disk, whole or in part.
#[test]
fn a_crash_at_any_write_or_sync_keeps_what_was_acknowledged() {
    for (medium, commands) in BURNS {
        let mut rig = Rig::new(blank(medium), None);
        let (promises, failure) = burn(&mut rig, commands);
        assert_eq!(failure, None, "{medium:?}");
        let log = rig.platter.log.lock().clone();
        let (mut durable, mut unsynced) = (blank(medium), Vec::new());
        for (change, done) in log.iter().zip(1..) {
            unsynced.push(change);
            if let Change::Sync = change {
                unsynced.drain(..).for_each(|change| change.apply(&mut durable));
            }
            let promise = promises.iter().rfind(|promise| promise.from <= done).unwrap();
            for fates in 0..3_usize.pow(unsynced.len() as u32) {
                let mut file = durable.clone();
                for (change, place) in unsynced.iter().zip(0..) {
                    match fates / 3_usize.pow(place) % 3 {
                        0 => {}
                        1 => change.torn().apply(&mut file),
                        _ => change.apply(&mut file),
                    }
                }
                promise.check(file, &format!("{medium:?} after {done} changes, fates {fates}"));
            }
        }
    }
}

#[test]
fn a_full_disk_at_any_write_or_sync_is_a_write_error_and_leaves_a_sound_disc() {
    for (medium, commands) in BURNS {
        let mut whole = Rig::new(blank(medium), None);
        burn(&mut whole, commands);
        let changes = whole.platter.log.lock().len();
        let mut errors = 0;
        for fails_at in 0..changes {
            let mut rig = Rig::new(blank(medium), Some(fails_at));
            let (promises, failure) = burn(&mut rig, commands);
            // Only the second copy of a ledger can fail unnoticed, as it is written again later.
            assert!(failure.is_none_or(|code| code == (3, 0x0c, 0)), "{medium:?} {fails_at}");
            errors += usize::from(failure.is_some());
            let (what, promise) = (format!("{medium:?} {fails_at}"), &promises[promises.len() - 1]);
            promise.check(rig.platter.file.lock().clone(), &what);
            SYNC.send(&mut rig, 0).unwrap();
            promise.check(rig.platter.file.lock().clone(), &what);
        }
        assert!(errors > changes / 2, "{medium:?}");
    }
}
