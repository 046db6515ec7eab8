//! READ and SEND DVD STRUCTURE (MMC-2 6.1.17, and DVD+R 4.15 and 4.21), in the final MMC's layouts.

use super::control_blocks;
use crate::disc::dvd::{DATA_START, MAKER, PhysicalFormat};
use crate::disc::recording::DiscMetadata;
use crate::disc::{BLOCK_LEN, Disc, Lba, MediumKind};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::draft;
use crate::drive::commands::fields::GRANT;
use crate::drive::commands::layout::Layout;
use crate::drive::keys::Keys;
use crate::drive::model::{DriveConfig, Quirk};
use crate::drive::unit::mode::ModeValues;
use crate::drive::write::Recorder;
use crate::scsi::{Field, Reply, Sense, flags};

const MEDIA_TYPE: Field = Field::bits(1, 3, 0);
pub(crate) const ADDRESS: Field = Field::bytes(2, 5);
pub(crate) const LAYER: Field = Field::byte(6);
const FORMAT: Field = Field::byte(7);
const LIST_LENGTH: Field = Field::bytes(8, 9);

pub(crate) const DVD_STRUCTURE_CDB: Layout = &[
    ("media_type", MEDIA_TYPE),
    ("address", ADDRESS),
    ("layer", LAYER),
    ("format", FORMAT),
    ("agid", GRANT),
];

const PHYSICAL: u8 = 0x00;
const COPYRIGHT: u8 = 0x01;
const DISC_KEY: u8 = 0x02;
const BCA: u8 = 0x03;
const MANUFACTURING: u8 = 0x04;
const COPYRIGHT_MANAGEMENT: u8 = 0x05;
const PRE_RECORDED: u8 = 0x0e;
const FIRST_PHYSICAL: u8 = 0x10;
const ADIP: u8 = 0x11;
const CONTROL_BLOCKS: u8 = 0x30;
const WRITE_PROTECTION: u8 = 0xc0;
const STRUCTURE_LIST: u8 = 0xff;

/// A sector is copyrighted, has a title key, and may not be copied.
pub(crate) const COPY_PROHIBITED: u8 = 0xf0;

const HEADER_LEN: usize = 4;
const SMALL_LEN: usize = 4;
const PRE_RECORDED_LEN: usize = 64;

/// The formats that a disc has, each with the length of its data.
fn structures(is_draft: bool, disc: &Disc) -> Vec<(u8, usize)> {
    let (medium, bca_len) = (disc.kind(), disc.lead_in().bca.len());
    let is_plus = matches!(medium, MediumKind::DvdPlusR | MediumKind::DvdPlusRw);
    let all = [
        (PHYSICAL, BLOCK_LEN, true),
        (COPYRIGHT, SMALL_LEN, true),
        (DISC_KEY, BLOCK_LEN, disc.protection().is_some()),
        (BCA, bca_len, bca_len > 0),
        (MANUFACTURING, BLOCK_LEN, true),
        (COPYRIGHT_MANAGEMENT, SMALL_LEN, !is_draft),
        (PRE_RECORDED, PRE_RECORDED_LEN, medium == MediumKind::DvdR),
        (FIRST_PHYSICAL, BLOCK_LEN, medium == MediumKind::DvdR),
        (ADIP, PhysicalFormat::ADIP_LEN, is_plus),
        (CONTROL_BLOCKS, control_blocks::LEN, medium == MediumKind::DvdPlusR),
        (WRITE_PROTECTION, SMALL_LEN, medium != MediumKind::DvdRom),
        (STRUCTURE_LIST, 0, !is_draft),
    ];
    all.into_iter()
        .filter_map(|(format, len, is_there)| is_there.then_some((format, len)))
        .collect()
}

fn is_sendable(medium: MediumKind, format: u8) -> bool {
    format == COPYRIGHT_MANAGEMENT && matches!(medium, MediumKind::DvdR | MediumKind::DvdPlusR)
}

pub(crate) fn read_structure(
    config: &DriveConfig,
    mode: &ModeValues,
    keys: &mut Keys,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    call.cdb.require_zero(MEDIA_TYPE)?;
    let (format, layer) = (call.cdb.u8(FORMAT), call.cdb.u8(LAYER));
    if format == DISC_KEY {
        return disc_key(keys, disc, call).map(with_header);
    }
    let physical = PhysicalFormat::of(disc);
    if layer >= physical.layers.count()
        && !matches!(format, BCA | CONTROL_BLOCKS | WRITE_PROTECTION | STRUCTURE_LIST)
    {
        return Err(LAYER.invalid());
    }
    let is_draft = config.model.has(Quirk::DraftDvdStructures);
    let structures = structures(is_draft, disc);
    let (_, len) = *structures.iter().find(|(own, _)| *own == format).ok_or(FORMAT.invalid())?;
    let data = match format {
        PHYSICAL if is_draft => {
            let layers = layer..physical.layers.count();
            layers.map(|layer| draft::layer_descriptor(physical.to_bytes(layer))).collect()
        }
        PHYSICAL => Reply::new().bytes(&physical.to_bytes(layer)),
        FIRST_PHYSICAL | ADIP => Reply::new().bytes(&physical.as_made().to_bytes(layer)[..len]),
        COPYRIGHT => copyright(is_draft, disc),
        BCA => Reply::new().bytes(&disc.lead_in().bca),
        COPYRIGHT_MANAGEMENT => copyright_management(disc, call)?,
        PRE_RECORDED => pre_recorded(disc.with_metadata(DiscMetadata::capacity).unwrap_or(0)),
        CONTROL_BLOCKS => control_blocks::read(&config.vendor, disc, call)?,
        WRITE_PROTECTION => write_protection(mode, disc),
        STRUCTURE_LIST => structure_list(&structures, disc.kind()),
        _ => Reply::new().bytes(&disc.lead_in().manufacturing).zeros_up_to(len),
    };
    Ok(with_header(data))
}

