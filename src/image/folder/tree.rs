//! What a scan has found in a folder.

use std::ffi::OsString;
use std::path::PathBuf;

use super::fingerprint::Fingerprint;

/// The index of the folder itself among the directories.
pub(super) const ROOT: usize = 0;

/// The order of each list depends only on the names in the folder.
#[derive(Default)]
pub(super) struct Tree {
    pub(super) directories: Vec<Directory>,
    /// Hard links to one file share an element.
    pub(super) files: Vec<RegularFile>,
    pub(super) symlinks: Vec<Symlink>,
}

/// An index into one of the tree's lists.
#[derive(Clone, Copy)]
pub(super) enum Node {
    Directory(usize),
    File(usize),
    Symlink(usize),
}

pub(super) struct Entry {
    pub(super) name: OsString,
    pub(super) node: Node,
}

pub(super) struct Directory {
    /// It is absolute, and has no symbolic link in it.
    pub(super) path: PathBuf,
    /// The root is its own parent.
    pub(super) parent: usize,
    pub(super) modified: i64,
    pub(super) subdirectories: u32,
    pub(super) entries: Vec<Entry>,
}

#[derive(Debug)]
pub(super) struct RegularFile {
    pub(super) directory: usize,
    pub(super) name: OsString,
    pub(super) fingerprint: Fingerprint,
    pub(super) is_executable: bool,
    /// The number of its names within the folder.
    pub(super) links: u32,
}

pub(super) struct Symlink {
    pub(super) target: OsString,
    pub(super) modified: i64,
}

impl Tree {
    /// The modification time, in seconds since 1970.
    pub(super) fn modified(&self, node: Node) -> i64 {
        match node {
            Node::Directory(index) => self.directories[index].modified,
            Node::File(index) => self.files[index].fingerprint.modified.seconds,
            Node::Symlink(index) => self.symlinks[index].modified,
        }
    }

    /// The latest modification time of any file.
    pub(super) fn last_modified(&self) -> i64 {
        let times = self.files.iter().map(|file| file.fingerprint.modified.seconds);
        times.max().unwrap_or(self.directories[ROOT].modified)
    }

    /// A number from 1 that no other node has.
    pub(super) fn serial_number(&self, node: Node) -> u32 {
        let index = match node {
            Node::Directory(index) => index,
            Node::File(index) => self.directories.len() + index,
            Node::Symlink(index) => self.directories.len() + self.files.len() + index,
        };
        index as u32 + 1
    }

    /// A checksum of every name, link target, file size and file time. Saved states hold it, so it
    /// has to stay the same in every release.
    ///
    /// A copy of the folder on another host gives the same number. The times of directories are
    /// left out, because a socket or a temporary file changes them and moves nothing on the disc.
    pub(super) fn stamp(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        let mut add = |bytes: &[u8]| {
            hasher.update(&(bytes.len() as u64).to_le_bytes());
            hasher.update(bytes);
        };
        for directory in &self.directories {
            add(&(directory.entries.len() as u64).to_le_bytes());
            for Entry { name, node } in &directory.entries {
                add(name.as_encoded_bytes());
                add(&self.serial_number(*node).to_le_bytes());
            }
        }
        for RegularFile { fingerprint, is_executable, .. } in &self.files {
            add(&fingerprint.len.to_le_bytes());
            add(&fingerprint.modified.seconds.to_le_bytes());
            add(&fingerprint.modified.nanoseconds.to_le_bytes());
            add(&[u8::from(*is_executable)]);
        }
        self.symlinks.iter().for_each(|symlink| add(symlink.target.as_encoded_bytes()));
        hasher.finalize()
    }
}
