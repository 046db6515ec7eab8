//! MODE SENSE and MODE SELECT (SPC-3 6.7 to 6.10 and 7.4).

mod audio;
mod capabilities;
mod pages;
mod recovery;
mod unit;
pub(super) mod view;

use super::call::{Action, Call, Control, Handled};
use super::draft;
use super::layout::Layout;
use crate::drive::model::Quirk;
use crate::drive::unit::mode::{BlockLen, ModeValues};
use crate::scsi::{Field, Reply, Sense};
use pages::{PAGE_HEADER_LEN, Page};
use view::{ModeParts, View};

const PAGE_CONTROL: Field = Field::bits(2, 7, 6);
const PAGE_CODE: Field = Field::bits(2, 5, 0);
const SUBPAGE_CODE: Field = Field::byte(3);
const PAGE_FORMAT: Field = Field::bit(1, 4);
const SAVE_PAGES: Field = Field::bit(1, 0);

const VIEWS: [View; 4] = [View::Current, View::Changeable, View::Default, View::Saved];
/// Old drivers ask for this page to get just the header and the block descriptor.
const NO_PAGE: u8 = 0x00;
const ALL_PAGES: u8 = 0x3f;
const ALL_SUBPAGES: u8 = 0xff;

const HEADER_LEN_6: usize = 4;
const HEADER_LEN_10: usize = 8;
const BLOCK_DESCRIPTOR_LEN: usize = 8;
const BLOCK_LENGTH: Field = Field::bytes(5, 7);

const DISABLE_BLOCK_DESCRIPTORS: Field = Field::bit(1, 3);

pub(crate) const MODE_SELECT_CDB: Layout = &[("pf", PAGE_FORMAT), ("sp", SAVE_PAGES)];
pub(crate) const MODE_SENSE_6_CDB: Layout = &[
    ("dbd", DISABLE_BLOCK_DESCRIPTORS),
    ("page_control", PAGE_CONTROL),
    ("page", PAGE_CODE),
    ("subpage", SUBPAGE_CODE),
];
pub(crate) const MODE_SENSE_10_CDB: Layout = &[
    ("llbaa", Field::bit(1, 4)),
    ("dbd", DISABLE_BLOCK_DESCRIPTORS),
    ("page_control", PAGE_CONTROL),
    ("page", PAGE_CODE),
    ("subpage", SUBPAGE_CODE),
];

pub(crate) fn sense_6(parts: ModeParts<'_>, call: &Call<'_>) -> Handled {
    let header =
        Reply::new().u8(medium_type(parts)).zeros(1).sized_u8(block_descriptor(parts, call));
    let body = header.append(pages(parts, call)?);
    Ok(Action::Reply(Reply::new().sized_u8(body)))
}

pub(crate) fn sense_10(parts: ModeParts<'_>, call: &Call<'_>) -> Handled {
    let header =
        Reply::new().u8(medium_type(parts)).zeros(3).sized_u16(block_descriptor(parts, call));
    let body = header.append(pages(parts, call)?);
    Ok(Action::Reply(Reply::new().sized_u16(body)))
}

fn medium_type(parts: ModeParts<'_>) -> u8 {
    parts
        .mechanism
        .readable(parts.model)
        .ok()
        .filter(|_| parts.model.has(Quirk::FullModeHeader))
        .map_or(0, draft::medium_type)
}

/// Linux mistakes a descriptor for part of a page, so there is one only once the guest has chosen
/// another block length, or when it asks for no page.
fn block_descriptor(parts: ModeParts<'_>, call: &Call<'_>) -> Reply {
    let len = parts.pages.current().block_len;
    let is_asked_for =
        call.cdb.u8(PAGE_CODE) == NO_PAGE && !parts.model.has(Quirk::NoBlockDescriptor);
    let is_telling = (is_asked_for || len != BlockLen::STANDARD) && !call.cdb.flag(PAGE_CONTROL);
    if call.cdb.flag(DISABLE_BLOCK_DESCRIPTORS)
        || !(is_telling || parts.model.has(Quirk::FullModeHeader))
    {
        return Reply::new();
    }
    Reply::new().zeros(4).u32(len.get() as u32) // any density, for all blocks
}

