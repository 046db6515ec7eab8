//! Finds files in the FAT file system of a UEFI boot image (Microsoft FAT Specification, 2005).
//!
//! The FAT crates do not tell where a file lies, which is all that is wanted here.

use std::io;

use super::read_block;
use crate::disc::binary::{le_u16, le_u32};
use crate::disc::{BLOCK_LEN, Disc, Lba};

// The BIOS parameter block, section 3.
const BYTES_PER_SECTOR: usize = 11;
const SECTORS_PER_CLUSTER: usize = 13;
const RESERVED_SECTORS: usize = 14;
const FAT_COUNT: usize = 16;
const ROOT_ENTRY_COUNT: usize = 17;
const TOTAL_SECTORS_16: usize = 19;
const FAT_SECTORS_16: usize = 22;
const TOTAL_SECTORS_32: usize = 32;
const FAT_SECTORS_32: usize = 36;
const ROOT_CLUSTER: usize = 44;

// A directory entry, section 6.
const ENTRY_LEN: usize = 32;
const NAME_LEN: usize = 11;
const ATTRIBUTES: usize = 11;
const CLUSTER_HIGH: usize = 20;
const CLUSTER_LOW: usize = 26;
const FILE_SIZE: usize = 28;
/// The parts of a long name have this attribute too.
const VOLUME_LABEL: u8 = 0x08;
const END_OF_DIRECTORY: u8 = 0;

const FIRST_CLUSTER: u32 = 2;
const MAX_FAT12_CLUSTERS: u64 = 4084;
/// A boot image's directories hold a handful of entries. The bounds end a chain that loops.
const MAX_DIRECTORY_LEN: u64 = 64 << 10;
const MAX_CHAIN_LEN: u64 = 1 << 20;

/// A file or directory.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// The 8.3 name, padded with spaces and with no dot.
    pub(super) name: [u8; NAME_LEN],
    cluster: u32,
    size: u32,
}

/// Offsets are in bytes from the start of the disc.
pub(super) struct Fat<'a> {
    disc: &'a Disc,
    /// The block that was read last.
    cached: Option<(u64, [u8; BLOCK_LEN])>,
    entry_bits: u64,
    table: u64,
    root: u64,
    /// Only FAT32 keeps its root directory in clusters.
    root_cluster: Option<u32>,
    data: u64,
    cluster_len: u64,
    cluster_count: u64,
}

impl<'a> Fat<'a> {
    /// The file system that begins at this block, if one does.
    pub(super) fn at(disc: &'a Disc, address: u32) -> io::Result<Option<Self>> {
        let Some(block) = read_block(disc, address)? else { return Ok(None) };
        let short = |at: usize| u64::from(le_u16(&block, at));
        let either = |at: usize, long: usize| match short(at) {
            0 => u64::from(le_u32(&block, long)),
            value => value,
        };
        let sector_len = short(BYTES_PER_SECTOR);
        let cluster_len = sector_len * u64::from(block[SECTORS_PER_CLUSTER]);
        if !matches!(sector_len, 512 | 1024 | 2048 | 4096) || !cluster_len.is_power_of_two() {
            return Ok(None);
        }
        let start = u64::from(address) * BLOCK_LEN as u64;
        let table = start + short(RESERVED_SECTORS) * sector_len;
        let table_len = either(FAT_SECTORS_16, FAT_SECTORS_32) * sector_len;
        let root = table + u64::from(block[FAT_COUNT]) * table_len;
        let data = root + (short(ROOT_ENTRY_COUNT) * ENTRY_LEN as u64).next_multiple_of(sector_len);
        let end = start + either(TOTAL_SECTORS_16, TOTAL_SECTORS_32) * sector_len;
        let cluster_count = end.saturating_sub(data) / cluster_len;
        let root_cluster = (short(FAT_SECTORS_16) == 0).then(|| le_u32(&block, ROOT_CLUSTER));
        let entry_bits = match root_cluster {
            Some(_) => 32,
            None if cluster_count <= MAX_FAT12_CLUSTERS => 12,
            None => 16,
        };
        Ok(Some(Self {
            disc,
            cached: None,
            entry_bits,
            table,
            root,
            root_cluster,
            data,
            cluster_len,
            cluster_count,
        }))
    }

