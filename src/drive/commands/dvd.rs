//! READ DVD STRUCTURE (MMC-2 6.1.17) and REPORT KEY, in the layouts of the final MMC.

use super::{Action, Call, Handled, draft};
use crate::disc::dvd::{DATA_START, Layers};
use crate::disc::{BLOCK_LEN, Disc};
use crate::drive::Drive;
use crate::scsi::{Field, Reply};

const MEDIA_TYPE: Field = Field::bits(1, 3, 0);
const LAYER: Field = Field::byte(6);
const FORMAT: Field = Field::byte(7);
const KEY_CLASS: Field = Field::byte(7);
const KEY_FORMAT: Field = Field::bits(10, 5, 0);

pub(super) fn read_structure(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    const PHYSICAL: u8 = 0x00;
    const COPYRIGHT: u8 = 0x01;
    const NO_PROTECTION: u8 = 0;
    const NO_REGION_BARRED: u8 = 0;

    call.cdb.require_zero(MEDIA_TYPE)?;
    let (layers, follows_draft) =
        (Layers::holding(disc.sectors()), drive.config.model.follows_draft);
    if call.cdb.u8(LAYER) >= layers.count() {
        return Err(LAYER.invalid());
    }
    Ok(with_header(match call.cdb.u8(FORMAT) {
        PHYSICAL if follows_draft => {
            draft::layer_descriptors(physical_format(layers), layers.count() - call.cdb.u8(LAYER))
        }
        COPYRIGHT if follows_draft => Reply::new().u8(NO_PROTECTION).u8(!NO_REGION_BARRED).zeros(2),
        PHYSICAL => physical_format(layers),
        COPYRIGHT => Reply::new().u8(NO_PROTECTION).u8(NO_REGION_BARRED).zeros(2),
        _ => return Err(FORMAT.invalid()),
    }))
}

/// Both layers of an opposite track path disc give the same answer.
fn physical_format(layers: Layers) -> Reply {
    const DVD_ROM_BOOK_VERSION_1: u8 = 0x01;
    const SIZE_120_MM_RATE_10_08_MBPS: u8 = 0x02;
    const EMBOSSED: u8 = 0x01;
    const TWO_LAYERS_OPPOSITE_PATH: u8 = 0b011 << 4;
    const LINEAR_DENSITY_0_293_UM: u8 = 0x10;

    let (structure, density) = match layers.layer_0_end {
        Some(_) => (TWO_LAYERS_OPPOSITE_PATH | EMBOSSED, LINEAR_DENSITY_0_293_UM),
        None => (EMBOSSED, 0),
    };
    Reply::new()
        .bytes(&[DVD_ROM_BOOK_VERSION_1, SIZE_120_MM_RATE_10_08_MBPS, structure, density])
        .u32(DATA_START)
        .u32(layers.data_end)
        .u32(layers.layer_0_end.unwrap_or(0))
        .zeros_up_to(BLOCK_LEN)
}

/// The region state of a drive whose region has never been set.
pub(super) fn report_key(_: &mut Drive, call: &Call<'_>) -> Handled {
    const REGION_STATE: u8 = 0x08;
    const FOUR_VENDOR_RESETS_LEFT: u8 = 4 << 3;
    const FIVE_USER_CHANGES_LEFT: u8 = 5;
    const NO_REGION_CHOSEN: u8 = 0xff;
    const RPC_PHASE_2: u8 = 1;

    call.cdb.require_zero(KEY_CLASS)?;
    if call.cdb.u8(KEY_FORMAT) != REGION_STATE {
        return Err(KEY_FORMAT.invalid());
    }
    let counters = FOUR_VENDOR_RESETS_LEFT | FIVE_USER_CHANGES_LEFT;
    Ok(with_header(Reply::new().u8(counters).u8(NO_REGION_CHOSEN).u8(RPC_PHASE_2).zeros(1)))
}

fn with_header(data: Reply) -> Action {
    Action::Reply(Reply::new().sized_u16(Reply::new().zeros(2).append(data)))
}
