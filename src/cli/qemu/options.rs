//! Reads the few things that matter here from a QEMU command line.

use std::ffi::OsString;
use std::path::Path;

use serde_json::Value;

/// The `key=value` parts of an option's argument. A part with no `=` has an empty key.
type Properties = Vec<(String, String)>;

pub(super) struct Options {
    /// The file name of QEMU's program.
    program: String,
    /// Each option without its dashes, and the word after it.
    options: Vec<(String, Properties)>,
}

impl Options {
    /// The command may begin with a wrapper, such as `timeout 60` or `taskset -c 1`.
    pub(super) fn parse(command: &[OsString]) -> Self {
        let file_name = |word: &OsString| {
            Path::new(word).file_name().unwrap_or_default().to_string_lossy().into_owned()
        };
        let is_qemu = |word: &OsString| {
            ["qemu-system-", "qemu-kvm"].iter().any(|name| file_name(word).starts_with(name))
        };
        let command = &command[command.iter().position(is_qemu).unwrap_or(0)..];
        let option = |(index, word): (usize, &OsString)| {
            let name = word.to_str()?.strip_prefix('-')?.trim_start_matches('-');
            let name = if name == "M" { "machine" } else { name };
            let argument = command.get(index + 1).map(|word| properties(&word.to_string_lossy()));
            Some((name.to_owned(), argument.unwrap_or_default()))
        };
        Self {
            program: command.first().map(file_name).unwrap_or_default(),
            options: command.iter().enumerate().filter_map(option).collect(),
        }
    }

    pub(super) fn program(&self) -> &str {
        &self.program
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.arguments(name).next().is_some()
    }

    /// Whether any option sets this property.
    pub(super) fn has_key(&self, key: &str) -> bool {
        self.options.iter().any(|(_, properties)| value_of(properties, key).is_some())
    }

    /// The property's value in each use of the option.
    pub(super) fn values(&self, name: &str, key: &str) -> impl Iterator<Item = &str> {
        self.arguments(name).filter_map(move |properties| value_of(properties, key))
    }

    pub(super) fn machine(&self, key: &str) -> Option<&str> {
        self.merged("machine", key, "type")
    }

    /// `-boot menu=on` alone sets no order.
    pub(super) fn has_boot_order(&self) -> bool {
        ["order", "once"].iter().any(|key| self.merged("boot", key, "order").is_some())
    }

    pub(super) fn memory_size(&self) -> Option<&str> {
        self.merged("m", "size", "size").or(self.machine("memory.size"))
    }

    /// Whether the command defines this memory backend, and does not share it.
    pub(super) fn is_private_memory(&self, id: &str) -> bool {
        let is_private = |object: &Properties| match value_of(object, "share") {
            Some(share) => !matches!(share, "on" | "yes" | "true" | "y"),
            None => !object.iter().any(|(_, kind)| is_shared_by_default(kind)),
        };
        self.arguments("object").any(|o| value_of(o, "id") == Some(id) && is_private(o))
    }

    /// For options whose uses add up, the last one winning. A bare first part sets `implied_key`.
    fn merged(&self, name: &str, key: &str, implied_key: &str) -> Option<&str> {
        let implied = |properties: &'_ Properties| {
            key == implied_key && properties.first().is_some_and(|(first, _)| first.is_empty())
        };
        let values = self.arguments(name).filter_map(|properties| {
            value_of(properties, key).or_else(|| implied(properties).then(|| &*properties[0].1))
        });
        values.last()
    }

    fn arguments(&self, name: &str) -> impl Iterator<Item = &Properties> {
        self.options.iter().filter(move |(other, _)| other == name).map(|(_, argument)| argument)
    }
}

fn is_shared_by_default(kind: &str) -> bool {
    matches!(kind, "memory-backend-memfd" | "memory-backend-shm")
}

fn value_of<'a>(properties: &'a Properties, key: &str) -> Option<&'a str> {
    properties.iter().rev().find(|(other, _)| other == key).map(|(_, value)| value.as_str())
}

/// An argument is JSON, or parts between commas, where two commas stand for one.
fn properties(argument: &str) -> Properties {
    if let Ok(Value::Object(object)) = serde_json::from_str(argument) {
        let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), Into::into);
        return object.into_iter().map(|(key, value)| (key, text(value))).collect();
    }
    // No argument can hold a NUL, so it can stand in for the escaped commas.
    let property = |part: &str| {
        let (key, value) = part.split_once('=').unwrap_or(("", part));
        (key.replace('_', "-"), value.replace('\0', ","))
    };
    argument.replace(",,", "\0").split(',').map(property).collect()
}
