//! Why an image cannot be opened, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

use crate::disc::DiscError;

/// A failure to open an image. Its message names the file, the cause and the way out.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {path:?} as a disc: {cause}")]
pub struct ImageError {
    path: PathBuf,
    cause: Cause,
}

impl ImageError {
    pub(super) fn new(path: &Path, cause: Cause) -> Self {
        Self { path: path.to_owned(), cause }
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("there is no such file; check the path")]
    Missing,
    #[error("permission denied; give this user read access to the file and its folders")]
    Forbidden,
    #[error("{0}; check the path and the storage that it is on")]
    Io(io::Error),
    #[error(
        "it is a directory; name an image in it, or make one with \
         `xorriso -as mkisofs -o disc.iso DIRECTORY`"
    )]
    Directory,
    #[error("it is a pipe, socket or character device, which cannot seek; save it to a file first")]
    NotSeekable,
    #[error("{0}; download or create the image again")]
    Disc(#[from] DiscError),
    #[error("it is {what}; {way_out}")]
    Foreign { what: &'static str, way_out: &'static str },
}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::Missing,
            io::ErrorKind::PermissionDenied => Self::Forbidden,
            _ => Self::Io(error),
        }
    }
}
