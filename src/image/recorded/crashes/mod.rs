//! Stops a burn at every write and sync, and opens what a crash or a power cut could leave.

mod burns;
mod simulated;

use std::io;
use std::sync::Arc;

use super::store::FileStore;
use super::write_blank;
use crate::disc::recording::{DiscMetadata, Recording};
use crate::disc::{Disc, MediumKind};
use crate::drive::{Drive, DriveConfig, Operation, Outcome, Request, TaskId, Time};
use burns::{BURNS, Command, SYNC};
use simulated::{Change, Simulated};

type Code = (u8, u8, u8);
type Ended = Result<Vec<u8>, Code>;

struct Rig {
    backing_file: Arc<Simulated>,
    disc: Disc,
    drive: Drive,
}

impl Rig {
    fn new(file: Vec<u8>, fails_at: Option<usize>) -> Self {
        let backing_file =
            Arc::new(Simulated { file: file.into(), fails_at, ..Simulated::default() });
        let (store, metadata) = FileStore::open(backing_file.clone()).unwrap();
        let disc = Disc::recordable(Recording::new(metadata, Arc::new(store), false).into());
        let drive = Drive::new(DriveConfig::default(), Some(disc.clone()));
        let mut rig = Self { backing_file, disc, drive };
        rig.run(&[0; 6], &[]).unwrap_err();
        rig
    }

    fn run(&mut self, cdb: &[u8], data: &[u8]) -> Ended {
        let request = Request::new(TaskId(0), cdb).with_data_out(data);
        let Outcome::Ready(response) = self.drive.submit(request, Time::ZERO) else { panic!() };
        let mut data = vec![0; 2352];
        self.drive.deliver(response, &mut data).sense.map_or(Ok(data), |sense| Err(sense.code()))
    }

    fn changes(&self) -> usize {
        self.backing_file.log.lock().len()
    }

    fn metadata(&self) -> DiscMetadata {
        self.disc.with_metadata(DiscMetadata::clone).unwrap()
    }

    fn fill_of(&mut self, lba: u16) -> Option<u8> {
        let [high, low] = lba.to_be_bytes();
        let data = self.run(&[0x28, 0, 0, 0, high, low, 0, 0, 1, 0], &[]);
        let data = data
            .or_else(|_| self.run(&[0xbe, 4, 0, 0, high, low, 0, 0, 1, 0x10, 0, 0], &[]))
            .ok()?;
        data[..2048].iter().all(|&byte| byte == data[0]).then_some(data[0])
    }
}

/// What the initiator may rely on once the log has this many changes.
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
        assert!(rig.metadata().closed_sessions() >= self.closed_sessions, "{what}");
        for &(lba, fill) in &self.sectors {
            assert_eq!(rig.fill_of(lba), Some(fill), "sector {lba}, {what}");
        }
    }
}

/// Burns until a command fails. Each command fills its sectors with a byte of its own.
fn burn(rig: &mut Rig, commands: &[Command], before: &Promise) -> (Vec<Promise>, Option<Code>) {
    let mut promises = vec![Promise { from: 0, ..before.clone() }];
    let mut written = before.sectors.clone();
    for (&command, fill) in commands.iter().zip(before.sectors.len() as u8 + 1..) {
        let mut meanwhile = promises[promises.len() - 1].clone();
        let given_up = match command {
            Command::Erase(_, first) => {
                meanwhile.closed_sessions = meanwhile.closed_sessions.saturating_sub(1);
                first..u16::MAX
            }
            _ => command.sectors(),
        };
        written.retain(|(lba, _)| !given_up.contains(lba));
        meanwhile.sectors.retain(|(lba, _)| !given_up.contains(lba));
        promises.push(Promise { from: rig.changes() + 1, ..meanwhile });
        if let Err(code) = command.send(rig, fill) {
            return (promises, Some(code));
        }
        written.extend(command.sectors().map(|lba| (lba, fill)));
        if matches!(
            command,
            Command::Commit(_)
                | Command::Erase(..)
                | Command::Format(..)
                | Command::Write(.., true)
        ) {
            let (from, closed_sessions) = (rig.changes(), rig.metadata().closed_sessions());
            promises.push(Promise { from, sectors: written.clone(), closed_sessions });
        }
    }
    (promises, None)
}

/// The file as the commands before any crash leave it, what it holds, and the commands after.
fn prepare(medium: MediumKind, commands: &[Command]) -> (Vec<u8>, Promise, &[Command]) {
    let mut blank = io::Cursor::new(Vec::new());
    write_blank(medium, &mut blank).unwrap();
    let mut parts = commands.rsplit(|&command| command == Command::Crash);
    let (tested, earlier) = (parts.next().unwrap(), parts.next().unwrap_or_default());
    let mut rig = Rig::new(blank.into_inner(), None);
    let (mut promises, failure) = burn(&mut rig, earlier, &Promise::default());
    assert_eq!(failure, None, "{commands:?}");
    (rig.backing_file.file.lock().clone(), promises.pop().unwrap(), tested)
}

/// Of the changes since the last sync, any may have reached the disk, whole or in part.
#[test]
fn a_crash_at_any_write_or_sync_keeps_what_was_acknowledged() {
    for &(medium, commands) in BURNS {
        let (start, before, commands) = prepare(medium, commands);
        let mut rig = Rig::new(start.clone(), None);
        let (promises, failure) = burn(&mut rig, commands, &before);
        assert_eq!(failure, None, "{commands:?}");
        let log = rig.backing_file.log.lock().clone();
        let (mut durable, mut unsynced) = (start.clone(), Vec::new());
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
                promise.check(file, &format!("{commands:?} after {done} changes, fates {fates}"));
            }
        }
    }
}

#[test]
fn a_full_disk_at_any_write_or_sync_is_a_write_error_and_leaves_a_valid_disc() {
    for &(medium, commands) in BURNS {
        let (start, before, commands) = prepare(medium, commands);
        let mut unfailing = Rig::new(start.clone(), None);
        burn(&mut unfailing, commands, &before);
        let changes = unfailing.changes();
        let mut errors = 0;
        for fails_at in 0..changes {
            let mut rig = Rig::new(start.clone(), Some(fails_at));
            let (promises, failure) = burn(&mut rig, commands, &before);
            // Only the second copy of the metadata can fail unnoticed, as it is written again
            // later.
            assert!(failure.is_none_or(|code| code == (3, 0x0c, 0)), "{commands:?} {fails_at}");
            errors += usize::from(failure.is_some());
            let (what, promise) =
                (format!("{commands:?} {fails_at}"), &promises[promises.len() - 1]);
            promise.check(rig.backing_file.file.lock().clone(), &what);
            // A raw session that got no track has no lead-in either.
            let is_raw = commands.iter().any(|command| matches!(command, Command::Raw(..)));
            let mut refusal = SYNC.send(&mut rig, 0).err();
            // A disc that has lost acknowledged writes takes no more until it is reloaded.
            if rig.disc.recording().unwrap().losses() > 0 {
                assert_eq!(refusal, Some((3, 0x0c, 0)), "{what}");
                for operation in [Operation::OpenTray, Operation::CloseTray] {
                    rig.drive.operate(&operation, Time::ZERO).unwrap();
                }
                rig.run(&[0; 6], &[]).unwrap_err();
                refusal = SYNC.send(&mut rig, 0).err();
            }
            assert!(refusal.is_none_or(|code| is_raw && code == (3, 0x72, 1)), "{what}");
            promise.check(rig.backing_file.file.lock().clone(), &what);
        }
        assert!(errors > changes / 2, "{medium:?}");
    }
}
