//! Why an image cannot be opened, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

use super::link::{shown_if_mistyped, shown_path};
use crate::disc::dvd::LeadInError;
use crate::disc::{DiscError, LayoutError};

/// A failure to open an image. Its message names the file, the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {path:?} as a disc: {cause}")]
pub struct ImageError {
    path: PathBuf,
    cause: Cause,
}

impl ImageError {
    pub(super) fn new(path: &Path, cause: Cause) -> Self {
        let is_mistyped = matches!(cause, Cause::Missing) && shown_if_mistyped(path).is_some();
        Self { path: shown_path(path), cause: if is_mistyped { Cause::MistypedUrl } else { cause } }
    }

    /// The image, or a file that it names, is not there.
    #[cfg(feature = "backend")]
    pub(crate) fn is_missing(&self) -> bool {
        self.cause.is_missing()
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("there is no such file; check the path")]
    Missing,
    #[error(
        "it is no file, and no URL; write a URL like https://host/disc.iso, with nothing around it"
    )]
    MistypedUrl,
    #[error(
        "permission denied; give this user read access to the file and its folders, and start a backend with its folder as --sandbox-folder, as by default a backend can open only what `ctl` passes to it"
    )]
    Forbidden,
    #[error("{0}; check the path and the storage that it is on")]
    Io(io::Error),
    #[error("it is a directory; name a file in it")]
    Directory,
    #[error("it is a pipe, socket or character device, which cannot seek; save it to a file first")]
    NotSeekable,
    #[error("{0}; download or create the image again")]
    Disc(#[from] DiscError),
    #[error("it is {what}; {advice}")]
    NotAnImage { what: &'static str, advice: &'static str },
    #[error("it lists {0} discs; name one of them, or serve the list as a changer")]
    SeveralDiscs(usize),
    #[error("{0}; correct the image, or make it again")]
    Layout(#[from] LayoutError),
    #[error("{0}")]
    LeadIn(#[from] LeadInError),
    #[error("it is damaged: {0}; download or create the image again")]
    Damaged(String),
    /// The message includes its own remedy.
    #[error("{0}")]
    Invalid(String),
    #[error("there is no file {0:?} beside it; put the file there, or correct the name")]
    NamedFileMissing(String),
    #[error("line {0}: {1}")]
    OnLine(usize, Box<Cause>),
    #[error("{0:?}: {1}")]
    InFile(PathBuf, Box<Cause>),
}

impl Cause {
    pub(super) fn damaged(what: impl ToString) -> Self {
        Self::Damaged(what.to_string())
    }

    #[cfg(feature = "backend")]
    fn is_missing(&self) -> bool {
        match self {
            Self::Missing | Self::NamedFileMissing(_) => true,
            Self::OnLine(_, cause) | Self::InFile(_, cause) => cause.is_missing(),
            _ => false,
        }
    }

    /// Whether decoding the sheet with another encoding might find the file.
    pub(super) fn may_be_misread_name(&self) -> bool {
        match self {
            Self::NamedFileMissing(name) => !name.is_ascii(),
            Self::OnLine(_, cause) => cause.may_be_misread_name(),
            _ => false,
        }
    }
}

/// Says where an error arose.
pub(super) trait Locate<T> {
    fn on_line(self, line: usize) -> Result<T, Cause>;
    fn in_file(self, path: &Path) -> Result<T, Cause>;
}

impl<T, E: Into<Cause>> Locate<T> for Result<T, E> {
    fn on_line(self, line: usize) -> Result<T, Cause> {
        self.map_err(|error| match error.into() {
            located @ Cause::OnLine(..) => located,
            cause => Cause::OnLine(line, Box::new(cause)),
        })
    }

    fn in_file(self, path: &Path) -> Result<T, Cause> {
        self.map_err(|error| Cause::InFile(path.to_owned(), Box::new(error.into())))
    }
}

/// Returns [`Cause::Invalid`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::image::error::Cause::Invalid(format!($($message)*)))
    };
}
pub(super) use refuse;

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::Missing,
            io::ErrorKind::PermissionDenied => Self::Forbidden,
            // This crate made the error, and its message includes a remedy.
            io::ErrorKind::Other => Self::Invalid(error.to_string()),
            _ => Self::Io(error),
        }
    }
}
