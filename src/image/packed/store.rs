//! Where unpacked files are kept. Whoever opens images supplies it.

use std::fmt::Debug;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::image::Files;

/// A key is any text that names one version of one file. Each error includes its remedy.
pub(crate) trait Store: Debug + Send + Sync {
    /// The folder that holds the store, if there is one.
    fn location(&self) -> Option<&Path>;

    /// The folder in it that the files lie in.
    fn unpacked_folder(&self) -> Option<PathBuf>;

    /// The most bytes that it holds.
    fn limit(&self) -> u64;

    /// Opens a file through `files`. It stays in the store for as long as it is open.
    fn open(&self, key: &str, files: &Files) -> Option<File>;

    fn create(&self) -> io::Result<Box<dyn Draft>>;
}

/// A file that is being written. It is removed if it is dropped before it is published.
pub(crate) trait Draft: Send {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Another descriptor of the file.
    fn reader(&self) -> io::Result<File>;

    fn publish(self: Box<Self>, key: &str) -> io::Result<()>;
}
