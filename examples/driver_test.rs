//! Tests a driver against the drive, in one process and with no VM.
//!
//! The driver here is one function. Yours would be given `Rig` in place of its hardware.

use std::error::Error;
use std::time::Duration;

use vhost_cdrom::disc::Disc;
use vhost_cdrom::drive::fault::{Depth, Effect, Rule};
use vhost_cdrom::drive::{Completion, Drive, DriveConfig, Outcome, Request, TaskId, Time, Timing};
use vhost_cdrom::scsi::Status;

const SECTOR_LEN: usize = 2048;
const TIMEOUT: Duration = Duration::from_secs(30);

/// A drive, and a clock that moves only while the driver waits.
struct Rig {
    drive: Drive,
    now: Time,
}

impl Rig {
    fn sleep(&mut self, duration: Duration) {
        self.now = self.now + duration;
        self.drive.advance(self.now);
    }

    /// `None` if the command timed out, and was aborted.
    fn execute(&mut self, cdb: &[u8], data: &mut [u8]) -> Option<Completion> {
        let (task, deadline) = (TaskId(0), self.now + TIMEOUT);
        let mut response = match self.drive.submit(Request::new(task, cdb), self.now) {
            Outcome::Ready(response) => Some(response),
            Outcome::Pending => None,
        };
        while response.is_none() && self.now < deadline {
            self.now = self.drive.next_wake().map_or(deadline, |wake| wake.min(deadline));
            self.drive.advance(self.now);
            response = self.drive.take_finished().map(|(_, response)| response);
        }
        let response = response.or_else(|| self.drive.abort(task))?;
        Some(self.drive.deliver(response, data))
    }
}

/// The driver under test. It retries all but a medium error.
fn read_sector(rig: &mut Rig, lba: u32) -> Result<[u8; SECTOR_LEN], &'static str> {
    const MEDIUM_ERROR: u8 = 3;
    const ATTEMPTS: usize = 10;

    let cdb = [&[0x28, 0][..], &lba.to_be_bytes(), &[0, 0, 1, 0]].concat();
    let mut sector = [0; SECTOR_LEN];
    for _ in 0..ATTEMPTS {
        match rig.execute(&cdb, &mut sector) {
            Some(done) if done.status == Status::Good => return Ok(sector),
            Some(done) if done.sense.is_some_and(|sense| sense.code().0 == MEDIUM_ERROR) => {
                return Err("bad sector");
            }
            _ => rig.sleep(Duration::from_secs(1)),
        }
    }
    Err("the drive does not answer")
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut config = DriveConfig::default();
    config.timing = Timing::MECHANICAL;
    let disc = Disc::from_user_data(vec![0x5a; 100 * SECTOR_LEN])?;
    let mut rig = Rig { drive: Drive::new(config, Some(disc)), now: Time::ZERO };
    assert_eq!(read_sector(&mut rig, 0), Ok([0x5a; SECTOR_LEN]), "it waits for the spin-up");

    let mut hang = Rule::new(Effect::Hang);
    hang.count = Some(1);
    rig.drive.add_fault(hang, rig.now)?;
    assert!(read_sector(&mut rig, 1).is_ok(), "it recovers from a hang");

    let mut scratch = Rule::new(Effect::Scratch(Depth::Unreadable));
    scratch.sectors = Some(50..=59);
    rig.drive.add_fault(scratch, rig.now)?;
    assert_eq!(read_sector(&mut rig, 55), Err("bad sector"));
    let fired: Vec<u64> = rig.drive.faults().iter().map(|fault| fault.fired).collect();
    assert_eq!(fired, [1, 1], "it does not retry a bad sector");

    println!("the driver passed, in {:.0?} of the drive's time", rig.now.since_power_on());
    Ok(())
}
