//! Where an ISO 9660 volume says that it ends, and that its root directory is.

use super::{
    BLOCK_LEN, Block, LOGICAL_BLOCK_SIZE, PRIMARY_VOLUME, STANDARD_ID, VOLUME_SPACE_SIZE, le_u16,
    le_u32,
};

/// The root's directory record in the primary volume descriptor (ECMA-119 8.4.18).
const ROOT_RECORD: usize = 156;
/// The fields of a directory record (ECMA-119 9.1).
const EXTENT: usize = 2;
const NAME: usize = 32;
/// The length and the one byte of the names of a directory itself and of its parent.
const OWN_NAME: [u8; 2] = [1, 0];
const PARENT_NAME: [u8; 2] = [1, 1];

pub(crate) struct RootDirectory {
    /// Counted from the start of the disc.
    pub(crate) block: u32,
    /// Some programs count this from the start of the disc, and some from that of the session.
    pub(crate) volume_blocks: u32,
}

impl RootDirectory {
    /// `None` unless this is a primary volume descriptor with blocks of 2048 bytes.
    pub(crate) fn of(descriptor: &Block) -> Option<Self> {
        let is_primary = descriptor[0] == PRIMARY_VOLUME && descriptor[STANDARD_ID] == *b"CD001";
        (is_primary && usize::from(le_u16(descriptor, LOGICAL_BLOCK_SIZE)) == BLOCK_LEN).then(
            || Self {
                block: le_u32(descriptor, ROOT_RECORD + EXTENT),
                volume_blocks: le_u32(descriptor, VOLUME_SPACE_SIZE),
            },
        )
    }

    /// Whether the root begins with this block. It is the only directory that is its own parent.
    pub(crate) fn begins(&self, block: &Block) -> bool {
        [(0, OWN_NAME), (usize::from(block[0]), PARENT_NAME)].iter().all(|(record, name)| {
            le_u32(block, record + EXTENT) == self.block && block[record + NAME..].starts_with(name)
        })
    }
}
