//! Mode page 05h (MMC-2 7.1.7), with the fields that MMC-3 adds.

use crate::disc::recording::{BlockForm, Method, SentSubchannel, Settings};
use crate::disc::{Catalog, Isrc, SectorFormat, TrackMode};
use crate::scsi::{Field, Reply};

pub(super) const PAGE_LEN: usize = 52;

const BURN_FREE: Field = Field::bit(2, 6);
const TEST_WRITE: Field = Field::bit(2, 4);
const WRITE_TYPE: Field = Field::bits(2, 3, 0);
const MULTI_SESSION: Field = Field::bits(3, 7, 6);
const FIXED_PACKETS: Field = Field::bit(3, 5);
const COPY: Field = Field::bit(3, 4);
const TRACK_MODE: Field = Field::bits(3, 3, 0);
const BLOCK_TYPE: Field = Field::bits(4, 3, 0);
const SESSION_FORMAT: Field = Field::byte(8);
const PACKET_SIZE: Field = Field::bytes(10, 13);
const CATALOG_VALID: Field = Field::bit(16, 7);
const CATALOG: std::ops::Range<usize> = 17..30;
const ISRC_VALID: Field = Field::bit(32, 7);
const ISRC: std::ops::Range<usize> = 33..45;
const SUB_HEADER: Field = Field::bytes(48, 51);

const METHODS: [Method; 4] =
    [Method::Packets, Method::TrackAtOnce, Method::SessionAtOnce, Method::Raw];
const RESERVED_MULTI_SESSION: u64 = 0b10;
const NEXT_SESSION_ALLOWED: u64 = 0b11;
/// A bit for each of table 222's types that the drive takes.
pub(crate) const BLOCK_TYPES: u16 = 0b0011_1111_0000_1111;

/// The page as the guest last set it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WriteParameters(pub(super) [u8; PAGE_LEN]);

impl Default for WriteParameters {
    /// Mode 1 tracks at once, with packets of 16 sectors and a pause of two seconds.
    fn default() -> Self {
        Self::beginning_with(&[0x01, 0x04, 0x08, 0, 0, 0, 0, 0, 0, 0, 0, 16, 0, 150], 0)
    }
}

impl WriteParameters {
    pub(super) fn changeable() -> Self {
        Self::beginning_with(&[0x7f, 0xff, 0x0f, 0xff, 0, 0x3f, 0xff, 0], u8::MAX)
    }

    fn beginning_with(body: &[u8], rest: u8) -> Self {
        let mut page = [rest; PAGE_LEN];
        page[2..][..body.len()].copy_from_slice(body);
        Self(page)
    }

    pub(crate) fn body(&self) -> Reply {
        Reply::new().bytes(&self.0[2..])
    }

    /// Fails with the field that has a reserved value.
    pub(crate) fn decode(page: &[u8]) -> Result<Self, Field> {
        let new = Self::beginning_with(&page[2..], 0);
        METHODS.get(new.get(WRITE_TYPE) as usize).ok_or(WRITE_TYPE)?;
        new.block_form().ok_or(BLOCK_TYPE)?;
        if new.get(MULTI_SESSION) == RESERVED_MULTI_SESSION { Err(MULTI_SESSION) } else { Ok(new) }
    }

    fn get(&self, field: Field) -> u64 {
        field.of(&self.0)
    }

    fn flag(&self, field: Field) -> bool {
        self.get(field) != 0
    }

    pub(crate) fn is_test(&self) -> bool {
        self.flag(TEST_WRITE)
    }

    /// An underrun does no harm.
    pub(crate) fn is_burn_free(&self) -> bool {
        self.flag(BURN_FREE)
    }

    pub(crate) fn settings(&self, copy_management: u8) -> Settings {
        let code = |valid: Field, place: std::ops::Range<usize>| {
            str::from_utf8(&self.0[place]).ok().filter(|_| self.flag(valid))
        };
        Settings {
            method: METHODS[self.get(WRITE_TYPE) as usize],
            is_test: self.is_test(),
            allows_next_session: self.get(MULTI_SESSION) == NEXT_SESSION_ALLOWED,
            packet_len: self.flag(FIXED_PACKETS).then(|| self.get(PACKET_SIZE) as u32),
            control: self.get(TRACK_MODE) as u8,
            is_copy: self.flag(COPY),
            block: self.block_form().unwrap_or(BlockForm::MODE_1),
            session_format: self.get(SESSION_FORMAT) as u8,
            catalog: code(CATALOG_VALID, CATALOG).and_then(Catalog::parse),
            isrc: code(ISRC_VALID, ISRC).and_then(Isrc::parse),
            copy_management,
        }
    }

    /// Table 222.
    fn block_form(&self) -> Option<BlockForm> {
        const FORM_2: u32 = 0x20 << 8;
        const SUB_HEADERS_LEN: usize = 8;

        let sub_header = self.get(SUB_HEADER) as u32;
        let xa = |format: SectorFormat, more: usize| {
            BlockForm::new(TrackMode::Mode2, format.len() + more)
        };
        Some(match self.get(BLOCK_TYPE) {
            0 => BlockForm::RAW,
            1 => BlockForm::RAW.followed_by(SentSubchannel::PAndQ),
            2 => BlockForm::RAW.followed_by(SentSubchannel::Packs),
            3 => BlockForm::RAW.followed_by(SentSubchannel::Raw),
            8 => BlockForm::MODE_1,
            9 => BlockForm::new(TrackMode::Formless, SectorFormat::AfterHeader.len()),
            10 => {
                xa(SectorFormat::UserData, 0).with_sub_header((sub_header & !FORM_2).to_be_bytes())
            }
            11 => xa(SectorFormat::UserData, SUB_HEADERS_LEN),
            12 => {
                xa(SectorFormat::Form2Data, 0).with_sub_header((sub_header | FORM_2).to_be_bytes())
            }
            13 => xa(SectorFormat::Form2Data, SUB_HEADERS_LEN),
            _ => return None,
        })
    }
}
