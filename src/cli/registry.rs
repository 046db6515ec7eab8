//! The folder in which a user's backends have their default control sockets, each under its name.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::{env, io};

use anyhow::{Context, Result, ensure};
use rustix::process::geteuid;

use super::socket::{self, Access, SocketFile};
use crate::image::link::shown_path;

/// The path of a socket has at most 107 bytes.
const MAX_NAME_LEN: usize = 48;
/// Leaves room for a number.
const MAX_DEFAULT_NAME_LEN: usize = 40;
const FALLBACK_NAME: &str = "vm";

/// A backend's name, which it holds for as long as it listens.
pub(super) struct Registration {
    listener: UnixListener,
    file: SocketFile,
}

impl Registration {
    pub(super) fn exactly(name: &str) -> Result<Self> {
        Self::first_free([name.to_owned()].into_iter())?.with_context(|| {
            format!("a backend named {name:?} runs already; choose another --name, or end it with `vhost-cdrom ctl --name {name} quit`")
        })
    }

    /// Registers the file's name without its extension. A number is appended if that name is taken.
    pub(super) fn named_after(file: Option<&Path>) -> Result<Self> {
        let shown = file.map(shown_path).unwrap_or_default();
        let stem = shown.file_stem().unwrap_or_default().to_string_lossy();
        let stem = stem.trim_start_matches(|c: char| !c.is_ascii_alphanumeric());
        let stem: String = stem
            .replace(|c| !is_name_character(c), "-")
            .chars()
            .take(MAX_DEFAULT_NAME_LEN)
            .collect();
        let stem = if stem.is_empty() { FALLBACK_NAME.into() } else { stem };
        let numbered = (2..u16::MAX).map(|number| format!("{stem}-{number}"));
        Self::first_free([stem.clone()].into_iter().chain(numbered))?.context("no name is free")
    }

    fn first_free(mut names: impl Iterator<Item = String>) -> Result<Option<Self>> {
        let folder = folder();
        match DirBuilder::new().mode(0o700).create(&folder) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
                return Err(error).with_context(|| {
                    format!("cannot make {folder:?}; set XDG_RUNTIME_DIR to a folder of your own")
                });
            }
            _ => check_is_private(&folder)?,
        }
        // Two backends that start together must not take the same name.
        let lock = File::open(&folder)?;
        lock.lock()?;
        // A sandboxed or killed backend cannot remove its socket.
        sockets_in(&folder).filter(|path| socket::is_stale(path)).for_each(|path| {
            _ = fs::remove_file(path);
        });
        let free = names.find(|name| folder.join(name).symlink_metadata().is_err());
        let bind = |name: String| SocketFile::bind(&folder.join(name), Access::OwnerOnly);
        let bound = free.map(bind).transpose()?;
        Ok(bound.map(|(listener, file)| Self { listener, file: file.removed_if_permitted() }))
    }

    pub(super) fn path(&self) -> &Path {
        self.file.path()
    }

    pub(super) fn listener(&self) -> io::Result<UnixListener> {
        self.listener.try_clone()
    }
}

/// Parses the value of `--name`.
pub(super) fn parse_name(text: &str) -> Result<String> {
    ensure!(
        text.starts_with(|first: char| first.is_ascii_alphanumeric())
            && text.chars().all(is_name_character)
            && text.len() <= MAX_NAME_LEN,
        "a name is a letter or digit and then letters, digits, '-', '.' or '_', up to {MAX_NAME_LEN}"
    );
    Ok(text.to_owned())
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || "-._".contains(character)
}

/// The name and socket of each backend that runs, sorted by name.
pub(super) fn running() -> Result<Vec<(String, PathBuf)>> {
    let folder = folder();
    if folder.symlink_metadata().is_ok() {
        check_is_private(&folder)?;
    }
    let named = |path: PathBuf| Some((parse_name(path.file_name()?.to_str()?).ok()?, path));
    let live = sockets_in(&folder).filter(|path| socket::is_listening(path));
    let mut backends: Vec<_> = live.filter_map(named).collect();
    backends.sort();
    Ok(backends)
}

fn sockets_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// The directory is not under TMPDIR, which may differ between the shells of one user. After `su`,
/// the runtime folder may be another user's.
fn folder() -> PathBuf {
    let user = geteuid().as_raw();
    let is_own = |folder: &PathBuf| folder.metadata().is_ok_and(|data| data.uid() == user);
    match env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|own| own.is_absolute()) {
        Some(runtime) if is_own(&runtime) => runtime.join(env!("CARGO_PKG_NAME")),
        _ => format!("/tmp/{}-{user}", env!("CARGO_PKG_NAME")).into(),
    }
}

fn check_is_private(folder: &Path) -> Result<()> {
    const GROUP_AND_OTHERS: u32 = 0o077;

    let data = folder.symlink_metadata()?;
    ensure!(
        data.is_dir() && data.uid() == geteuid().as_raw() && data.mode() & GROUP_AND_OTHERS == 0,
        "{folder:?} is not a folder that only you can enter; remove it, or set XDG_RUNTIME_DIR to a folder of your own"
    );
    Ok(())
}
