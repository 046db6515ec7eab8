//! The files that the backend may use, enforced by Landlock.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use landlock::{
    ABI, Access, AccessFs, AccessNet, BitFlags, Ruleset, RulesetAttr, RulesetCreatedAttr,
    RulesetStatus, make_bitflags, path_beneath_rules,
};

use crate::remote::Lookup;
use crate::staged::folder_of;

/// An older kernel enforces the part that it knows.
const NEWEST_TRIED: ABI = ABI::V5;

const READ: BitFlags<AccessFs> = make_bitflags!(AccessFs::{ReadFile | ReadDir});
const CHANGE: BitFlags<AccessFs> = make_bitflags!(AccessFs::{ReadFile | WriteFile | Truncate});
const CREATE: BitFlags<AccessFs> =
    make_bitflags!(AccessFs::{ReadFile | ReadDir | WriteFile | Truncate | MakeReg | RemoveFile});
const LISTEN: BitFlags<AccessFs> = make_bitflags!(AccessFs::{MakeSock | RemoveFile});

/// The folders in `/` that are never written.
const SYSTEM: [&str; 12] =
    ["bin", "boot", "dev", "efi", "etc", "lib", "lib32", "lib64", "proc", "sbin", "sys", "usr"];
const OUTPUT_DEVICES: [&str; 6] =
    ["/dev/shm", "/dev/null", "/dev/full", "/dev/tty", "/dev/stdout", "/dev/stderr"];
/// What the C library reads to look up a host's name.
const RESOLVER_FILES: [&str; 5] =
    ["/etc/gai.conf", "/etc/host.conf", "/etc/hosts", "/etc/nsswitch.conf", "/etc/resolv.conf"];
/// Where network managers keep the files that they point `/etc/resolv.conf` to.
const RESOLVER_FOLDERS: [&str; 4] =
    ["/run/NetworkManager", "/run/connman", "/run/resolvconf", "/run/systemd/resolve"];

pub(in crate::cli) struct Grants {
    paths: Vec<(PathBuf, BitFlags<AccessFs>)>,
    /// Set if the backend has the network.
    lookup: Option<Lookup>,
}

impl Default for Grants {
    fn default() -> Self {
        Self { paths: vec![("/proc/self".into(), READ)], lookup: None }
    }
}

impl Grants {
    fn add(&mut self, path: &Path, access: BitFlags<AccessFs>) {
        self.paths.push((path.to_owned(), access));
    }

    pub(in crate::cli) fn read_folder(&mut self, folder: &Path) {
        self.add(folder, READ);
    }

    pub(in crate::cli) fn read_file(&mut self, path: &Path) {
        self.add(path, AccessFs::ReadFile.into());
    }

    /// A sheet names files beside it, and a playlist may name recordable discs.
    pub(in crate::cli) fn open_image(&mut self, path: &Path) {
        if path.is_dir() {
            return self.add(path, READ);
        }
        let is_playlist = crate::image::has_playlist_name(path);
        self.add(folder_of(path), if is_playlist { READ | CHANGE } else { READ });
        let is_ours = crate::image::is_recorded_disc(path);
        self.add(path, if is_ours { CHANGE } else { READ });
    }

    pub(in crate::cli) fn write_file(&mut self, path: &Path) {
        match fs::metadata(path) {
            Ok(old) if !old.is_file() => self.add(path, CHANGE),
            _ => self.add(folder_of(&path.canonicalize().unwrap_or(path.into())), CREATE),
        }
    }

    pub(in crate::cli) fn listen_at(&mut self, path: &Path) {
        self.add(folder_of(path), LISTEN);
    }

    /// For a temporary folder that goes away at the end.
    pub(in crate::cli) fn remove_folder(&mut self, folder: &Path) {
        self.add(folder, READ | LISTEN);
        self.add(folder_of(folder), AccessFs::RemoveDir.into());
    }

    /// Connections go out, and none come in.
    pub(in crate::cli) fn use_network(&mut self, cache: &Path, lookup: &Lookup) {
        self.lookup = Some(lookup.clone());
        self.use_folder(cache);
    }

    pub(super) fn has_network(&self) -> bool {
        self.lookup.is_some()
    }

    pub(in crate::cli) fn use_folder(&mut self, folder: &Path) {
        self.add(folder, CREATE);
    }

    pub(super) fn use_all_but_system(&mut self) {
        self.add(Path::new("/"), READ);
        let entries = fs::read_dir("/").into_iter().flatten().flatten();
        let is_system = |name: &std::ffi::OsStr| SYSTEM.iter().any(|own| name == *own);
        let folders = entries.filter_map(|entry| entry.path().canonicalize().ok());
        for folder in
            folders.filter(|folder| folder.iter().nth(1).is_some_and(|top| !is_system(top)))
        {
            self.use_folder(&folder);
        }
        OUTPUT_DEVICES.iter().for_each(|device| self.use_folder(Path::new(device)));
    }

    /// Says whether the kernel has Landlock.
    pub(super) fn enforce(&self) -> Result<bool> {
        if let Some(lookup) = &self.lookup {
            lookup.isolate(confine_lookups)?;
        }
        restrict_thread(&self.paths, self.has_network())
    }
}

/// A rule holds for an inode, and a change of network replaces `resolv.conf` with a new one. So
/// lookups need its whole folder, which no other thread gets.
fn confine_lookups() -> Result<()> {
    let folders = RESOLVER_FILES.map(Path::new).into_iter().flat_map(|file| {
        // A link may dangle until the network is up.
        let target = file.canonicalize().or_else(|_| file.read_link()).unwrap_or(file.into());
        [folder_of(file).to_owned(), folder_of(file).join(folder_of(&target))]
    });
    let folders = folders.chain(RESOLVER_FOLDERS.map(PathBuf::from));
    let paths = Vec::from_iter(folders.map(|folder| (folder, AccessFs::ReadFile.into())));
    restrict_thread(&paths, true).map(drop)
}

fn restrict_thread(paths: &[(PathBuf, BitFlags<AccessFs>)], has_network: bool) -> Result<bool> {
    let denied = match has_network {
        true => AccessNet::BindTcp.into(),
        false => AccessNet::from_all(NEWEST_TRIED),
    };
    let mut ruleset = Ruleset::default()
        .handle_access(AccessFs::from_all(NEWEST_TRIED))?
        .handle_access(denied)?
        .create()?;
    // A pipe has no place in the file system, and needs no rule.
    for (path, access) in paths.iter().filter(|(path, _)| path.canonicalize().is_ok()) {
        ruleset = ruleset.add_rules(path_beneath_rules([path], *access))?;
    }
    Ok(ruleset.restrict_self()?.ruleset != RulesetStatus::NotEnforced)
}