    /// The entries of the directory that these names lead to. A missing directory has none.
    pub(super) fn list(&mut self, path: &[&[u8; NAME_LEN]]) -> io::Result<Vec<Entry>> {
        let mut entries = self.entries(self.root_cluster)?;
        for name in path {
            let found = entries.iter().find(|entry| entry.name.eq_ignore_ascii_case(*name));
            let Some(directory) = found.copied() else { return Ok(Vec::new()) };
            entries = self.entries(Some(directory.cluster))?;
        }
        Ok(entries)
    }

    /// The block of the disc that holds the file's last byte.
    pub(super) fn last_block(&mut self, file: &Entry) -> io::Result<Option<Lba>> {
        let Some(last) = u64::from(file.size).checked_sub(1) else { return Ok(None) };
        let clusters = self.chain(file.cluster, file.size.into())?;
        let offset = clusters.get((last / self.cluster_len) as usize);
        let block = offset.map(|offset| (offset + last % self.cluster_len) / BLOCK_LEN as u64);
        Ok(block.and_then(|block| Some(Lba(block.try_into().ok()?))))
    }

    /// The entries of a directory. With no cluster, this reads the root directory of FAT12 or
    /// FAT16.
    fn entries(&mut self, cluster: Option<u32>) -> io::Result<Vec<Entry>> {
        let (extents, extent_len) = match cluster {
            Some(first) => (self.chain(first, MAX_DIRECTORY_LEN)?, self.cluster_len),
            None => (vec![self.root], self.data - self.root),
        };
        let extent_len = extent_len.min(MAX_DIRECTORY_LEN);
        let mut entries = Vec::new();
        for offset in extents.into_iter().flat_map(|at| (at..at + extent_len).step_by(ENTRY_LEN)) {
            let entry: [u8; ENTRY_LEN] = self.read(offset)?;
            if entry[0] == END_OF_DIRECTORY {
                break;
            }
            if entry[ATTRIBUTES] & VOLUME_LABEL == 0 {
                let half = |at: usize| u32::from(le_u16(&entry, at));
                let high = self.root_cluster.map_or(0, |_| half(CLUSTER_HIGH));
                entries.push(Entry {
                    name: std::array::from_fn(|index| entry[index]),
                    cluster: high << u16::BITS | half(CLUSTER_LOW),
                    size: le_u32(&entry, FILE_SIZE),
                });
            }
        }
        Ok(entries)
    }

    /// The offsets of the clusters that hold up to `len` bytes, from `first` on.
    fn chain(&mut self, first: u32, len: u64) -> io::Result<Vec<u64>> {
        let (mut offsets, mut cluster) = (Vec::new(), first);
        for _ in 0..len.div_ceil(self.cluster_len).min(MAX_CHAIN_LEN) {
            let index = u64::from(cluster.wrapping_sub(FIRST_CLUSTER));
            if index >= self.cluster_count {
                break;
            }
            offsets.push(self.data + index * self.cluster_len);
            cluster = self.next_cluster(cluster)?;
        }
        Ok(offsets)
    }

    fn next_cluster(&mut self, cluster: u32) -> io::Result<u32> {
        /// The top four bits of a FAT32 entry are reserved (section 4.1).
        const MAX_BITS_USED: u64 = 28;

        let bit = u64::from(cluster) * self.entry_bits;
        let word = u32::from_le_bytes(self.read(self.table + bit / 8)?);
        Ok(word >> (bit % 8) & ((1 << self.entry_bits.min(MAX_BITS_USED)) - 1))
    }

    /// What lies outside the disc reads as zeros, which end a directory or a chain.
    fn read<const N: usize>(&mut self, offset: u64) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        for (byte, offset) in bytes.iter_mut().zip(offset..) {
            let address = offset / BLOCK_LEN as u64;
            let block = match &self.cached {
                Some((cached, block)) if *cached == address => block,
                _ => {
                    let block = read_block(self.disc, address.try_into().unwrap_or(u32::MAX))?;
                    &self.cached.insert((address, block.unwrap_or([0; BLOCK_LEN]))).1
                }
            };
            *byte = block[offset as usize % BLOCK_LEN];
        }
        Ok(bytes)
    }
}
