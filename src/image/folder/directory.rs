//! Directory records (ECMA-119 9.1).

use super::fields::{
    Extent, PARENT_IDENTIFIER, SELF_IDENTIFIER, both_u16, both_u32, offset_within_sector,
    pad_to_even, record_date,
};
use super::hierarchy::Listing;
use super::names::Namespace;
use super::rock_ridge;
use super::susp::{self, Continuation};
use super::tree::{Node, ROOT, Tree};
use crate::disc::BLOCK_LEN;

/// The largest even number that the length byte holds.
const MAX_RECORD_LEN: usize = 254;
/// The whole sectors that a 32-bit length holds. A longer file has several sections (6.5.1).
const MAX_SECTION_LEN: u64 = (1 << u32::BITS) - BLOCK_LEN as u64;
/// Linux reads no more sections of one file.
const MAX_SECTIONS: u64 = 100;
pub(super) const MAX_FILE_LEN: u64 = MAX_SECTIONS * MAX_SECTION_LEN;

/// File Flags (9.1.6).
const FINAL_SECTION: u8 = 0;
const DIRECTORY: u8 = 1 << 1;
const MULTI_EXTENT: u8 = 1 << 7;

/// The number of the only volume in its set (6.6).
pub(super) const VOLUME_SEQUENCE_NUMBER: u16 = 1;

/// Where the records point.
pub(super) struct Locations<'a> {
    /// Both lists are in the order of the tree.
    pub(super) directories: &'a [Extent],
    pub(super) files: &'a [u32],
    /// A sector of zeros, for entries that have no data.
    pub(super) no_data: u32,
}

/// One directory. No length in it depends on the locations.
pub(super) struct EncodedDirectory {
    pub(super) records: Vec<u8>,
    /// Rock Ridge entries that did not fit in the records. They go in the sectors after those.
    pub(super) continuation: Vec<u8>,
}

struct Encoder<'a> {
    tree: &'a Tree,
    namespace: Namespace,
    locations: &'a Locations<'a>,
    records: Vec<u8>,
    continuation: Continuation,
}

pub(super) fn encode(
    tree: &Tree,
    namespace: Namespace,
    listing: &Listing<'_>,
    locations: &Locations<'_>,
) -> EncodedDirectory {
    let continuation = Continuation::at(locations.directories[listing.directory].next_sector());
    let mut encoder = Encoder { tree, namespace, locations, records: Vec::new(), continuation };

    let node = Node::Directory(listing.directory);
    encoder.add(SELF_IDENTIFIER, node, || match listing.directory {
        ROOT => rock_ridge::root_entries(tree),
        _ => rock_ridge::attributes(tree, node),
    });
    let parent = Node::Directory(tree.directories[listing.directory].parent);
    encoder.add(PARENT_IDENTIFIER, parent, || rock_ridge::attributes(tree, parent));
    for named in &listing.entries {
        encoder.add(&named.identifier, named.entry.node, || rock_ridge::entries(tree, named.entry));
    }
    EncodedDirectory { records: encoder.records, continuation: encoder.continuation.into_bytes() }
}

/// The record that a volume descriptor holds (8.4.18).
pub(super) fn root_record(tree: &Tree, extent: Extent) -> Vec<u8> {
    let modified = tree.modified(Node::Directory(ROOT));
    with_length(fixed_part(SELF_IDENTIFIER, extent, DIRECTORY, modified))
}

impl Encoder<'_> {
    fn add(&mut self, identifier: &[u8], node: Node, rock_ridge: impl Fn() -> Vec<susp::Entry>) {
        for (extent, flags) in self.sections(node) {
            let mut record = fixed_part(identifier, extent, flags, self.tree.modified(node));
            if self.namespace == Namespace::Iso9660 {
                let room = MAX_RECORD_LEN - record.len();
                record.extend(self.continuation.place(rock_ridge(), room));
            }
            let record = with_length(record);
            // A record ends in the sector in which it begins (6.8.1.1).
            self.records.resize(offset_within_sector(self.records.len(), record.len()), 0);
            self.records.extend(record);
        }
    }

    /// The extent and the flags of each record that a node needs.
    fn sections(&self, node: Node) -> Vec<(Extent, u8)> {
        let (first_sector, len) = match node {
            Node::Directory(index) => return vec![(self.locations.directories[index], DIRECTORY)],
            Node::File(index) if self.tree.files[index].fingerprint.len > 0 => {
                (self.locations.files[index], self.tree.files[index].fingerprint.len)
            }
            _ => (self.locations.no_data, 0),
        };
        let section = |number: u64| {
            let offset = number * MAX_SECTION_LEN;
            let (sector, rest) = (first_sector + (offset / BLOCK_LEN as u64) as u32, len - offset);
            let flags = if rest > MAX_SECTION_LEN { MULTI_EXTENT } else { FINAL_SECTION };
            (Extent { sector, len: rest.min(MAX_SECTION_LEN) as u32 }, flags)
        };
        (0..len.div_ceil(MAX_SECTION_LEN).max(1)).map(section).collect()
    }
}

/// A record up to its System Use field.
fn fixed_part(identifier: &[u8], extent: Extent, flags: u8, modified: i64) -> Vec<u8> {
    let (length_to_come, extended_attributes_len, unit_size, interleave_gap) = (0, 0, 0, 0);
    let mut record = Vec::with_capacity(MAX_RECORD_LEN);
    record.extend([length_to_come, extended_attributes_len]);
    record.extend(both_u32(extent.sector));
    record.extend(both_u32(extent.len));
    record.extend(record_date(modified));
    record.extend([flags, unit_size, interleave_gap]);
    record.extend(both_u16(VOLUME_SEQUENCE_NUMBER));
    record.push(identifier.len() as u8);
    record.extend(identifier);
    pad_to_even(&mut record);
    record
}

fn with_length(mut record: Vec<u8>) -> Vec<u8> {
    pad_to_even(&mut record);
    record[0] = record.len() as u8;
    record
}
