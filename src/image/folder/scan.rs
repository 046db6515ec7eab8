//! Walks a folder once, and follows no symbolic link in it.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io, thread};

use rustix::fs::{AtFlags, CWD, FileType, Mode, Statx, StatxFlags, statx};

use super::directory::MAX_FILE_LEN;
use super::fingerprint::Fingerprint;
use super::open_files::OPEN_FLAGS;
use super::tree::{Directory, Entry, Node, ROOT, RegularFile, Symlink, Tree};
use crate::disc::Wait;
use crate::image::Files;
use crate::image::error::{Cause, Locate, refuse};

/// This bounds the memory that a folder takes.
const MAX_ENTRIES: usize = 1_000_000;
/// A path table numbers the directories from 1, in 16 bits (ECMA-119 9.4.4).
const MAX_DIRECTORIES: usize = u16::MAX as usize;
/// Linux's PATH_MAX, less the closing NUL.
const MAX_PATH_LEN: usize = 4095;

struct Scanner<'a> {
    files: &'a Files,
    warn: &'a mut dyn FnMut(String),
    tree: Tree,
    entry_count: usize,
    /// The index of each file that has several names.
    hard_links: HashMap<Fingerprint, usize>,
}

/// `root` is absolute, and has no symbolic link in it.
pub(super) fn scan(
    root: PathBuf,
    files: &Files,
    warn: &mut dyn FnMut(String),
) -> Result<Tree, Cause> {
    let mut scanner =
        Scanner { files, warn, tree: Tree::default(), entry_count: 0, hard_links: HashMap::new() };
    scanner.add_directory(ROOT, &root, &status_of(&root)?)?;
    // Depth first, so that the files lie in the order in which a guest copies them.
    let mut unread = vec![ROOT];
    while let Some(index) = unread.pop() {
        let known = scanner.tree.directories.len();
        scanner.read_directory(index)?;
        unread.extend((known..scanner.tree.directories.len()).rev());
    }
    wait_for_next_tick(&scanner.tree.files);
    Ok(scanner.tree)
}

impl Scanner<'_> {
    fn read_directory(&mut self, index: usize) -> Result<(), Cause> {
        let directory = self.tree.directories[index].path.clone();
        let names = self.sorted_names(&directory).in_file(&directory)?;
        let mut entries = Vec::with_capacity(names.len());
        for name in names {
            let path = directory.join(&name);
            if let Some(node) = self.add(index, &name, &path).in_file(&path)? {
                entries.push(Entry { name, node });
            }
        }
        if directory.canonicalize().in_file(&directory)? != directory {
            refuse!("{directory:?} was replaced by a link while the folder was read; try again");
        }
        self.tree.directories[index].entries = entries;
        Ok(())
    }

    fn sorted_names(&mut self, directory: &Path) -> Result<Vec<OsString>, Cause> {
        let listing = self.files.list(directory)?.take(MAX_ENTRIES - self.entry_count + 1);
        let mut names = listing.collect::<io::Result<Vec<OsString>>>()?;
        self.entry_count += names.len();
        if self.entry_count > MAX_ENTRIES {
            refuse!("a folder's disc has at most {MAX_ENTRIES} entries; split the folder");
        }
        names.sort_unstable();
        Ok(names)
    }

    fn add(&mut self, parent: usize, name: &OsStr, path: &Path) -> Result<Option<Node>, Cause> {
        if path.as_os_str().len() > MAX_PATH_LEN {
            refuse!("its path is longer than {MAX_PATH_LEN} bytes; shorten it");
        }
        let status = status_of(path)?;
        Ok(Some(match FileType::from_raw_mode(status.stx_mode.into()) {
            FileType::Directory => {
                self.tree.directories[parent].subdirectories += 1;
                self.add_directory(parent, path, &status)?
            }
            FileType::RegularFile => self.add_file(parent, name, path, &status)?,
            FileType::Symlink => self.add_symlink(path, &status)?,
            _ => {
                (self.warn)(format!("{path:?} is a pipe, socket or device, and is left out"));
                return Ok(None);
            }
        }))
    }

    fn add_directory(&mut self, parent: usize, path: &Path, status: &Statx) -> Result<Node, Cause> {
        let index = self.tree.directories.len();
        if index == MAX_DIRECTORIES {
            refuse!("ISO 9660 holds at most {MAX_DIRECTORIES} directories; split the folder");
        }
        self.tree.directories.push(Directory {
            path: path.to_owned(),
            parent,
            modified: status.stx_mtime.tv_sec,
            subdirectories: 0,
            entries: Vec::new(),
        });
        Ok(Node::Directory(index))
    }

    fn add_file(
        &mut self,
        directory: usize,
        name: &OsStr,
        path: &Path,
        status: &Statx,
    ) -> Result<Node, Cause> {
        let fingerprint = Fingerprint::new(status);
        if fingerprint.len > MAX_FILE_LEN {
            refuse!("a file on the disc has at most {MAX_FILE_LEN} bytes; split it");
        }
        // Opening it now reports an unreadable file before a guest meets it.
        if !fingerprint.matches(&self.files.open(path, OPEN_FLAGS)?, Wait::Yes)? {
            refuse!("it changed while the folder was read; try again when nothing writes to it");
        }
        let next = self.tree.files.len();
        let index = match status.stx_nlink {
            0 | 1 => next,
            _ => *self.hard_links.entry(fingerprint).or_insert(next),
        };
        if index == next {
            let is_executable = Mode::from_raw_mode(status.stx_mode.into())
                .intersects(Mode::XUSR | Mode::XGRP | Mode::XOTH);
            let name = name.to_owned();
            let file = RegularFile { directory, name, fingerprint, is_executable, links: 0 };
            self.tree.files.push(file);
        }
        self.tree.files[index].links += 1;
        Ok(Node::File(index))
    }

    fn add_symlink(&mut self, path: &Path, status: &Statx) -> Result<Node, Cause> {
        let target = fs::read_link(path)?;
        let depth = path.iter().count() - self.tree.directories[ROOT].path.iter().count() - 1;
        if leads_out(&target, depth) {
            (self.warn)(format!(
                "{path:?} links to {target:?}, which is no place on the disc; if the guest needs \
                 that file, copy it into the folder"
            ));
        }
        let symlink = Symlink { target: target.into(), modified: status.stx_mtime.tv_sec };
        self.tree.symlinks.push(symlink);
        Ok(Node::Symlink(self.tree.symlinks.len() - 1))
    }
}

fn status_of(path: &Path) -> io::Result<Statx> {
    Ok(statx(CWD, path, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::BASIC_STATS)?)
}

/// Whether a link's text leaves the disc, from a directory that is `depth` below the root.
fn leads_out(target: &Path, depth: usize) -> bool {
    let step = |depth: usize, part: Component<'_>| match part {
        Component::Normal(_) => Some(depth + 1),
        Component::CurDir => Some(depth),
        Component::ParentDir => depth.checked_sub(1),
        Component::RootDir | Component::Prefix(_) => None,
    };
    target.components().try_fold(depth, step).is_none()
}

/// Two writes within one tick of the file system's clock give a file the same times. After this
/// wait, any write changes the file's fingerprint.
fn wait_for_next_tick(files: &[RegularFile]) {
    let now = SystemTime::now();
    let waits = files.iter().map(|file| file.fingerprint.time_to_next_tick(now));
    thread::sleep(waits.max().unwrap_or_default());
}
