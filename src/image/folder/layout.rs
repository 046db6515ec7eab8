//! Gives everything its place on the disc: the descriptors, each hierarchy, and then the files.
//!
//! A guest that outlives a restart has these addresses in its cache. A release that changes them
//! has to change [`Tree::stamp`] too.

use super::Label;
use super::descriptor::{self, VolumeDescriptor};
use super::directory::{self, Locations};
use super::fields::Extent;
use super::hierarchy::{ByteOrder, Hierarchy};
use super::names::Namespace;
use super::source::{Contents, Region};
use super::tree::{ROOT, Tree};
use crate::disc::BLOCK_LEN;
use crate::image::error::{Cause, refuse};

const SECTOR_LEN: u64 = BLOCK_LEN as u64;
/// ECMA-119 6.2.1.
const SYSTEM_AREA_SECTORS: u32 = 16;
/// The primary descriptor, Joliet's and the terminator.
const DESCRIPTOR_SECTORS: u32 = 3;
/// As on a disc from mkisofs, a guest that reads ahead of the last file finds zeros.
const PADDING_SECTORS: u64 = 150;
/// Sector addresses have 31 bits.
const MAX_SECTORS: u32 = i32::MAX as u32;

/// Returns the disc's regions in ascending order, and its size in bytes.
pub(super) fn lay_out(tree: &Tree, label: &Label) -> Result<(Vec<Region>, u64), Cause> {
    let mut space = Allocator { next: SYSTEM_AREA_SECTORS + DESCRIPTOR_SECTORS };
    let hierarchies = [
        PlacedHierarchy::new(tree, Namespace::Iso9660, &mut space)?,
        PlacedHierarchy::new(tree, Namespace::Joliet, &mut space)?,
    ];
    let files = tree.files.iter().map(|file| space.take(file.fingerprint.len));
    let files = files.collect::<Result<Vec<u32>, Cause>>()?;
    let padding = space.take(PADDING_SECTORS * SECTOR_LEN)?;

    let mut descriptors = Vec::new();
    for hierarchy in &hierarchies {
        descriptors.extend(hierarchy.descriptor(label, space.next).encode(tree));
    }
    descriptors.extend(descriptor::terminator());

    let mut regions = vec![metadata(0, Vec::new()), metadata(SYSTEM_AREA_SECTORS, descriptors)];
    for hierarchy in &hierarchies {
        hierarchy.encode(tree, &files, padding, &mut regions);
    }
    let file = |(index, &sector)| region(sector, Contents::File(index));
    regions.extend(files.iter().enumerate().map(file));
    Ok((regions, u64::from(space.next) * SECTOR_LEN))
}

fn metadata(sector: u32, bytes: Vec<u8>) -> Region {
    region(sector, Contents::Metadata(bytes.into()))
}

fn region(sector: u32, contents: Contents) -> Region {
    Region { start: u64::from(sector) * SECTOR_LEN, contents }
}

struct Allocator {
    next: u32,
}

impl Allocator {
    /// Reserves the sectors for `len` bytes, and returns the first.
    fn take(&mut self, len: u64) -> Result<u32, Cause> {
        let end = u64::from(self.next) + len.div_ceil(SECTOR_LEN);
        if end > MAX_SECTORS.into() {
            refuse!("it holds 4 TiB or more, which a disc cannot address; split the folder");
        }
        Ok(std::mem::replace(&mut self.next, end as u32))
    }

    fn take_extent(&mut self, len: usize) -> Result<Extent, Cause> {
        Ok(Extent { sector: self.take(len as u64)?, len: len as u32 })
    }
}

struct PlacedHierarchy<'a> {
    hierarchy: Hierarchy<'a>,
    type_l_path_table: Extent,
    type_m_path_table: Extent,
    /// In the order of the tree.
    directories: Vec<Extent>,
}

impl<'a> PlacedHierarchy<'a> {
    /// Learns the size of each part by encoding it with every address zero.
    fn new(tree: &'a Tree, namespace: Namespace, space: &mut Allocator) -> Result<Self, Cause> {
        let hierarchy = Hierarchy::new(tree, namespace);
        let mut directories = vec![Extent::default(); tree.directories.len()];
        let unplaced = Locations {
            directories: &directories.clone(),
            files: &vec![0; tree.files.len()],
            no_data: 0,
        };
        let path_table_len = hierarchy.path_table(&directories, ByteOrder::Little).len();
        let type_l_path_table = space.take_extent(path_table_len)?;
        let type_m_path_table = space.take_extent(path_table_len)?;
        for listing in &hierarchy.listings {
            let encoded = directory::encode(tree, namespace, listing, &unplaced);
            // A directory's length counts the unused end of its last sector (ECMA-119 6.8.1.3).
            directories[listing.directory] =
                space.take_extent(encoded.records.len().next_multiple_of(BLOCK_LEN))?;
            space.take_extent(encoded.continuation.len())?;
        }
        Ok(Self { hierarchy, type_l_path_table, type_m_path_table, directories })
    }

    fn descriptor<'b>(&self, label: &'b Label, volume_sectors: u32) -> VolumeDescriptor<'b> {
        VolumeDescriptor {
            namespace: self.hierarchy.namespace,
            label,
            volume_sectors,
            type_l_path_table: self.type_l_path_table,
            type_m_path_table: self.type_m_path_table,
            root: self.directories[ROOT],
        }
    }

    fn encode(&self, tree: &Tree, files: &[u32], no_data: u32, regions: &mut Vec<Region>) {
        let Self { hierarchy, directories, .. } = self;
        for (extent, order) in
            [(self.type_l_path_table, ByteOrder::Little), (self.type_m_path_table, ByteOrder::Big)]
        {
            regions.push(metadata(extent.sector, hierarchy.path_table(directories, order)));
        }
        let locations = Locations { directories, files, no_data };
        for listing in &hierarchy.listings {
            let extent = directories[listing.directory];
            let encoded = directory::encode(tree, hierarchy.namespace, listing, &locations);
            regions.push(metadata(extent.sector, encoded.records));
            if !encoded.continuation.is_empty() {
                regions.push(metadata(extent.next_sector(), encoded.continuation));
            }
        }
    }
}
