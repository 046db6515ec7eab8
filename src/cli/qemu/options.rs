//! Reads the few things that matter here from a QEMU command line.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use serde_json::Value;

/// The `key=value` parts of an option's argument. A part with no `=` has an empty key.
type Properties = Vec<(String, String)>;

/// One option, and the word after it.
pub(super) struct Entry {
    /// The option's name, without its dashes.
    name: String,
    /// The index of the option among the command's words.
    position: usize,
    argument: String,
    properties: Properties,
}

impl Entry {
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn position(&self) -> usize {
        self.position
    }

    pub(super) fn argument(&self) -> &str {
        &self.argument
    }

    pub(super) fn value(&self, key: &str) -> Option<&str> {
        let found = self.properties.iter().rev().find(|(other, _)| other == key);
        found.map(|(_, value)| value.as_str())
    }

    /// The value of `key`, or else the first part if that has no key.
    pub(super) fn value_or_first(&self, key: &str) -> Option<&str> {
        let first = self.properties.first().filter(|(key, _)| key.is_empty());
        self.value(key).or(first.map(|(_, value)| value.as_str()))
    }

    pub(super) fn is_on(&self, key: &str) -> bool {
        matches!(self.value(key), Some("on" | "yes" | "true" | "y"))
            || self.properties.iter().any(|(other, value)| other.is_empty() && value == key)
    }

    /// The file of a `-drive` or `-blockdev`.
    pub(super) fn file(&self) -> Option<&str> {
        ["filename", "file.filename", "file"].iter().find_map(|key| self.value(key))
    }
}

pub(super) struct Options {
    /// The file name of QEMU's program.
    program: String,
    program_position: usize,
    entries: Vec<Entry>,
}

impl Options {
    /// The command may begin with a wrapper, such as `timeout 60` or `taskset -c 1`.
    pub(super) fn parse(command: &[OsString]) -> Self {
        let file_name = |word: &OsString| {
            Path::new(word).file_name().unwrap_or_default().to_string_lossy().into_owned()
        };
        let start = command.iter().position(|word| is_qemu(word)).unwrap_or(0);
        let entry = |(position, word): (usize, &OsString)| {
            let name = word.to_str()?.strip_prefix('-')?.trim_start_matches('-');
            let name = if name == "M" { "machine" } else { name }.to_owned();
            let argument = command.get(position + 1).map(|word| word.to_string_lossy());
            let properties = argument.as_deref().map(properties).unwrap_or_default();
            Some(Entry {
                name,
                position,
                argument: argument.unwrap_or_default().into(),
                properties,
            })
        };
        Self {
            program: command.get(start).map(file_name).unwrap_or_default(),
            program_position: start,
            entries: command.iter().enumerate().skip(start).filter_map(entry).collect(),
        }
    }

    pub(super) fn program(&self) -> &str {
        &self.program
    }

    /// The index of QEMU's program among the command's words.
    pub(super) fn program_position(&self) -> usize {
        self.program_position
    }

    pub(super) fn is_microvm(&self) -> bool {
        self.machine("type") == Some("microvm")
    }

    /// The VM comes from a migration or a snapshot.
    pub(super) fn is_resumed(&self) -> bool {
        self.has("incoming") || self.has("loadvm")
    }

    pub(super) fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Each use of an option.
    pub(super) fn named(&self, name: &str) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.name == name)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.named(name).next().is_some()
    }

    /// Whether any option sets this property, also as `-global driver.key` or `-set`.
    pub(super) fn has_key(&self, key: &str) -> bool {
        let sets = |(name, value): &(String, String)| {
            name.rsplit('.').next() == Some(key) || (name == "property" && value == key)
        };
        self.entries.iter().flat_map(|entry| &entry.properties).any(sets)
    }

    /// The property's value in each use of the option.
    pub(super) fn values(&self, name: &str, key: &str) -> impl Iterator<Item = &str> {
        self.named(name).filter_map(move |entry| entry.value(key))
    }

    pub(super) fn machine(&self, key: &str) -> Option<&str> {
        self.merged("machine", key, "type")
    }

    /// `-boot menu=on` alone sets no order.
    pub(super) fn has_boot_order(&self) -> bool {
        ["order", "once"].iter().any(|key| self.merged("boot", key, "order").is_some())
            || ["boot.order", "boot.once"].iter().any(|key| self.machine(key).is_some())
    }

    pub(super) fn has_flash(&self) -> bool {
        self.has("pflash")
            || self.values("drive", "if").any(|interface| interface == "pflash")
            || self.machine("pflash0").is_some()
    }

    pub(super) fn firmware_file(&self) -> Option<&str> {
        self.named("bios").last().map(Entry::argument).or(self.machine("firmware"))
    }

    pub(super) fn memory_size(&self) -> Option<&str> {
        self.merged("m", "size", "size").or(self.machine("memory.size"))
    }

    /// Whether the command defines this memory backend, and does not share it.
    pub(super) fn is_private_memory(&self, id: &str) -> bool {
        let is_private = |object: &Entry| match object.value("share") {
            Some(_) => !object.is_on("share"),
            None => !object.properties.iter().any(|(_, kind)| is_shared_by_default(kind)),
        };
        self.named("object").any(|object| object.value("id") == Some(id) && is_private(object))
    }

    /// A property of an option that QEMU merges when it is repeated. The last value wins. A bare
    /// first part sets `implied_key`.
    fn merged(&self, name: &str, key: &str, implied_key: &str) -> Option<&str> {
        let value = if key == implied_key { Entry::value_or_first } else { Entry::value };
        self.named(name).filter_map(|entry| value(entry, key)).last()
    }
}

pub(super) fn is_qemu(program: &OsStr) -> bool {
    let name = Path::new(program).file_name().unwrap_or_default().as_encoded_bytes();
    [&b"qemu-system-"[..], b"qemu-kvm"].iter().any(|start| name.starts_with(start))
}

fn is_shared_by_default(kind: &str) -> bool {
    matches!(kind, "memory-backend-memfd" | "memory-backend-shm")
}

/// An argument is JSON, or parts between commas, where two commas stand for one.
fn properties(argument: &str) -> Properties {
    if let Ok(Value::Object(object)) = serde_json::from_str(argument) {
        return object.into_iter().flat_map(|(key, value)| flattened(key, value)).collect();
    }
    // No argument can hold a NUL, so it can stand in for the escaped commas.
    let property = |part: &str| {
        let (key, value) = part.split_once('=').unwrap_or(("", part));
        (key.replace('_', "-"), value.replace('\0', ","))
    };
    argument.replace(",,", "\0").split(',').map(property).collect()
}

/// The members of a nested object get dotted keys, as in QEMU's other notation.
fn flattened(key: String, value: Value) -> Properties {
    match value {
        Value::Object(members) => (members.into_iter())
            .flat_map(|(inner, value)| flattened(format!("{key}.{inner}"), value))
            .collect(),
        Value::String(text) => vec![(key, text)],
        other => vec![(key, other.to_string())],
    }
}
