//! Rock Ridge (RRIP 1.12): the real names, the modes and the symbolic links.

use super::fields::{both_u32, record_date};
use super::susp::{self, MAX_DATA_LEN};
use super::tree::{Entry, Node, ROOT, Tree};

/// RRIP 4.3 gives these texts.
const EXTENSION_IDENTIFIER: &str = "IEEE_P1282";
const EXTENSION_DESCRIPTOR: &str =
    "THE IEEE P1282 PROTOCOL PROVIDES SUPPORT FOR POSIX FILE SYSTEM SEMANTICS.";
const EXTENSION_SOURCE: &str = "PLEASE CONTACT THE IEEE STANDARDS DEPARTMENT, PISCATAWAY, NJ, USA \
                                FOR THE P1282 SPECIFICATION.";
const EXTENSION_VERSION: u8 = 1;

/// The host's users mean nothing in a guest, so root owns everything and everyone may read it.
const OWNER: u32 = 0;
const DIRECTORY_MODE: u32 = 0o040_555;
const FILE_MODE: u32 = 0o100_444;
const EXECUTABLE_MODE: u32 = 0o100_555;
const SYMLINK_MODE: u32 = 0o120_777;
/// A directory is named by its parent and by its own `.`, and then by each `..` below it.
const DIRECTORY_LINKS: u32 = 2;

/// A flag of TF (4.1.6).
const MODIFY: u8 = 1 << 1;

/// Flags of NM (4.1.4), SL (4.1.3) and a link's components (4.1.3.1).
const PLAIN: u8 = 0;
const CONTINUE: u8 = 1 << 0;
const CURRENT: u8 = 1 << 1;
const PARENT: u8 = 1 << 2;
const ROOT_DIRECTORY: u8 = 1 << 3;

/// What an NM or SL entry holds after its byte of flags.
const MAX_PIECE_LEN: usize = MAX_DATA_LEN - 1;
const COMPONENT_HEADER_LEN: usize = 2;

/// The first record of the root directory also announces the extension.
pub(super) fn root_entries(tree: &Tree) -> Vec<susp::Entry> {
    let mut entries = vec![susp::Entry::indicator()];
    entries.extend(attributes(tree, Node::Directory(ROOT)));
    entries.push(susp::Entry::extension(
        EXTENSION_IDENTIFIER,
        EXTENSION_DESCRIPTOR,
        EXTENSION_SOURCE,
        EXTENSION_VERSION,
    ));
    entries
}

pub(super) fn entries(tree: &Tree, entry: &Entry) -> Vec<susp::Entry> {
    let mut entries = attributes(tree, entry.node);
    let name: Vec<&[u8]> = entry.name.as_encoded_bytes().chunks(MAX_PIECE_LEN).collect();
    entries.extend(continued(b"NM", &name));
    if let Node::Symlink(index) = entry.node {
        entries
            .extend(continued(b"SL", &components(tree.symlinks[index].target.as_encoded_bytes())));
    }
    entries
}

/// PX (4.1.1) and TF (4.1.6).
pub(super) fn attributes(tree: &Tree, node: Node) -> Vec<susp::Entry> {
    let (mode, links) = match node {
        Node::Directory(index) => {
            (DIRECTORY_MODE, DIRECTORY_LINKS + tree.directories[index].subdirectories)
        }
        Node::File(index) => {
            let file = &tree.files[index];
            (if file.is_executable { EXECUTABLE_MODE } else { FILE_MODE }, file.links)
        }
        Node::Symlink(_) => (SYMLINK_MODE, 1),
    };
    let posix = [mode, links, OWNER, OWNER, tree.serial_number(node)].map(both_u32);
    vec![
        susp::Entry::new(b"PX", &[posix.as_flattened()]),
        susp::Entry::new(b"TF", &[&[MODIFY], &record_date(tree.modified(node))]),
    ]
}

/// An entry for each piece. All but the last say that another follows.
fn continued(signature: &[u8; 2], pieces: &[impl AsRef<[u8]>]) -> Vec<susp::Entry> {
    let entry = |(index, piece): (usize, &[u8])| {
        let flags = if index + 1 < pieces.len() { CONTINUE } else { PLAIN };
        susp::Entry::new(signature, &[&[flags], piece])
    };
    pieces.iter().map(AsRef::as_ref).enumerate().map(entry).collect()
}

/// The component records of a link's target, in pieces that each fit in an SL entry.
fn components(target: &[u8]) -> Vec<Vec<u8>> {
    let (mut pieces, mut piece) = (Vec::new(), Vec::new());
    let relative = target.strip_prefix(b"/");
    if relative.is_some() {
        piece.extend([ROOT_DIRECTORY, 0]);
    }
    let relative = relative.unwrap_or(target);
    for name in relative.split(|&byte| byte == b'/').filter(|_| !relative.is_empty()) {
        let (flags, mut rest) = match name {
            b"." => (CURRENT, &[][..]),
            b".." => (PARENT, &[][..]),
            _ => (PLAIN, name),
        };
        loop {
            if piece.len() + COMPONENT_HEADER_LEN >= MAX_PIECE_LEN {
                pieces.push(std::mem::take(&mut piece));
            }
            let room = MAX_PIECE_LEN - piece.len() - COMPONENT_HEADER_LEN;
            let (part, later) = rest.split_at(rest.len().min(room));
            piece.extend([if later.is_empty() { flags } else { CONTINUE }, part.len() as u8]);
            piece.extend(part);
            rest = later;
            if rest.is_empty() {
                break;
            }
        }
    }
    pieces.push(piece);
    pieces
}
