//! Volume descriptors (ECMA-119 8.3 to 8.5).

use std::ops::Range;

use super::Label;
use super::directory::{VOLUME_SEQUENCE_NUMBER, root_record};
use super::fields::{Extent, UNSPECIFIED_DATE, both_u16, both_u32, volume_date};
use super::names::Namespace;
use super::tree::Tree;
use crate::disc::BLOCK_LEN;

const PRIMARY: u8 = 1;
const SUPPLEMENTARY: u8 = 2;
const TERMINATOR: u8 = 255;
const STANDARD_IDENTIFIER: &[u8] = b"CD001";
const VERSION: u8 = 1;
/// This makes a supplementary descriptor Joliet's, at UCS-2 level 3.
const JOLIET_ESCAPE_SEQUENCE: &[u8] = b"%/E";
const APPLICATION: &str = "VHOST-CDROM";

// The fields' offsets, which are one less than the standard's byte positions.
const SYSTEM_IDENTIFIER: Range<usize> = 8..40;
const VOLUME_IDENTIFIER: Range<usize> = 40..72;
const VOLUME_SPACE_SIZE: usize = 80;
const ESCAPE_SEQUENCES: usize = 88;
const VOLUME_SET_SIZE: usize = 120;
const SEQUENCE_NUMBER: usize = 124;
const LOGICAL_BLOCK_SIZE: usize = 128;
const PATH_TABLE_SIZE: usize = 132;
const TYPE_L_PATH_TABLE: usize = 140;
const TYPE_M_PATH_TABLE: usize = 148;
const ROOT_DIRECTORY_RECORD: usize = 156;
const VOLUME_SET_IDENTIFIER: Range<usize> = 190..318;
const PUBLISHER_IDENTIFIER: Range<usize> = 318..446;
const DATA_PREPARER_IDENTIFIER: Range<usize> = 446..574;
const APPLICATION_IDENTIFIER: Range<usize> = 574..702;
const COPYRIGHT_FILE_IDENTIFIER: Range<usize> = 702..739;
const ABSTRACT_FILE_IDENTIFIER: Range<usize> = 739..776;
const BIBLIOGRAPHIC_FILE_IDENTIFIER: Range<usize> = 776..813;
const CREATION_DATE: usize = 813;
const MODIFICATION_DATE: usize = 830;
const EXPIRATION_DATE: usize = 847;
const EFFECTIVE_DATE: usize = 864;
const FILE_STRUCTURE_VERSION: usize = 881;

/// The descriptor of one directory hierarchy.
pub(super) struct VolumeDescriptor<'a> {
    pub(super) namespace: Namespace,
    pub(super) label: &'a Label,
    pub(super) volume_sectors: u32,
    pub(super) type_l_path_table: Extent,
    pub(super) type_m_path_table: Extent,
    pub(super) root: Extent,
}

impl VolumeDescriptor<'_> {
    pub(super) fn encode(&self, tree: &Tree) -> Vec<u8> {
        let is_joliet = self.namespace == Namespace::Joliet;
        let mut sector = header(if is_joliet { SUPPLEMENTARY } else { PRIMARY });
        sector.resize(BLOCK_LEN, 0);
        let mut put = |at: usize, bytes: &[u8]| sector[at..][..bytes.len()].copy_from_slice(bytes);
        for (field, text) in [
            (SYSTEM_IDENTIFIER, ""),
            (VOLUME_IDENTIFIER, self.label.as_str()),
            (VOLUME_SET_IDENTIFIER, ""),
            (PUBLISHER_IDENTIFIER, ""),
            (DATA_PREPARER_IDENTIFIER, ""),
            (APPLICATION_IDENTIFIER, APPLICATION),
            (COPYRIGHT_FILE_IDENTIFIER, ""),
            (ABSTRACT_FILE_IDENTIFIER, ""),
            (BIBLIOGRAPHIC_FILE_IDENTIFIER, ""),
        ] {
            put(field.start, &self.namespace.text_field(text, field.len()));
        }
        if is_joliet {
            put(ESCAPE_SEQUENCES, JOLIET_ESCAPE_SEQUENCE);
        }
        put(VOLUME_SPACE_SIZE, &both_u32(self.volume_sectors));
        put(VOLUME_SET_SIZE, &both_u16(VOLUME_SEQUENCE_NUMBER));
        put(SEQUENCE_NUMBER, &both_u16(VOLUME_SEQUENCE_NUMBER));
        put(LOGICAL_BLOCK_SIZE, &both_u16(BLOCK_LEN as u16));
        put(PATH_TABLE_SIZE, &both_u32(self.type_l_path_table.len));
        put(TYPE_L_PATH_TABLE, &self.type_l_path_table.sector.to_le_bytes());
        put(TYPE_M_PATH_TABLE, &self.type_m_path_table.sector.to_be_bytes());
        put(ROOT_DIRECTORY_RECORD, &root_record(tree, self.root));
        // The time of day would give the same folder different bytes.
        let date = volume_date(tree.last_modified());
        put(CREATION_DATE, &date);
        put(MODIFICATION_DATE, &date);
        put(EXPIRATION_DATE, UNSPECIFIED_DATE);
        put(EFFECTIVE_DATE, UNSPECIFIED_DATE);
        put(FILE_STRUCTURE_VERSION, &[VERSION]);
        sector
    }
}

/// The rest of its sector is zeros.
pub(super) fn terminator() -> Vec<u8> {
    header(TERMINATOR)
}

fn header(descriptor_type: u8) -> Vec<u8> {
    [&[descriptor_type], STANDARD_IDENTIFIER, &[VERSION]].concat()
}
