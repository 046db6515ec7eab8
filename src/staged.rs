//! An output file that gets its name only when it is complete, so that even a kill leaves nothing
//! behind.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat};
use tempfile::{NamedTempFile, TempPath};

const BUFFER_LEN: usize = 1 << 20;
/// The mode of a new file, before the umask is applied.
const MODE: u32 = 0o666;

pub(crate) struct Staged {
    pub(crate) file: BufWriter<File>,
    path: PathBuf,
    may_replace: bool,
    /// The file's temporary name, on a file system that does not support `O_TMPFILE`.
    temp_path: Option<TempPath>,
}

impl Staged {
    pub(crate) fn new(path: &Path, may_replace: bool) -> Result<Self> {
        let is_input = fs::metadata(path).is_ok_and(|old| is_open_here(&old));
        ensure!(!is_input, "{path:?} is one of the files that are being read; choose another name");
        Self::with_mode(path, may_replace, MODE)
    }

    /// Stages a replacement for a file that this process may have open to lock it. The new file
    /// gets no more permissions than the old one.
    pub(crate) fn in_place_of(path: &Path) -> Result<Self> {
        Self::with_mode(path, true, fs::metadata(path).map_or(MODE, |old| old.mode() & MODE))
    }

    fn with_mode(path: &Path, may_replace: bool, mode: u32) -> Result<Self> {
        let old = fs::symlink_metadata(path).ok();
        ensure!(
            old.is_none() || may_replace,
            "{path:?} exists; choose another name, or use --force"
        );
        ensure!(
            old.is_none_or(|old| !old.is_dir()),
            "{path:?} is a directory; choose another name"
        );
        ensure!(
            !crate::image::is_recorded_disc(path),
            "{path:?} is a recordable disc; choose another name"
        );
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let (file, temp_path) = match rustix::fs::open(
            folder_of(path),
            flags,
            Mode::from_raw_mode(mode),
        ) {
            Ok(fd) => (fd.into(), None),
            Err(_) => {
                let file = temp_file_builder()
                    .permissions(Permissions::from_mode(mode))
                    .tempfile_in(folder_of(path));
                let (file, name) =
                        file.map_err(|error| anyhow!("{}; its folder must exist and be writable, and inside any --sandbox-folder", error.kind()))?.into_parts();
                (file, Some(name))
            }
        };
        let file = BufWriter::with_capacity(BUFFER_LEN, file);
        Ok(Self { file, path: path.to_owned(), may_replace, temp_path })
    }

    fn sync(&mut self) -> io::Result<()> {
        io::Write::flush(&mut self.file)?;
        self.file.get_ref().sync_all()
    }

    fn link_into_place(self) -> io::Result<()> {
        let nameless = format!("/proc/self/fd/{}", self.file.get_ref().as_raw_fd());
        let link = |name: &Path| Ok(linkat(CWD, &nameless, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
        let temporary = match self.temp_path {
            Some(name) => name,
            None => temp_file_builder()
                .make_in(folder_of(&self.path), link)
                .map(NamedTempFile::into_temp_path)?,
        };
        let named = if self.may_replace {
            temporary.persist(&self.path)
        } else {
            temporary.persist_noclobber(&self.path)
        };
        named.map_err(|failure| failure.error)?;
        File::open(folder_of(&self.path))?.sync_all()
    }
}

/// Names the files in order, once all of them are on the disk.
pub(crate) fn publish(mut files: Vec<Staged>) -> Result<()> {
    files.iter_mut().try_for_each(Staged::sync)?;
    Ok(files.into_iter().try_for_each(Staged::link_into_place)?)
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn temp_file_builder() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".vhost-cdrom-");
    builder
}

/// Whether this process has the file open, as it has every file of an image.
pub(crate) fn is_open_here(file: &fs::Metadata) -> bool {
    let mut descriptors = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let is_same = |other: fs::Metadata| (other.dev(), other.ino()) == (file.dev(), file.ino());
    descriptors.any(|fd| fs::metadata(fd.path()).is_ok_and(is_same))
}
