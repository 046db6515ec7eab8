//! BLANK, FORMAT UNIT and READ FORMAT CAPACITIES (MMC-2 6.1.1 and 6.1.3, and MMC-4's format types).

use super::Writing;
use super::session::long_change;
use crate::disc::recording::{
    Blanking, BlockForm, Burn, Method, PacketFormat, Rejection, Settings,
};
use crate::disc::{BLOCK_LEN, Disc, Lba, MediumKind, dvd};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::loader::Mechanism;
use crate::drive::model::Model;
use crate::scsi::{Field, Reply, Sense};

const BLANK_IMMEDIATE: Field = Field::bit(1, 4);
const BLANKING_TYPE: Field = Field::bits(1, 2, 0);
const ADDRESS_OR_TRACK: Field = Field::bytes(2, 5);

const HAS_LIST: Field = Field::bit(1, 4);
const FORMAT_CODE: Field = Field::bits(1, 2, 0);
const INTERLEAVE: Field = Field::bytes(3, 4);
const TYPED_LIST: u8 = 0b001;
const CD_RW_LIST: u8 = 0b111;

// In the parameter list.
const TRY_OUT: Field = Field::bit(1, 2);
const IMMEDIATE: Field = Field::bit(1, 1);
const DESCRIPTOR_LENGTH: Field = Field::bytes(2, 3);
const DESCRIPTOR_LEN: u64 = 8;
const BLOCKS: Field = Field::bytes(4, 7);
const FORMAT_TYPE: Field = Field::bits(8, 7, 2);
const TYPE_PARAMETER: Field = Field::bytes(9, 11);
const RESTART: Field = Field::bit(11, 0);
const TYPED_LIST_LEN: usize = 12;
// The draft's list has an initialisation pattern before its descriptor (tables 58 to 61).
const NEW_SESSION: Field = Field::bit(8, 7);
const GROW: Field = Field::bit(8, 6);
const FORMAT_SIZE: Field = Field::bytes(12, 15);

pub(crate) const BLANK_CDB: Layout =
    &[("immed", BLANK_IMMEDIATE), ("type", BLANKING_TYPE), ("start", ADDRESS_OR_TRACK)];
pub(crate) const FORMAT_UNIT_CDB: Layout = &[
    ("fmtdata", HAS_LIST),
    ("cmplist", Field::bit(1, 3)),
    ("code", FORMAT_CODE),
    ("interleave", INTERLEAVE),
];
const CD_RW_LIST_LEN: usize = 16;

const FULL: u8 = 0x00;
const CD_FULL: u8 = 0x10;
const CD_GROW_SESSION: u8 = 0x11;
const CD_ADD_SESSION: u8 = 0x12;
const DVD_PLUS_RW: u8 = 0x26;
/// What packet writing software uses.
const USUAL_PACKET: u32 = 32;

pub(crate) fn blank(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let place = call.cdb.get(ADDRESS_OR_TRACK) as u32;
    let all = [
        Blanking::Disc,
        Blanking::Minimal,
        Blanking::Track(place),
        Blanking::Unreserve,
        Blanking::Tail(Lba(place as i32)),
        Blanking::Unclose,
        Blanking::Session,
    ];
    let blanking =
        *all.get(usize::from(call.cdb.u8(BLANKING_TYPE))).ok_or(BLANKING_TYPE.invalid())?;
    let in_progress = call.cdb.flag(BLANK_IMMEDIATE).then_some(Sense::OPERATION_IN_PROGRESS);
    long_change(parts, disc, call, in_progress, |burn, settings| burn.blank(settings, blanking))
}

#[derive(Clone, Copy)]
enum Format {
    /// Formats this many sectors, or the whole disc with `None`.
    Random(Option<u32>),
    /// Goes on with a DVD+RW's background format.
    Restart,
    /// The format, the sector count, and the packet size. With no size, the write parameters apply.
    Packets(PacketFormat, Option<u32>, Option<u32>),
}

impl Format {
    fn apply(self, burn: &mut Burn, settings: &Settings) -> Result<(), Rejection> {
        match self {
            Self::Random(sectors) => burn.format(sectors),
            Self::Restart if burn.metadata().is_blank() => Err(Rejection::OutOfSequence),
            Self::Restart => Ok(()),
            Self::Packets(format, sectors, None) => burn.format_packets(settings, format, sectors),
            Self::Packets(format, sectors, packet_len) => {
                burn.format_packets(&with_packets(settings, packet_len), format, sectors)
            }
        }
    }
}

fn with_packets(settings: &Settings, packet_len: Option<u32>) -> Settings {
    const INCREMENTAL_DATA: u8 = 0x5;

    if settings.method == Method::Packets {
        return Settings { packet_len, ..*settings };
    }
    let (method, block) = (Method::Packets, BlockForm::MODE_1);
    Settings { method, packet_len, block, control: INCREMENTAL_DATA, ..*settings }
}

