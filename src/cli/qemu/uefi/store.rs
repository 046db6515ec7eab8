//! The global variables in the flash file of edk2's firmware (its VariableFormat.h).

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Flock, FlockType, fcntl_getlk};

use super::{Guid, guid, ucs2};
use crate::cli::qemu::qcow2::Image;
use crate::disc::binary::{le_u16, le_u32};

const GLOBAL_VARIABLE: Guid = guid(0x8be4df61, 0x93ca, 0x11d2, 0xaa0d_00e098032b8c);
const AUTHENTICATED_STORE: Guid = guid(0xaaf32c78, 0x947b, 0x439a, 0xa180_2e144ec37792);
const PLAIN_STORE: Guid = guid(0xddcf3616, 0x3275, 0x4164, 0x98b6_fe85707ffe7d);

// The firmware volume's header, and the store's, which follows it.
const VOLUME_SIGNATURE: usize = 40;
const VOLUME_HEADER_LEN: usize = 48;
const STORE_SIZE: usize = 16;
const STORE_HEADER_LEN: usize = 28;
const HEAD_LEN: usize = 4096;
const MAX_STORE_LEN: usize = 16 << 20;

// A variable's header. Both forms end with the name's size, the data's size and the GUID.
const AUTHENTICATED_HEADER_LEN: usize = 60;
const PLAIN_HEADER_LEN: usize = 32;
const HEADER_TAIL_LEN: usize = 24;
const START_ID: [u8; 2] = [0xaa, 0x55];
const STATE: usize = 2;
const ALIGNMENT: usize = 4;

const ADDED: u8 = 0x3f;
/// Still valid, unless a newer copy has been added.
const BEING_DELETED: u8 = 0x3e;
const DELETED: u8 = 0x3c;
const ERASED: u8 = 0xff;
/// Non-volatile, and visible both before and after the boot.
const ATTRIBUTES: u32 = 7;

struct Variable {
    /// The offset of the variable's header in the file.
    offset: usize,
    data: Vec<u8>,
}

pub(super) struct VariableStore {
    path: PathBuf,
    header_len: usize,
    variables: BTreeMap<String, Variable>,
    /// The erased part at the end, where variables are added.
    free: std::ops::Range<usize>,
}

impl VariableStore {
    /// Fails for a file that is no variable store, as a new one may not be yet.
    pub(super) fn open(path: &Path) -> Result<Self> {
        ensure!(path.is_file(), "it is no regular file");
        let (file, mut bytes) = (Image::new(File::open(path)?), vec![0; HEAD_LEN]);
        file.read(0, &mut bytes)?;
        ensure!(bytes[VOLUME_SIGNATURE..].starts_with(b"_FVH"), "it is no firmware volume");
        let start = usize::from(le_u16(&bytes, VOLUME_HEADER_LEN));
        let header_len = match bytes.get(start..start + STORE_HEADER_LEN) {
            Some(header) if header.starts_with(&AUTHENTICATED_STORE) => AUTHENTICATED_HEADER_LEN,
            Some(header) if header.starts_with(&PLAIN_STORE) => PLAIN_HEADER_LEN,
            _ => bail!("it holds no variables"),
        };
        let end = start + le_u32(&bytes, start + STORE_SIZE) as usize;
        ensure!(end <= MAX_STORE_LEN, "it is too large");
        bytes.resize(end, 0);
        file.read(0, &mut bytes)?;

        let first = (start + STORE_HEADER_LEN).next_multiple_of(ALIGNMENT);
        let mut store =
            Self { path: path.into(), header_len, variables: BTreeMap::new(), free: first..end };
        while let Some(next) = store.take_variable(&bytes) {
            store.free.start = next;
        }
        if bytes.iter().skip(store.free.start).any(|&byte| byte != ERASED) {
            store.free.start = end;
        }
        Ok(store)
    }

    /// Reads the variable at the start of `free`, and gives the offset of the next.
    fn take_variable(&mut self, bytes: &[u8]) -> Option<usize> {
        let offset = self.free.start;
        let (header, rest) = bytes.get(offset..)?.split_at_checked(self.header_len)?;
        header.starts_with(&START_ID).then_some(())?;
        let tail = &header[self.header_len - HEADER_TAIL_LEN..];
        let (name, rest) = rest.split_at_checked(le_u32(tail, 0) as usize)?;
        let data = rest.get(..le_u32(tail, size_of::<u32>()) as usize)?;
        let text = super::text_of(name);
        let is_current = header[STATE] == ADDED
            || (header[STATE] == BEING_DELETED && !self.variables.contains_key(&text));
        if is_current && tail.ends_with(&GLOBAL_VARIABLE) {
            self.variables.insert(text, Variable { offset, data: data.into() });
        }
        Some((offset + self.header_len + name.len() + data.len()).next_multiple_of(ALIGNMENT))
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.variables.iter().map(|(name, variable)| (&**name, &*variable.data))
    }

    pub(super) fn get(&self, name: &str) -> Option<&[u8]> {
        self.variables.get(name).map(|variable| &*variable.data)
    }

    pub(super) fn set(&mut self, name: &str, data: &[u8]) -> Result<()> {
        if self.get(name) == Some(data) {
            return Ok(());
        }
        self.append(name, data).with_context(|| format!("cannot set {name} in {:?}", self.path))
    }

    /// Appends the variable in the firmware's order of writes, so that a crash leaves either the
    /// old value or the new.
    fn append(&mut self, name: &str, data: &[u8]) -> Result<()> {
        let encoded = ucs2(name);
        let mut record = [&START_ID[..], &[ADDED, 0], &ATTRIBUTES.to_le_bytes()].concat();
        record.resize(self.header_len - HEADER_TAIL_LEN, 0);
        record
            .extend([encoded.len(), data.len()].iter().flat_map(|&len| (len as u32).to_le_bytes()));
        record.extend([&GLOBAL_VARIABLE[..], &encoded, data].concat());
        ensure!(
            record.len() <= self.free.len(),
            "it is full; boot once, and the firmware makes room"
        );

        let image = Image::new(File::options().read(true).write(true).open(&self.path)?);
        let holder = fcntl_getlk(image.file(), &Flock::from(FlockType::WriteLock))?;
        ensure!(holder.is_none(), "a VM is using it");
        let old = self.variables.get(name).map(|old| (old.offset + STATE) as u64);
        let mark_old = |state: u8| old.map_or(Ok(()), |at| image.overwrite(at, &[state]));
        let offset = self.free.start;
        mark_old(BEING_DELETED)?;
        image.overwrite(offset as u64, &record)?;
        image.file().sync_data()?;
        mark_old(DELETED)?;
        self.free.start = (offset + record.len()).next_multiple_of(ALIGNMENT);
        self.variables.insert(name.into(), Variable { offset, data: data.into() });
        Ok(())
    }
}
