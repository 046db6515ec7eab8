//! The boot entries among a VM's UEFI variables (UEFI 2.10, 3.1).

mod store;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::disc::binary::le_u16;
use crate::disc::volume::Architecture;
use store::VariableStore;

type Guid = [u8; 16];

/// The description of the one entry that we add.
const OWN_DESCRIPTION: &str = "vhost-cdrom disc";
/// The optional data of the entries that edk2 makes for each device that it finds.
const AUTOMATIC: Guid = guid(0x8108ac4e, 0x9f11, 0x4d59, 0x850e_e21a522c59b2);

// EFI_LOAD_OPTION, 3.1.3.
const ACTIVE: u32 = 1;
const PATH_LEN: usize = 4;
const DESCRIPTION: usize = 6;

// The type and subtype of a device path's node, 10.3.
type NodeKind = [u8; 2];
const MAC_ADDRESS: NodeKind = [0x03, 0x0b];
const FILE_PATH: NodeKind = [0x04, 0x04];
const FIRMWARE_FILE: NodeKind = [0x04, 0x06];
const END: NodeKind = [0x7f, 0xff];
const NODE_HEADER_LEN: usize = 4;

struct Entry {
    description: String,
    nodes: Vec<NodeKind>,
    is_automatic: bool,
}

impl Entry {
    fn parse(option: &[u8]) -> Option<Self> {
        let rest = option.get(DESCRIPTION..)?;
        let description_len = 2 * (rest.chunks_exact(2).position(|unit| unit == [0, 0])? + 1);
        let (mut path, optional_data) =
            rest[description_len..].split_at_checked(le_u16(option, PATH_LEN).into())?;
        let mut nodes = Vec::new();
        while let &[kind, subtype, low, high, ..] = path {
            nodes.push([kind, subtype]);
            let len = usize::from(u16::from_le_bytes([low, high])).max(NODE_HEADER_LEN);
            path = path.get(len..).unwrap_or_default();
        }
        Some(Self { description: text_of(rest), nodes, is_automatic: optional_data == AUTOMATIC })
    }

    fn is_own(&self) -> bool {
        self.description == OWN_DESCRIPTION
    }

    /// Whether the entry boots a system. The firmware's shell, its menu and network cards do not.
    fn is_for_a_system(&self) -> bool {
        let is_network_card = self.is_automatic && self.nodes.contains(&MAC_ADDRESS);
        !is_network_card && !self.nodes.contains(&FIRMWARE_FILE)
    }
}

pub(super) struct BootEntries {
    store: VariableStore,
    /// By the number in the variable's name. An entry that cannot be read is `None`.
    entries: BTreeMap<u16, Option<Entry>>,
}

impl BootEntries {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let store = VariableStore::open(path)?;
        let entry = |(name, data): (&str, &[u8])| {
            let number = u16::from_str_radix(name.strip_prefix("Boot")?, 16).ok()?;
            (name == variable_name(number)).then(|| (number, Entry::parse(data)))
        };
        Ok(Self { entries: store.all().filter_map(entry).collect(), store })
    }

    /// Whether there is an entry that the firmware would not make again.
    pub(super) fn has_user_entries(&self) -> bool {
        let mut entries = self.entries.values().flatten();
        entries.any(|entry| entry.is_for_a_system() && !entry.is_automatic && !entry.is_own())
    }

    /// Makes the first disc that can boot do so at the next start. In `BootOrder`, the discs
    /// go behind the systems and disks, and no other entry moves. `products` names our drives.
    pub(super) fn boot_disc_next(
        &mut self,
        architecture: Architecture,
        products: &[&str],
    ) -> Result<()> {
        let entry = |number: &u16| self.entries.get(number).and_then(Option::as_ref);
        let own =
            self.entries.keys().copied().find(|number| entry(number).is_some_and(Entry::is_own));
        let order = self.store.get("BootOrder").unwrap_or_default();
        let order: Vec<u16> = order.chunks_exact(2).map(|number| le_u16(number, 0)).collect();
        let is_free = |number: &u16| !self.entries.contains_key(number) && !order.contains(number);
        let own = own.or((0..=u16::MAX).find(is_free)).context("no boot entry is free")?;

        let is_for_our_drive = |entry: &Entry| {
            entry.is_automatic && products.iter().any(|name| entry.description.contains(name))
        };
        let (drives, mut order): (Vec<u16>, Vec<u16>) = (order.into_iter())
            .filter(|&number| number != own)
            .partition(|number| entry(number).is_some_and(is_for_our_drive));
        let last =
            order.iter().rposition(|number| entry(number).is_some_and(Entry::is_for_a_system));
        let place = last.map_or(0, |last| last + 1);
        order.splice(place..place, [own].into_iter().chain(drives));

        self.store.set(&variable_name(own), &load_option(architecture)?)?;
        let order: Vec<u8> = order.into_iter().flat_map(u16::to_le_bytes).collect();
        self.store.set("BootOrder", &order)?;
        self.store.set("BootNext", &own.to_le_bytes())
    }
}

fn variable_name(number: u16) -> String {
    format!("Boot{number:04X}")
}

/// For a path that is only a file's name, firmware tries the removable media first (3.1.2).
fn load_option(architecture: Architecture) -> Result<Vec<u8>> {
    let loader = match architecture {
        Architecture::I386 => "IA32",
        Architecture::X86_64 => "X64",
        Architecture::Arm => "ARM",
        Architecture::Aarch64 => "AA64",
        Architecture::Riscv64 => "RISCV64",
        Architecture::Loongarch64 => "LOONGARCH64",
        other => bail!("QEMU has no UEFI firmware for {}", other.name()),
    };
    let node = |kind: NodeKind, data: &[u8]| {
        [&kind[..], &((NODE_HEADER_LEN + data.len()) as u16).to_le_bytes(), data].concat()
    };
    let file = ucs2(&format!("\\EFI\\BOOT\\BOOT{loader}.EFI"));
    let path = [node(FILE_PATH, &file), node(END, &[])].concat();
    let path_len = (path.len() as u16).to_le_bytes();
    Ok([&ACTIVE.to_le_bytes()[..], &path_len, &ucs2(OWN_DESCRIPTION), &path].concat())
}

/// Builds a GUID from the groups of its usual notation. `rest` joins the last two groups.
const fn guid(first: u32, second: u16, third: u16, rest: u64) -> Guid {
    let head = first as u128 | (second as u128) << 32 | (third as u128) << 48;
    (head | (rest.swap_bytes() as u128) << 64).to_le_bytes()
}

/// Encodes text as UCS-2, with a terminating zero.
fn ucs2(text: &str) -> Vec<u8> {
    text.encode_utf16().chain([0]).flat_map(u16::to_le_bytes).collect()
}

fn text_of(ucs2: &[u8]) -> String {
    let units = ucs2.chunks_exact(2).map(|unit| le_u16(unit, 0)).take_while(|&unit| unit != 0);
    String::from_utf16_lossy(&units.collect::<Vec<u16>>())
}
