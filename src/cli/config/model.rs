//! A `[[model]]` table of the config file.

use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use toml::Spanned;

use super::ConfigFile;
use crate::bus::Models;
use crate::drive::{DriveConfig, Feature, Model, Timing};
use crate::names::named;

/// The highest multiples of single speed that fit MMC's 16-bit speed fields, which count kB/s.
const MAX_CD_SPEED: u16 = 371;
const MAX_DVD_SPEED: u16 = 47;
const MAX_SECONDS: f64 = 3600.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Table {
    name: Spanned<String>,
    base: Option<Spanned<String>>,
    vendor: Option<Spanned<String>>,
    product: Option<Spanned<String>>,
    revision: Option<Spanned<String>>,
    cd_speed: Option<Spanned<u16>>,
    dvd_speed: Option<Spanned<u16>>,
    features: Option<Spanned<Vec<Spanned<String>>>>,
    tray_travel: Option<Spanned<f64>>,
    changer_travel: Option<Spanned<f64>>,
    spin_up: Option<Spanned<f64>>,
    full_seek: Option<Spanned<f64>>,
    limit_rate: Option<bool>,
}

impl Table {
    pub(super) fn add_to(self, models: &mut Models, file: &ConfigFile<'_>) -> Result<()> {
        let mut config = match &self.base {
            Some(base) => file.locate(base, models.get(base.get_ref()))?,
            None => DriveConfig::default(),
        };
        file.set_identity(&mut config, [&self.vendor, &self.product, &self.revision, &None])?;
        self.set_features(&mut config.model, file)?;
        self.set_speeds(&mut config.model, file)?;
        self.set_timing(&mut config.timing, file)?;
        file.locate(&self.name, models.add(self.name.get_ref(), config))
    }

    fn set_speeds(&self, model: &mut Model, file: &ConfigFile<'_>) -> Result<()> {
        let [reads_cds, reads_dvds] =
            [Feature::CdRead, Feature::DvdRead].map(|own| model.offers(own));
        for (value, is_read, speed, most) in [
            (&self.cd_speed, reads_cds, &mut model.cd_speed, MAX_CD_SPEED),
            (&self.dvd_speed, reads_dvds, &mut model.dvd_speed, MAX_DVD_SPEED),
        ] {
            let Some(value) = value else { continue };
            file.locate(
                value,
                is_read.then_some(()).ok_or("this model reads no such disc; leave it out"),
            )?;
            let multiple = Some(*value.get_ref()).filter(|multiple| (1..=most).contains(multiple));
            *speed = file.locate(
                value,
                multiple.ok_or(format!("this is a multiple of single speed, from 1 to {most}")),
            )?;
        }
        Ok(())
    }

    fn set_features(&self, model: &mut Model, file: &ConfigFile<'_>) -> Result<()> {
        let Some(names) = &self.features else { return Ok(()) };
        let feature = |name: &Spanned<String>| {
            file.locate(name, named(&Model::OPTIONAL_FEATURES, "feature", name.get_ref()))
        };
        let features = names.get_ref().iter().map(feature).collect::<Result<Vec<&[Feature]>>>()?;
        file.locate(names, model.choose_features(&features.concat()))
    }

    fn set_timing(&self, timing: &mut Timing, file: &ConfigFile<'_>) -> Result<()> {
        for (value, duration) in [
            (&self.tray_travel, &mut timing.tray_travel),
            (&self.changer_travel, &mut timing.changer_travel),
            (&self.spin_up, &mut timing.spin_up),
            (&self.full_seek, &mut timing.full_seek),
        ] {
            let Some(value) = value else { continue };
            let seconds =
                Some(*value.get_ref()).filter(|seconds| (0.0..=MAX_SECONDS).contains(seconds));
            let seconds =
                seconds.ok_or(format!("this is a time in seconds, from 0 to {MAX_SECONDS}"));
            *duration = Duration::from_secs_f64(file.locate(value, seconds)?);
        }
        timing.limits_rate = self.limit_rate.unwrap_or(timing.limits_rate);
        Ok(())
    }
}
