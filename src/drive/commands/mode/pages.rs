//! The table of mode pages.

use super::capabilities::{capabilities, feature_sets};
use super::view::{ModeParts, View};
use super::{audio, recovery, unit};
use crate::drive::model::{Feature, Model, Quirk};
use crate::drive::unit::mode::{ModeValues, WriteParameters};
use crate::scsi::{Field, Reply, Sense, flags};

/// The page code and the page length.
pub(super) const PAGE_HEADER_LEN: usize = 2;
/// Guests send this bit of a page code back as they read it.
const SAVABLE: u8 = 0x80;
const AUDIO_CONTROL: u8 = 0x0e;

/// Gives what follows the page's header.
type Encode = fn(ModeParts<'_>, &ModeValues, View) -> Reply;
/// Decodes a whole page, or fails with the field that has an illegal value.
type Decode = fn(&[u8], &mut ModeValues) -> Result<(), Field>;

pub(super) struct Page {
    code: u8,
    is_in: fn(&Model) -> bool,
    encode: Encode,
    decode: Decode,
    /// MODE SELECT with the SP bit keeps its values.
    is_savable: bool,
}

const fn read_only(code: u8, is_in: fn(&Model) -> bool, encode: Encode) -> Page {
    volatile(code, is_in, encode, |_, _| Ok(()))
}

const fn volatile(code: u8, is_in: fn(&Model) -> bool, encode: Encode, decode: Decode) -> Page {
    Page { code, is_in, encode, decode, is_savable: false }
}

const fn savable(code: u8, is_in: fn(&Model) -> bool, encode: Encode, decode: Decode) -> Page {
    Page { is_savable: true, ..volatile(code, is_in, encode, decode) }
}

fn has_atapi_pages(model: &Model) -> bool {
    model.has(Quirk::AtapiModePages)
}

/// In the order of their codes.
#[rustfmt::skip]
static PAGES: &[Page] = &[
    savable(0x01, |_| true, recovery::reading, recovery::set_reading),
    savable(0x02, |model| model.records() && has_atapi_pages(model),
        unit::caching, unit::set_caching),
    volatile(0x05, Model::records, |_, values, _| values.write.body(),
        |page, values| WriteParameters::decode(page).map(|new| values.write = new)),
    savable(0x07, |model| !has_atapi_pages(model), recovery::verifying, recovery::set_verifying),
    savable(0x08, |model| model.records() && !has_atapi_pages(model),
        unit::caching, unit::set_caching),
    read_only(0x0a, |model| !has_atapi_pages(model), unit::control),
    savable(0x0d, |model| model.offers(Feature::CdRead), unit::cd_device, unit::set_cd_device),
    savable(AUDIO_CONTROL, |model| model.offers(Feature::AudioPlay), audio::control, audio::set_control),
    read_only(0x18, |model| model.has(Quirk::FeatureSetPage), feature_sets),
    savable(0x1a, |model| model.offers(Feature::PowerManagement), unit::power, unit::set_power),
    savable(0x1c, |model| model.offers(Feature::FailurePrediction), unit::reporting, unit::set_reporting),
    volatile(0x1d, |model| model.offers(Feature::TimeOut), unit::time_out, unit::set_time_out),
    read_only(0x2a, |_| true, capabilities),
];

impl Page {
    pub(super) fn all(parts: ModeParts<'_>) -> impl Iterator<Item = &'static Self> {
        PAGES.iter().filter(move |page| (page.is_in)(parts.model))
    }

    pub(super) fn with_code(parts: ModeParts<'_>, code: u8) -> Option<&'static Self> {
        Self::all(parts).find(|page| page.code == code & !SAVABLE)
    }

    pub(super) fn encode(&self, parts: ModeParts<'_>, view: View) -> Reply {
        let values = match view {
            View::Current => *parts.pages.current(),
            View::Changeable => ModeValues::changeable(),
            View::Default => ModeValues::default(),
            View::Saved => *parts.pages.saved(),
        };
        let code = self.code | flags([(SAVABLE, self.is_savable)]);
        Reply::new().u8(code).sized_u8((self.encode)(parts, &values, view))
    }

    /// Decodes the page in `bytes` into `values`. `offset` is the page's offset in the parameter
    /// list.
    pub(super) fn decode(
        &self,
        parts: ModeParts<'_>,
        bytes: &[u8],
        offset: usize,
        values: &mut ModeValues,
    ) -> Result<(), Sense> {
        let current = self.encode(parts, View::Current).into_bytes();
        let changeable = self.encode(parts, View::Changeable).into_bytes();
        if bytes.len() != current.len() {
            return Err(Sense::invalid_parameter(offset + 1));
        }
        let is_ignored = |at: usize| self.code == AUDIO_CONTROL && audio::ignores(parts, at);
        let changes_fixed_bits =
            |&at: &usize| (bytes[at] ^ current[at]) & !changeable[at] != 0 && !is_ignored(at);
        if let Some(at) = (PAGE_HEADER_LEN..bytes.len()).find(changes_fixed_bits) {
            return Err(Sense::invalid_parameter(offset + at));
        }
        (self.decode)(bytes, values).map_err(|field| field.invalid_in_list(offset))
    }
}
