//! A `[[disc]]` table of the config file.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use anyhow::Result;
use serde::Deserialize;
use toml::Spanned;

use super::ConfigFile;
use crate::disc::dvd::{Key, LeadIn, Protection, TrackPath};
use crate::image::identity;
use crate::names::{address_range, named};

const TRACK_PATHS: [(&str, TrackPath); 2] =
    [("opposite", TrackPath::Opposite), ("parallel", TrackPath::Parallel)];
const REGIONS: RangeInclusive<u8> = 1..=8;
/// As many as a DVD-Video has.
const MAX_TITLES: usize = 99;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Table {
    image: Spanned<String>,
    layer_break: Option<u32>,
    track_path: Option<Spanned<String>>,
    bca: Option<Spanned<String>>,
    manufacturing: Option<Spanned<String>>,
    disc_key: Option<Spanned<String>>,
    regions: Option<Spanned<Vec<u8>>>,
    #[serde(default)]
    title: Vec<Title>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Title {
    lba: Spanned<String>,
    key: Spanned<String>,
}

impl Table {
    pub(super) fn read(&self, file: &ConfigFile<'_>) -> Result<(PathBuf, LeadIn)> {
        let bytes = |digits: &Option<Spanned<String>>| {
            digits.as_ref().map_or(Ok(Vec::new()), |own| file.locate(own, from_hex(own.get_ref())))
        };
        let track_path = |name: &Spanned<String>| {
            file.locate(name, named(&TRACK_PATHS, "track path", name.get_ref()))
        };
        let lead_in = LeadIn {
            layer_break: self.layer_break,
            track_path: self.track_path.as_ref().map(track_path).transpose()?,
            bca: bytes(&self.bca)?,
            manufacturing: bytes(&self.manufacturing)?,
            protection: self.protection(file)?,
        };
        let path = file.image_of(&self.image)?.and_then(|name| identity(&name));
        Ok((
            file.locate(&self.image, path.ok_or("there is no such image; check the path"))?,
            lead_in,
        ))
    }

    fn protection(&self, file: &ConfigFile<'_>) -> Result<Option<Protection>> {
        let Some(disc_key) = &self.disc_key else {
            let stray = self.regions.as_ref().map(Spanned::span);
            return match stray.or(self.title.first().map(|title| title.lba.span())) {
                Some(span) => {
                    Err(file.error(span.start, "this is for a protected disc; add disc-key"))
                }
                None => Ok(None),
            };
        };
        if let Some(extra) = self.title.get(MAX_TITLES) {
            return file.locate(&extra.lba, Err(format!("a disc has at most {MAX_TITLES} titles")));
        }
        let key = |digits: &Spanned<String>| file.locate(digits, key(digits.get_ref()));
        let title = |title: &Title| {
            Ok((file.locate(&title.lba, address_range(title.lba.get_ref()))?, key(&title.key)?))
        };
        Ok(Some(Protection {
            disc_key: key(disc_key)?,
            titles: self.title.iter().map(title).collect::<Result<_>>()?,
            barred_regions: match &self.regions {
                Some(regions) => file.locate(regions, all_regions_but(regions.get_ref()))?,
                None => 0,
            },
        }))
    }
}

fn from_hex(digits: &str) -> Result<Vec<u8>, &'static str> {
    hex::decode(digits.replace(|c: char| c.is_whitespace() || c == ':', ""))
        .map_err(|_| "write each byte as two hex digits, like \"01 a2\"")
}

fn key(digits: &str) -> Result<Key, &'static str> {
    from_hex(digits)?.try_into().map_err(|_| "a key has five bytes, like \"01 02 03 04 05\"")
}

fn all_regions_but(allowed: &[u8]) -> Result<u8, &'static str> {
    if allowed.is_empty() || !allowed.iter().all(|region| REGIONS.contains(region)) {
        return Err("list one or more of the regions 1 to 8");
    }
    Ok(allowed.iter().fold(u8::MAX, |barred, region| barred & !(1 << (region - REGIONS.start()))))
}
