//! Tells whether a file is still the one that was scanned.

use std::fs::File;
use std::io;
use std::time::{Duration, SystemTime};

use rustix::fs::{AtFlags, FsWord, Statx, StatxFlags, StatxTimestamp, fstatfs, statx};

use crate::disc::Wait;

/// Linux takes file times from a clock that ticks at least every 10 ms.
const FINE_TICK: Duration = Duration::from_millis(20);
/// FAT has the coarsest times among the file systems that store no fraction of a second.
const COARSE_TICK: Duration = Duration::from_secs(2);

const MSDOS_SUPER_MAGIC: FsWord = 0x4d44;
const EXFAT_SUPER_MAGIC: FsWord = 0x2011_bab0;
const FUSE_SUPER_MAGIC: FsWord = 0x6573_5546;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Timestamp {
    pub(super) seconds: i64,
    pub(super) nanoseconds: u32,
}

impl From<StatxTimestamp> for Timestamp {
    fn from(time: StatxTimestamp) -> Self {
        Self { seconds: time.tv_sec, nanoseconds: time.tv_nsec }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint {
    device: (u32, u32),
    inode: u64,
    pub(super) len: u64,
    pub(super) modified: Timestamp,
    /// The ctime, which a program cannot set back. Removing or renaming the file changes it too.
    changed: Timestamp,
}

impl Fingerprint {
    pub(super) fn new(status: &Statx) -> Self {
        Self {
            device: (status.stx_dev_major, status.stx_dev_minor),
            inode: status.stx_ino,
            len: status.stx_size,
            modified: status.stx_mtime.into(),
            changed: status.stx_ctime.into(),
        }
    }

    /// With [`Wait::No`], a network file system answers from its cache.
    pub(super) fn matches(&self, file: &File, wait: Wait) -> io::Result<bool> {
        let sync = if wait == Wait::No { AtFlags::STATX_DONT_SYNC } else { AtFlags::empty() };
        let now =
            Self::new(&statx(file, c"", AtFlags::EMPTY_PATH | sync, StatxFlags::BASIC_STATS)?);
        if now == *self {
            return Ok(true);
        }
        let has_only_another_inode = Self { inode: self.inode, ..now } == *self;
        Ok(has_only_another_inode && wait == Wait::Yes && renumbers_inodes(file)?)
    }

    /// For how much longer a write could leave the file's times as they are.
    pub(super) fn time_to_next_tick(&self, now: SystemTime) -> Duration {
        let Timestamp { seconds, nanoseconds } = self.changed;
        let tick = if nanoseconds == 0 { COARSE_TICK } else { FINE_TICK };
        let changed = Duration::new(seconds.try_into().unwrap_or_default(), nanoseconds);
        let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        tick.saturating_sub(now.abs_diff(changed))
    }
}

/// Whether the file system may give a file a new inode number once it has left the kernel's cache.
fn renumbers_inodes(file: &File) -> io::Result<bool> {
    Ok([MSDOS_SUPER_MAGIC, EXFAT_SUPER_MAGIC, FUSE_SUPER_MAGIC].contains(&fstatfs(file)?.f_type))
}
