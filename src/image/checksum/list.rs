//! Finds a file's checksum in a list such as SHA256SUMS, in the GNU or the BSD form.

use super::digest::{Algorithm, Checksum};
use crate::image::Text;
use crate::image::error::{Cause, refuse};
use crate::image::file::FileSource;

const MAX_LEN: usize = 16 << 20;

const SIGNED_TEXT_START: &str = "-----BEGIN PGP SIGNED MESSAGE-----";
const SIGNATURE_START: &str = "-----BEGIN PGP SIGNATURE-----";
/// A signer may put this before any line (RFC 4880, 7.1).
const DASH_ESCAPE: &str = "- ";

#[derive(Debug)]
pub(super) struct List(Vec<u8>);

struct Entry {
    line: usize,
    /// `None` if the line has a checksum and nothing else.
    name: Option<String>,
    checksum: Checksum,
}

impl List {
    pub(super) fn read(file: &FileSource) -> Result<Self, Cause> {
        if file.len() > MAX_LEN as u64 {
            refuse!("a list of checksums has at most {} MiB; check the file", MAX_LEN >> 20);
        }
        Ok(Self(file.peek(0, MAX_LEN)?))
    }

    /// The strongest checksum of the file at `path`. Of the entries with its name, those count
    /// whose folders agree best with its own.
    pub(super) fn find(&self, path: &str) -> Result<Checksum, Cause> {
        let entries = entries(&Text::decode(&self.0));
        match &entries[..] {
            [] => refuse!(
                "it holds no SHA-256 or SHA-512 in the GNU or BSD form; name a list such as SHA256SUMS"
            ),
            [Entry { name: None, checksum, .. }] => return Ok(checksum.clone()),
            _ => {}
        }
        let score = |entry: &Entry| agreement(entry.name.as_deref()?, path);
        let Some(best) = entries.iter().filter_map(score).max() else {
            let name = parts(path).next().unwrap_or_default();
            refuse!(
                "it has no SHA-256 or SHA-512 for {name:?}; give the file the name that it has in \
                 the list, or use #sha256="
            );
        };
        let mut found: Vec<_> = entries.iter().filter(|entry| score(entry) == Some(best)).collect();
        found.sort_by_key(|entry| entry.checksum.algorithm != Algorithm::Sha512);
        let Entry { line, checksum, .. } = found[0];
        let differs = |other: &&&Entry| {
            other.checksum.algorithm == checksum.algorithm && other.checksum != *checksum
        };
        if let Some(Entry { line: other, .. }) = found.iter().find(differs) {
            refuse!("lines {line} and {other} give the file different checksums; use #sha256=");
        }
        Ok(checksum.clone())
    }
}

/// In a signed text only the signed part counts, so that a user's own check of the signature
/// covers all that is used.
fn entries(text: &Text) -> Vec<Entry> {
    let is_signed = text.lines().any(|(_, line)| line == SIGNED_TEXT_START);
    let lines = text.lines().skip_while(|(_, line)| is_signed && *line != SIGNED_TEXT_START);
    let mut is_other_hash = false;
    let parse = |(line, text): (usize, &str)| {
        let text = text.strip_prefix(DASH_ESCAPE).unwrap_or(text);
        // Under a heading such as `# BLAKE2B HASH`, a sum is as long as ours and is none of them.
        if let Some(name) = text.strip_prefix('#').and_then(|rest| rest.strip_suffix(" HASH")) {
            is_other_hash = algorithm_named(name).is_none();
        }
        // GNU marks a line whose name has escapes with a backslash.
        let (is_escaped, text) = text.strip_prefix('\\').map_or((false, text), |rest| (true, rest));
        let (name, checksum) =
            parse_bsd(text).or_else(|| parse_gnu(text).filter(|_| !is_other_hash))?;
        let name = if is_escaped { unescape(name) } else { name.to_owned() };
        Some(Entry { line, name: Some(name).filter(|name| !name.is_empty()), checksum })
    };
    lines.take_while(|(_, line)| *line != SIGNATURE_START).filter_map(parse).collect()
}

/// As in `SHA256 (disc.iso) = HEX`. OpenSSL writes `SHA2-256(disc.iso)= HEX`.
fn parse_bsd(line: &str) -> Option<(&str, Checksum)> {
    let (tag, rest) = line.split_once('(')?;
    let (name, digits) = rest.rsplit_once('=')?;
    Some((name.trim_end().strip_suffix(')')?, Checksum::new(algorithm_named(tag)?, digits.trim())?))
}

fn algorithm_named(name: &str) -> Option<Algorithm> {
    match &*name.trim().to_ascii_uppercase() {
        "SHA256" | "SHA-256" | "SHA2-256" => Some(Algorithm::Sha256),
        "SHA512" | "SHA-512" | "SHA2-512" => Some(Algorithm::Sha512),
        _ => None,
    }
}

/// As in `HEX  disc.iso`, or `HEX *disc.iso` for a binary file.
fn parse_gnu(line: &str) -> Option<(&str, Checksum)> {
    let (digits, name) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let checksum = Algorithm::ALL.into_iter().find_map(|own| Checksum::new(own, digits))?;
    let name = name.trim_start();
    let name = name.strip_prefix('*').unwrap_or(name);
    // A dash stands for standard input.
    Some((if name == "-" { "" } else { name }, checksum))
}

fn unescape(name: &str) -> String {
    let pieces = name.split("\\\\").map(|piece| piece.replace("\\n", "\n").replace("\\r", "\r"));
    pieces.collect::<Vec<_>>().join("\\")
}

/// The parts of a path, the last one first.
fn parts(path: &str) -> impl Iterator<Item = &str> {
    path.rsplit(['/', '\\']).filter(|part| !matches!(*part, "" | "."))
}

/// Whether all of `listed` ends `path`, and how many last parts they share. `None` if they share
/// none.
fn agreement(listed: &str, path: &str) -> Option<(bool, usize)> {
    let shared = parts(listed).zip(parts(path)).take_while(|(one, other)| one == other).count();
    (shared > 0).then(|| (shared == parts(listed).count(), shared))
}
