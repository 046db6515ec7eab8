//! A `[[drive]]` table of the config file.

use anyhow::Result;
use serde::Deserialize;
use toml::Spanned;

use super::ConfigFile;
use crate::bus::{Models, StreamPaths, check_id};
use crate::cli::plan::{DrivePlan, Source, choose_media, label_folders};
use crate::control::FaultSpec;
use crate::disc::Media;
use crate::drive::{ChangerConfig, ChangerKind};
use crate::image::Label;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Table {
    id: Option<Spanned<String>>,
    image: Option<Spanned<String>>,
    label: Option<Spanned<Label>>,
    media: Option<Spanned<Media>>,
    model: Option<Spanned<String>>,
    vendor: Option<Spanned<String>>,
    product: Option<Spanned<String>>,
    revision: Option<Spanned<String>>,
    serial: Option<Spanned<String>>,
    #[serde(default)]
    remove_on_eject: bool,
    #[serde(default)]
    boot_once: bool,
    audio_out: Option<Spanned<String>>,
    av_in: Option<Spanned<String>>,
    av_out: Option<Spanned<String>>,
    #[serde(default)]
    fault: Vec<Spanned<FaultSpec>>,
    slots: Option<Spanned<usize>>,
    images: Option<Spanned<Vec<Spanned<String>>>>,
    mechanism: Option<Spanned<Mechanism>>,
    two_sided: Option<Spanned<bool>>,
    delayed_load: Option<Spanned<bool>>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Mechanism {
    Individual,
    Cartridge,
}

impl Table {
    pub(super) fn into_plan(
        self,
        file: &ConfigFile<'_>,
        target: u8,
        models: &Models,
    ) -> Result<DrivePlan> {
        let model = match &self.model {
            Some(name) => file.locate(name, models.for_drive(Some(name.get_ref()), target))?,
            None => models.for_drive(None, target).map_err(anyhow::Error::msg)?,
        };
        let mut plan = DrivePlan::at(target, model);
        if let Some(id) = &self.id {
            file.locate(id, check_id(id.get_ref()))?;
            plan.id.clone_from(id.get_ref());
        }
        let config = &mut plan.config;
        config.remove_on_eject |= self.remove_on_eject;
        config.boot_once |= self.boot_once;
        file.set_identity(config, [&self.vendor, &self.product, &self.revision, &self.serial])?;
        for spec in &self.fault {
            let rule = file.locate(spec, spec.get_ref().to_rule())?;
            plan.faults.push((file.origin(spec.span().start), rule));
        }
        let path = |name: &Option<Spanned<String>>| {
            name.as_ref().map_or(Ok(None), |name| file.path_of(name))
        };
        let is_dash = |name: &&Spanned<String>| name.get_ref() == "-";
        if let Some(name) = [&self.audio_out, &self.av_out].into_iter().flatten().find(is_dash) {
            return file
                .locate(name, Err("write /dev/stdout for standard output, or ./- for a file"));
        }
        plan.audio_out = path(&self.audio_out)?;
        plan.av = StreamPaths { input: path(&self.av_in)?, output: path(&self.av_out)? };
        if let Some(name) =
            self.av_in.as_ref().or(self.av_out.as_ref()).filter(|_| !plan.config.has_av_streams())
        {
            return file
                .locate(name, Err("this key is for a drive with AV streams; set model = \"av\""));
        }
        (plan.changer, plan.slots) = self.contents(file)?;
        if let Some(label) = &self.label {
            file.locate(label, label_folders(&mut plan.slots, label.get_ref()))?;
        }
        if let Some(media) = &self.media {
            file.locate(media, choose_media(&mut plan.slots, *media.get_ref()))?;
        }
        Ok(plan)
    }

    /// `slots` or `images` makes the drive a changer.
    fn contents(
        &self,
        file: &ConfigFile<'_>,
    ) -> Result<(Option<ChangerConfig>, Vec<Option<Source>>)> {
        if let (Some(image), Some(_)) = (&self.image, &self.images) {
            return Err(file.error(image.span().start, "a drive has image or images, not both"));
        }
        let names = self.image.iter().chain(self.images.iter().flat_map(Spanned::get_ref));
        let count = names.clone().count();
        let sources =
            || names.map(|name| source(file, name)).collect::<Result<Vec<Option<Source>>>>();

        let (slots, at) = match (&self.slots, &self.images) {
            (Some(slots), _) => (*slots.get_ref(), slots.span().start),
            (None, Some(images)) => (count, images.span().start),
            (None, None) => {
                self.refuse_changer_keys(file)?;
                return Ok((None, vec![sources()?.pop().flatten()]));
            }
        };
        let changer = ChangerConfig {
            kind: match self.mechanism.as_ref().map(Spanned::get_ref) {
                Some(Mechanism::Cartridge) => ChangerKind::Cartridge,
                Some(Mechanism::Individual) | None => ChangerKind::Individual,
            },
            two_sided: is_set(&self.two_sided),
            delayed_load: is_set(&self.delayed_load),
        };
        if let Err(rule) = changer.check_slot_count(slots) {
            return Err(file.error(at, &format!("{rule}, and this one has {slots}; set slots")));
        }
        if count > slots {
            return Err(file.error(at, &format!("{count} images do not fit in {slots} slots")));
        }
        let mut sources = sources()?;
        sources.resize(slots, None);
        Ok((Some(changer), sources))
    }

    fn refuse_changer_keys(&self, file: &ConfigFile<'_>) -> Result<()> {
        let flags = [&self.two_sided, &self.delayed_load].into_iter().flatten();
        let mut spans = flags.filter(|flag| *flag.get_ref()).map(Spanned::span);
        match self.mechanism.as_ref().map(Spanned::span).or(spans.next()) {
            Some(span) => {
                Err(file.error(span.start, "this key is for a changer; add slots or images"))
            }
            None => Ok(()),
        }
    }
}

fn is_set(flag: &Option<Spanned<bool>>) -> bool {
    flag.as_ref().is_some_and(|flag| *flag.get_ref())
}

/// An empty name leaves the slot empty.
fn source(file: &ConfigFile<'_>, name: &Spanned<String>) -> Result<Option<Source>> {
    Ok(file.image_of(name)?.map(|path| Source::new(path, Some(file.origin(name.span().start)))))
}