pub(crate) fn format_unit(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(INTERLEAVE)?;
    let len = match (call.cdb.flag(HAS_LIST), call.cdb.u8(FORMAT_CODE), disc.is_cd()) {
        (false, _, false) => 0,
        (false, ..) => return Err(HAS_LIST.invalid()),
        (true, TYPED_LIST, _) => TYPED_LIST_LEN,
        (true, CD_RW_LIST, true) => CD_RW_LIST_LEN,
        _ => return Err(FORMAT_CODE.invalid()),
    };
    let list = call.parameters.get(..len).ok_or(Sense::PARAMETER_LIST_LENGTH_ERROR)?;
    let has = |flag: Field| !list.is_empty() && flag.of(list) != 0;
    let (format, size_field) = match len {
        0 => (Format::Random(None), BLOCKS),
        _ if DESCRIPTOR_LENGTH.of(list) != DESCRIPTOR_LEN => {
            return Err(DESCRIPTOR_LENGTH.invalid_in_list(0));
        }
        TYPED_LIST_LEN => (typed_format(&parts, disc.kind(), list)?, BLOCKS),
        _ => {
            let format = match (has(GROW), has(NEW_SESSION)) {
                (true, _) => PacketFormat::Grow,
                (false, true) => PacketFormat::NewSession,
                (false, false) => PacketFormat::Disc,
            };
            (Format::Packets(format, Some(FORMAT_SIZE.of(list) as u32), None), FORMAT_SIZE)
        }
    };
    let in_progress = has(IMMEDIATE).then_some(Sense::FORMAT_IN_PROGRESS);
    let call = Call { parameters: list, ..*call };
    let handled =
        long_change(parts, disc, &call, in_progress, |burn, settings| match has(TRY_OUT) {
            true => format.apply(&mut burn.clone(), settings),
            false => format.apply(burn, settings),
        });
    let is_about_size = |sense: Sense| sense == Rejection::BadArgument.into();
    handled
        .map_err(|sense| if is_about_size(sense) { size_field.invalid_in_list(0) } else { sense })
}

fn typed_format(parts: &Writing<'_>, medium: MediumKind, list: &[u8]) -> Result<Format, Sense> {
    let blocks = Some(BLOCKS.of(list) as u32).filter(|&blocks| blocks != 0 && blocks != u32::MAX);
    let packets = |format: PacketFormat| {
        Format::Packets(format, blocks, Some(TYPE_PARAMETER.of(list) as u32))
    };
    Ok(match (medium, FORMAT_TYPE.of(list) as u8) {
        (MediumKind::DvdPlusRw, DVD_PLUS_RW) if RESTART.of(list) != 0 => Format::Restart,
        (MediumKind::DvdPlusRw, FULL | DVD_PLUS_RW) | (MediumKind::DvdRam, FULL) => {
            Format::Random(blocks)
        }
        (MediumKind::CdRw, FULL) => {
            let packet_len = parts.recorder.settings(parts.mode).packet_len.unwrap_or(USUAL_PACKET);
            Format::Packets(PacketFormat::Disc, blocks, Some(packet_len))
        }
        (MediumKind::CdRw, CD_FULL) => packets(PacketFormat::Disc),
        (MediumKind::CdRw, CD_GROW_SESSION) => packets(PacketFormat::Grow),
        (MediumKind::CdRw, CD_ADD_SESSION) => packets(PacketFormat::NewSession),
        _ => return Err(FORMAT_TYPE.invalid_in_list(0)),
    })
}

pub(crate) fn read_format_capacities(
    model: &Model,
    mechanism: &Mechanism,
    _: &Call<'_>,
) -> Handled {
    const UNFORMATTED: u8 = 1;
    const FORMATTED: u8 = 2;
    const NO_MEDIUM: u8 = 3;

    let descriptor =
        |blocks: u32, kind: u8, parameter: u32| Reply::new().u32(blocks).u8(kind).u24(parameter);
    let block_len = BLOCK_LEN as u32;
    let disc = mechanism.readable(model).map(|disc| model.view_of(disc));
    let list = match disc.as_ref().map(|disc| (disc, disc.recording())) {
        Err(_) => descriptor(dvd::MAX_SINGLE_LAYER_SECTORS, NO_MEDIUM, block_len),
        Ok((disc, None)) => descriptor(disc.sectors(), FORMATTED, block_len),
        Ok((_, Some(recording))) => recording.with_burn(|burn| {
            let metadata = burn.metadata();
            let (all, in_packets) =
                (metadata.capacity(), metadata.capacity_in_packets(USUAL_PACKET));
            let formats: &[(u32, u8, u32)] = match metadata.medium {
                MediumKind::CdRw => {
                    &[(in_packets, FULL, block_len), (in_packets, CD_FULL, USUAL_PACKET)]
                }
                MediumKind::DvdPlusRw => &[(all, FULL, block_len), (all, DVD_PLUS_RW, 0)],
                MediumKind::DvdRam => &[(all, FULL, block_len)],
                _ => &[],
            };
            let current = match metadata.readable_sectors() {
                0 => descriptor(all, UNFORMATTED, block_len),
                sectors => descriptor(sectors, FORMATTED, block_len),
            };
            let formats = formats
                .iter()
                .map(|&(blocks, kind, parameter)| descriptor(blocks, kind << 2, parameter));
            current.append(formats.collect())
        }),
    };
    Ok(Action::Reply(Reply::new().zeros(3).sized_u8(list)))
}
