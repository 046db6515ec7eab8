//! The directories of one namespace, and their path tables (ECMA-119 6.8, 6.9).

use super::fields::{Extent, SELF_IDENTIFIER, pad_to_even};
use super::names::{Named, Namespace};
use super::tree::{Node, ROOT, Tree};

const NO_EXTENDED_ATTRIBUTES: u8 = 0;

#[derive(Clone, Copy)]
pub(super) enum ByteOrder {
    /// For the Type L path table.
    Little,
    /// For the Type M path table.
    Big,
}

pub(super) struct Listing<'a> {
    /// The index of the directory in the tree.
    pub(super) directory: usize,
    identifier: Vec<u8>,
    /// The position of its parent in the path table, from 1.
    parent_number: u16,
    pub(super) entries: Vec<Named<'a>>,
}

pub(super) struct Hierarchy<'a> {
    pub(super) namespace: Namespace,
    /// By level, then by parent, then by identifier (6.9.1).
    pub(super) listings: Vec<Listing<'a>>,
}

impl<'a> Hierarchy<'a> {
    pub(super) fn new(tree: &'a Tree, namespace: Namespace) -> Self {
        let listing = |directory: usize, identifier: &[u8], parent_number: usize| Listing {
            directory,
            identifier: identifier.to_owned(),
            // The scan admits no more directories than this can number.
            parent_number: parent_number as u16,
            entries: namespace.name_all(&tree.directories[directory].entries),
        };
        let mut listings = vec![listing(ROOT, SELF_IDENTIFIER, 1)];
        for number in 1..=tree.directories.len() {
            let child = |named: &Named<'_>| match named.entry.node {
                Node::Directory(directory) => Some(listing(directory, &named.identifier, number)),
                _ => None,
            };
            let children: Vec<_> = listings[number - 1].entries.iter().filter_map(child).collect();
            listings.extend(children);
        }
        Self { namespace, listings }
    }

    /// `extents` has the directories in the order of the tree (9.4).
    pub(super) fn path_table(&self, extents: &[Extent], order: ByteOrder) -> Vec<u8> {
        let mut table = Vec::new();
        for Listing { directory, identifier, parent_number, .. } in &self.listings {
            let sector = extents[*directory].sector;
            let (sector, parent_number) = match order {
                ByteOrder::Little => (sector.to_le_bytes(), parent_number.to_le_bytes()),
                ByteOrder::Big => (sector.to_be_bytes(), parent_number.to_be_bytes()),
            };
            table.extend([identifier.len() as u8, NO_EXTENDED_ATTRIBUTES]);
            table.extend(sector);
            table.extend(parent_number);
            table.extend(identifier);
            pad_to_even(&mut table);
        }
        table
    }
}
