//! Makes the ISO 9660 and Joliet identifiers of a directory's entries.

use std::collections::HashSet;

use super::tree::{Entry, Node};

/// A longer ending is not kept when a name is cut.
const MAX_EXTENSION_LEN: usize = 10;
/// A name and its extension have 30 characters (ECMA-119 7.5.1), and a directory 31 (7.6.3). This
/// counts the dot between the two.
const MAX_ISO_9660_LEN: usize = 31;
const MAX_JOLIET_LEN: usize = 64;
/// Joliet forbids the first six characters, and Windows cannot open a name with the others.
const FORBIDDEN_IN_JOLIET: &str = "*/:;?\\\"<>|";
const SUBSTITUTE: char = '_';

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Namespace {
    /// Rock Ridge adds the real names to these.
    Iso9660,
    Joliet,
}

pub(super) struct Named<'a> {
    pub(super) identifier: Vec<u8>,
    pub(super) entry: &'a Entry,
}

/// A name in characters that its namespace allows.
struct Name {
    stem: String,
    extension: String,
}

impl Name {
    fn text(&self) -> String {
        let Self { stem, extension } = self;
        if extension.is_empty() { stem.clone() } else { format!("{stem}.{extension}") }
    }
}

impl Namespace {
    /// Gives each entry an identifier of its own, and sorts them as ECMA-119 9.3 asks.
    pub(super) fn name_all(self, entries: &[Entry]) -> Vec<Named<'_>> {
        // Only Rock Ridge can describe a symbolic link.
        let is_listed =
            |entry: &&Entry| self == Self::Iso9660 || !matches!(entry.node, Node::Symlink(_));
        let mut names: Vec<(Name, &Entry)> =
            entries.iter().filter(is_listed).map(|entry| (self.name(entry, ""), entry)).collect();
        // A name that needs no change has the first claim.
        names.sort_by_cached_key(|(name, entry)| *name.text() != entry.name);

        // Windows ignores letter case.
        let mut taken = HashSet::new();
        let mut claim = |name: &Name| taken.insert(name.text().to_uppercase());
        let clashes: Vec<_> = names.iter_mut().filter(|(name, _)| !claim(name)).collect();
        // One counter serves the whole directory, so no number is tried twice.
        let mut number = 0_usize;
        for (name, entry) in clashes {
            loop {
                number += 1;
                *name = self.name(entry, &format!("{SUBSTITUTE}{number}"));
                if claim(name) {
                    break;
                }
            }
        }

        names.sort_by_cached_key(|(name, _)| (utf_16(&name.stem), utf_16(&name.extension)));
        let named = |(name, entry)| Named { identifier: self.identifier(&name, entry), entry };
        names.into_iter().map(named).collect()
    }

    /// The entry's name, cut so that `suffix` fits before its extension.
    fn name(self, entry: &Entry, suffix: &str) -> Name {
        let full_name = entry.name.to_string_lossy();
        let is_file = !matches!(entry.node, Node::Directory(_));
        let parts = full_name.rsplit_once('.').filter(|(stem, extension)| {
            is_file && !stem.is_empty() && (1..=MAX_EXTENSION_LEN).contains(&extension.len())
        });
        let (stem, extension) = parts.unwrap_or((&full_name, ""));
        let [stem, extension] =
            [stem, extension].map(|part| part.chars().map(|c| self.allowed(c)).collect::<String>());

        let has_dot = !extension.is_empty() || (is_file && self == Self::Iso9660);
        let max_len = if self == Self::Iso9660 { MAX_ISO_9660_LEN } else { MAX_JOLIET_LEN };
        let room = max_len - suffix.len() - usize::from(has_dot) - extension.encode_utf16().count();
        let mut name = Name { stem: cut_to_utf_16_len(&stem, room).to_owned() + suffix, extension };

        // Windows drops a dot or a space from the end of a name.
        let last = if name.extension.is_empty() { &mut name.stem } else { &mut name.extension };
        if last.ends_with(['.', ' ']) {
            last.pop();
            last.push(SUBSTITUTE);
        }
        name
    }

    fn allowed(self, c: char) -> char {
        let is_forbidden_in_joliet = || {
            c.is_control() || c == char::REPLACEMENT_CHARACTER || FORBIDDEN_IN_JOLIET.contains(c)
        };
        match self {
            // These are the d-characters (ECMA-119 7.4.1).
            Self::Iso9660 if c.is_ascii_alphanumeric() => c.to_ascii_uppercase(),
            Self::Joliet if !is_forbidden_in_joliet() => c,
            _ => SUBSTITUTE,
        }
    }

    fn identifier(self, name: &Name, entry: &Entry) -> Vec<u8> {
        match (self, entry.node) {
            (Self::Joliet, _) => utf_16(&name.text()),
            (Self::Iso9660, Node::Directory(_)) => name.text().into_bytes(),
            // A file always has both separators and a version (ECMA-119 7.5.1).
            (Self::Iso9660, _) => format!("{}.{};1", name.stem, name.extension).into_bytes(),
        }
    }

    /// A text field of a volume descriptor: cut to `len` bytes, or filled with spaces.
    pub(super) fn text_field(self, text: &str, len: usize) -> Vec<u8> {
        let padding = " ".repeat(len);
        let mut field = match self {
            Self::Iso9660 => format!("{text}{padding}").into_bytes(),
            Self::Joliet => {
                let text = cut_to_utf_16_len(text, len / size_of::<u16>());
                utf_16(&format!("{text}{padding}"))
            }
        };
        field.truncate(len);
        field
    }
}

/// Joliet's characters are big-endian.
fn utf_16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_be_bytes).collect()
}

/// The longest start of `text` that fits in so many UTF-16 code units.
fn cut_to_utf_16_len(text: &str, units: usize) -> &str {
    let mut used = 0;
    let end = text.find(|c: char| {
        used += c.len_utf16();
        used > units
    });
    &text[..end.unwrap_or(text.len())]
}
