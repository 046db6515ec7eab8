//! Files that a client opens for a sandboxed backend, and passes over the control socket.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, IoSliceMut, Read};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::fs::{OFlags, fcntl_getfl};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, recvmsg};

use crate::image::{Files, OpenFile};

/// The most descriptors that Linux carries in one message.
pub(super) const MAX_PER_MESSAGE: usize = 253;
/// This many descriptors stay free for the VMM's queues and for clients.
const RESERVE: u64 = 512;

/// A file's device and inode, and whether it is open for writing.
type Key = (u64, u64, bool);

/// A path is matched to a descriptor by its device and inode, as the sandbox does not restrict
/// stat(2).
#[derive(Debug, Default)]
pub(super) struct PassedFiles(HashMap<Key, File>);

impl PassedFiles {
    fn key(path: &Path, flags: OFlags) -> io::Result<Key> {
        let follows = !flags.contains(OFlags::NOFOLLOW);
        let data = if follows { fs::metadata(path) } else { fs::symlink_metadata(path) }?;
        Ok((data.dev(), data.ino(), is_for_writing(flags)))
    }

    pub(super) fn take_writable(mut self, path: &Path) -> Option<File> {
        self.0.remove(&Self::key(path, OFlags::RDWR).ok()?)
    }

    pub(super) fn into_files(self) -> Files {
        if self.0.is_empty() { Files::default() } else { Files::through(Arc::new(self)) }
    }
}

fn is_for_writing(flags: OFlags) -> bool {
    flags.intersects(OFlags::WRONLY | OFlags::RDWR)
}

impl OpenFile for PassedFiles {
    fn open(&self, path: &Path, flags: OFlags) -> io::Result<File> {
        match self.0.get(&Self::key(path, flags)?) {
            Some(file) => file.try_clone(),
            None => Files::default().open(path, flags),
        }
    }
}

/// Gathers the descriptors that arrive with one client's requests.
pub(super) struct Collector {
    /// The process's limit on descriptors, or `None` if it takes none from clients.
    limit: Option<u64>,
    /// `None` once a descriptor has been dropped because there were too many.
    files: Mutex<Option<PassedFiles>>,
}

impl Collector {
    pub(super) fn new(limit: Option<u64>) -> Self {
        Self { limit, files: Mutex::new(Some(PassedFiles::default())) }
    }

    /// Fails if a descriptor has been dropped since the last [`Self::take`].
    pub(super) fn check(&self) -> Result<(), String> {
        match self.limit {
            None => Err("This backend opens files itself, and takes no descriptors".into()),
            Some(limit) if self.files.lock().is_none() => Err(format!(
                "The backend cannot hold this many files open, as its limit is {limit} for all its \
                 discs; eject a folder's disc first, start it with --sandbox-folder FOLDER, or insert an ISO from `vhost-cdrom export`"
            )),
            Some(_) => Ok(()),
        }
    }

    /// Takes the files that have been collected. They are valid for one command.
    pub(super) fn take(&self) -> PassedFiles {
        self.files.lock().replace(PassedFiles::default()).unwrap_or_default()
    }

    /// Reads the client's requests, and keeps the descriptors that come with them.
    pub(super) fn reader<'a>(&'a self, stream: &'a UnixStream) -> impl Read + 'a {
        Receiver { collector: self, stream }
    }

    fn add(&self, fd: OwnedFd) -> io::Result<()> {
        let mut files = self.files.lock();
        // A new descriptor gets the lowest number that is free.
        let number = u64::from(fd.as_raw_fd().cast_unsigned());
        if self.limit.is_none_or(|limit| number + RESERVE.min(limit / 2) >= limit) {
            *files = None;
        }
        let Some(files) = &mut *files else { return Ok(()) };
        let file = File::from(fd);
        let data = file.metadata()?;
        files.0.insert((data.dev(), data.ino(), is_for_writing(fcntl_getfl(&file)?)), file);
        Ok(())
    }
}

struct Receiver<'a> {
    collector: &'a Collector,
    stream: &'a UnixStream,
}

impl Read for Receiver<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_PER_MESSAGE))];
        let mut ancillary = RecvAncillaryBuffer::new(&mut space);
        let slices = &mut [IoSliceMut::new(bytes)];
        let received = recvmsg(self.stream, slices, &mut ancillary, RecvFlags::CMSG_CLOEXEC)?;
        if received.flags.contains(ReturnFlags::CTRUNC) {
            *self.collector.files.lock() = None;
        }
        for message in ancillary.drain() {
            if let RecvAncillaryMessage::ScmRights(mut fds) = message {
                fds.try_for_each(|fd| self.collector.add(fd))?;
            }
        }
        Ok(received.bytes)
    }
}
