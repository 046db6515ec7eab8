//! Opens the files and directories of an image. Every parser opens them through here, so that a
//! sandboxed backend can use descriptors that a client has opened for it.

use std::ffi::{OsStr, OsString};
use std::fmt::Debug;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{Dir, Mode, OFlags};

/// A replacement for open(2).
pub(crate) trait OpenFile: Debug + Send + Sync {
    fn open(&self, path: &Path, flags: OFlags) -> io::Result<File>;
}

/// The default opens paths directly.
#[derive(Clone, Debug, Default)]
pub(crate) struct Files(Option<Arc<dyn OpenFile>>);

impl Files {
    #[cfg(feature = "backend")]
    pub(crate) fn through(opener: Arc<dyn OpenFile>) -> Self {
        Self(Some(opener))
    }

    /// The file's offset may be shared with other descriptors, so read it with pread(2).
    pub(crate) fn open(&self, path: &Path, flags: OFlags) -> io::Result<File> {
        match &self.0 {
            Some(opener) => opener.open(path, flags),
            None => Ok(rustix::fs::open(path, flags | OFlags::CLOEXEC, Mode::empty())?.into()),
        }
    }

    /// The names in a directory, in no fixed order.
    pub(super) fn list(
        &self,
        directory: &Path,
    ) -> io::Result<impl Iterator<Item = io::Result<OsString>> + use<>> {
        let mut entries = Dir::new(self.open(directory, OFlags::RDONLY | OFlags::DIRECTORY)?)?;
        entries.rewind();
        let names =
            entries.map(|entry| Ok(OsStr::from_bytes(entry?.file_name().to_bytes()).into()));
        Ok(names.filter(|name: &io::Result<OsString>| {
            !name.as_ref().is_ok_and(|name| name == "." || name == "..")
        }))
    }
}
