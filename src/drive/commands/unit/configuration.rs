//! GET CONFIGURATION, in the layout of the final MMC.

use super::features::FeatureParts;
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::model::Feature;
use crate::scsi::{Field, Reply};

const REQUEST_TYPE: Field = Field::bits(1, 1, 0);
const STARTING_FEATURE: Field = Field::bytes(2, 3);

pub(crate) const GET_CONFIGURATION_CDB: Layout =
    &[("rt", REQUEST_TYPE), ("feature", STARTING_FEATURE)];

const ALL_FEATURES: u8 = 0;
const CURRENT_FEATURES: u8 = 1;
const ONE_FEATURE: u8 = 2;
const NO_PROFILE: u16 = 0;

pub(crate) fn get_configuration(parts: FeatureParts<'_>, call: &Call<'_>) -> Handled {
    let (request_type, first) = (call.cdb.u8(REQUEST_TYPE), call.cdb.u16(STARTING_FEATURE));
    if request_type > ONE_FEATURE {
        return Err(REQUEST_TYPE.invalid());
    }
    let profile = parts.profile();
    let is_wanted = |feature: &Feature| match request_type {
        ALL_FEATURES => *feature as u16 >= first,
        CURRENT_FEATURES => *feature as u16 >= first && parts.is_current(*feature),
        _ => *feature as u16 == first,
    };
    let features = parts.config.model.features().iter().copied().filter(is_wanted);
    let body = Reply::new()
        .zeros(2)
        .u16(profile.map_or(NO_PROFILE, |profile| profile as u16))
        .append(features.map(|feature| parts.descriptor(feature)).collect());
    Ok(Action::Reply(Reply::new().sized_u32(body)))
}