fn pages(parts: ModeParts<'_>, call: &Call<'_>) -> Result<Reply, Sense> {
    let view = VIEWS[usize::from(call.cdb.u8(PAGE_CONTROL))];
    if call.cdb.u8(SUBPAGE_CODE) != ALL_SUBPAGES {
        call.cdb.require_zero(SUBPAGE_CODE)?;
    }
    match call.cdb.u8(PAGE_CODE) {
        NO_PAGE => Ok(Reply::new()),
        ALL_PAGES => Ok(Page::all(parts).map(|page| page.encode(parts, view)).collect()),
        code => Ok(Page::with_code(parts, code).ok_or(PAGE_CODE.invalid())?.encode(parts, view)),
    }
}

pub(crate) fn select_6(parts: ModeParts<'_>, call: &Call<'_>) -> Handled {
    select(parts, call, HEADER_LEN_6, size_of::<u8>())
}

pub(crate) fn select_10(parts: ModeParts<'_>, call: &Call<'_>) -> Handled {
    select(parts, call, HEADER_LEN_10, size_of::<u16>())
}

/// The header ends with the length of the block descriptors, in `length_width` bytes. A parameter
/// list with any error changes nothing.
fn select(
    parts: ModeParts<'_>,
    call: &Call<'_>,
    header_len: usize,
    length_width: usize,
) -> Handled {
    let values =
        (!call.parameters.is_empty()).then(|| decode_list(parts, call, header_len, length_width));
    Ok(Control::SetMode { values: values.transpose()?, saves: call.cdb.flag(SAVE_PAGES) }.into())
}

fn decode_list(
    parts: ModeParts<'_>,
    call: &Call<'_>,
    header_len: usize,
    length_width: usize,
) -> Result<ModeValues, Sense> {
    let list = call.parameters;
    let length_offset = header_len - length_width;
    let descriptors_len =
        Field::bytes(0, length_width as u8 - 1).of(part(list, length_offset, length_width)?)
            as usize;
    let block_len = match descriptors_len {
        0 => parts.pages.current().block_len,
        BLOCK_DESCRIPTOR_LEN if !parts.model.has(Quirk::NoBlockDescriptor) => {
            decode_block_descriptor(list, header_len)?
        }
        _ => return Err(Sense::invalid_parameter(length_offset)),
    };
    let first_page = header_len + descriptors_len;
    if first_page < list.len() && !call.cdb.flag(PAGE_FORMAT) {
        return Err(PAGE_FORMAT.invalid());
    }
    Ok(ModeValues { block_len, ..decode_pages(parts, list, first_page)? })
}

fn decode_block_descriptor(list: &[u8], offset: usize) -> Result<BlockLen, Sense> {
    let descriptor = part(list, offset, BLOCK_DESCRIPTOR_LEN)?;
    BlockLen::new(BLOCK_LENGTH.of(descriptor) as usize).ok_or(BLOCK_LENGTH.invalid_in_list(offset))
}

fn decode_pages(parts: ModeParts<'_>, list: &[u8], mut offset: usize) -> Result<ModeValues, Sense> {
    let mut values = *parts.pages.current();
    while offset < list.len() {
        let header = part(list, offset, PAGE_HEADER_LEN)?;
        let page = Page::with_code(parts, header[0]).ok_or(Sense::invalid_parameter(offset))?;
        let bytes = part(list, offset, PAGE_HEADER_LEN + usize::from(header[1]))?;
        page.decode(parts, bytes, offset, &mut values)?;
        offset += bytes.len();
    }
    Ok(values)
}

fn part(list: &[u8], offset: usize, len: usize) -> Result<&[u8], Sense> {
    list.get(offset..offset + len).ok_or(Sense::PARAMETER_LIST_LENGTH_ERROR)
}