fn copyright(is_draft: bool, disc: &Disc) -> Reply {
    let barred = disc.protection().map_or(0, |protection| protection.barred_regions);
    // In the draft a set bit allows its region.
    let regions = if is_draft { !barred } else { barred };
    Reply::new().u8(disc.protection().is_some().into()).u8(regions).zeros_up_to(SMALL_LEN)
}

fn disc_key(keys: &mut Keys, disc: &Disc, call: &Call<'_>) -> Result<Reply, Sense> {
    let mut block = disc.protection().ok_or(Sense::KEY_NOT_PRESENT)?.disc_key.to_vec();
    block.resize(BLOCK_LEN, 0);
    Ok(Reply::new().bytes(&keys.transfer(call.cdb.u8(GRANT), &block)?))
}

fn copyright_management(disc: &Disc, call: &Call<'_>) -> Result<Reply, Sense> {
    let address = call.cdb.get(ADDRESS);
    if address >= disc.capacity().into() {
        return Err(Sense::LBA_OUT_OF_RANGE.at(address));
    }
    let lba = Lba(address as i32);
    let title = disc.protection().and_then(|protection| protection.title_in(&(lba..lba + 1)));
    let byte = disc
        .with_metadata(|metadata| metadata.copy_management_at(lba))
        .or(title.map(|_| COPY_PROHIBITED));
    Ok(Reply::new().u8(byte.unwrap_or(0)).zeros_up_to(SMALL_LEN))
}

/// A DVD-R's land pre-pits: fields of eight bytes, each beginning with its number.
fn pre_recorded(capacity: u32) -> Reply {
    const GENERAL_PURPOSE: u8 = 0x40;
    const PHYSICAL_CODE: u8 = 0xc1;
    const FIELD_LEN: usize = 8;

    let field =
        |number: u8, data: &[u8]| Reply::new().u8(number).bytes(data).zeros_up_to(FIELD_LEN);
    let [_, high, middle, low] = (!((DATA_START + capacity) >> 4)).to_be_bytes();
    let (maker, rest) = MAKER.split_at(FIELD_LEN - 2);
    field(1, &[GENERAL_PURPOSE, PHYSICAL_CODE, high, middle, low])
        .append(field(2, &[]))
        .append(field(3, maker))
        .append(field(4, rest))
        .zeros_up_to(PRE_RECORDED_LEN)
}

fn write_protection(mode: &ModeValues, disc: &Disc) -> Reply {
    const BY_MEDIUM: u8 = 1 << 3;
    const BY_SOFTWARE: u8 = 1 << 0;

    let by_medium = disc.recording().is_some_and(|recording| recording.is_write_protected());
    let status = flags([(BY_MEDIUM, by_medium), (BY_SOFTWARE, mode.is_write_protected)]);
    Reply::new().u8(status).zeros_up_to(SMALL_LEN)
}

fn structure_list(structures: &[(u8, usize)], medium: MediumKind) -> Reply {
    const SENDABLE: u8 = 1 << 7;
    const READABLE: u8 = 1 << 6;
    const ENTRY_LEN: usize = 4;

    let entry = |&(format, len): &(u8, usize)| {
        let len = if format == STRUCTURE_LIST { structures.len() * ENTRY_LEN } else { len };
        let access = flags([(SENDABLE, is_sendable(medium, format)), (READABLE, true)]);
        Reply::new().u8(format).u8(access).u16((HEADER_LEN + len) as u16)
    };
    structures.iter().map(entry).collect()
}

/// Sets the copy management byte, which is recorded in each track that is begun afterwards.
pub(crate) fn send_structure(
    recorder: &mut Recorder,
    mode: &ModeValues,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    call.cdb.require_zero(MEDIA_TYPE)?;
    if !is_sendable(disc.kind(), call.cdb.u8(FORMAT)) {
        return Err(FORMAT.invalid());
    }
    mode.writable(disc)?;
    match call.parameters.len() {
        0 => {}
        len if len == HEADER_LEN + SMALL_LEN => {
            recorder.set_copy_management(call.parameters[HEADER_LEN])
        }
        _ => return Err(LIST_LENGTH.invalid()),
    }
    Ok(Action::Good)
}

pub(crate) fn with_header(data: Reply) -> Action {
    Action::Reply(Reply::new().sized_u16(Reply::new().zeros(2).append(data)))
}
