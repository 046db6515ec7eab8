//! The bytes of a folder's disc: metadata from memory, data from the files, and zeros between.

use std::io;

use super::open_files::OpenFiles;
use crate::disc::{Buffer, ByteSource, Wait};

#[derive(Debug)]
pub(super) enum Contents {
    Metadata(Box<[u8]>),
    /// The index of a file in the tree.
    File(usize),
}

/// A region's contents are followed by zeros, up to the next region.
#[derive(Debug)]
pub(super) struct Region {
    /// In bytes.
    pub(super) start: u64,
    pub(super) contents: Contents,
}

#[derive(Debug)]
pub(super) struct FolderSource {
    /// In ascending order, the first at 0. An empty file shares its start with the next region.
    regions: Vec<Region>,
    len: u64,
    files: OpenFiles,
}

impl FolderSource {
    pub(super) fn new(regions: Vec<Region>, len: u64, files: OpenFiles) -> Self {
        Self { regions, len, files }
    }
}

impl ByteSource for FolderSource {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let next = self.regions.partition_point(|region| region.start <= offset);
        let Region { start, contents } = &self.regions[next - 1];
        let len_up_to = |end: u64| end.saturating_sub(offset).min(len as u64) as usize;
        let stored = len_up_to(match contents {
            Contents::Metadata(bytes) => start + bytes.len() as u64,
            Contents::File(index) => start + self.files.len_of(*index),
        });
        match contents {
            _ if stored == 0 => {
                let len = len_up_to(self.regions.get(next).map_or(self.len, |next| next.start));
                buffer.zero(at, len);
                Ok(len)
            }
            Contents::Metadata(bytes) => {
                buffer.write(at, &bytes[(offset - start) as usize..][..stored]);
                Ok(stored)
            }
            Contents::File(index) => {
                self.files.read(*index, offset - start, stored, buffer, at, wait)
            }
        }
    }
}
