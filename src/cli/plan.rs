//! A drive as the command line or the config file describes it, before its images are opened.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::images;
use crate::bus::{StreamPaths, default_id};
use crate::disc::{Disc, Media};
use crate::drive::fault::Rule;
use crate::drive::{ChangerConfig, Drive, DriveConfig, Time};
use crate::image::{Label, OpenOptions};

#[derive(Clone, Debug)]
pub(super) struct Source {
    pub(super) path: PathBuf,
    /// The config file and line that named this image.
    pub(super) origin: Option<String>,
    label: Option<Label>,
    media: Option<Media>,
}

/// Applies `--label` and `--media` to the images.
pub(super) fn apply_label_and_media(
    sources: &mut [Option<Source>],
    access: &images::Access,
) -> Result<()> {
    if let Some(label) = &access.label {
        label_folders(sources, label).map_err(anyhow::Error::msg)?;
    }
    if let Some(media) = access.media {
        choose_media(sources, media).map_err(anyhow::Error::msg)?;
    }
    Ok(())
}

/// Gives the label to each folder among the images.
pub(super) fn label_folders(
    sources: &mut [Option<Source>],
    label: &Label,
) -> Result<(), &'static str> {
    if sources.iter().all(Option::is_none) {
        return Err("a label is for a folder's disc; name a folder, or leave the label out");
    }
    // With no folder, the first image refuses the label by its own name when it is opened.
    let has_folder = sources.iter().flatten().any(|source| source.path.is_dir());
    for source in sources.iter_mut().flatten().filter(|own| own.path.is_dir() || !has_folder) {
        source.label = Some(label.clone());
    }
    Ok(())
}

/// Chooses the medium of each image.
pub(super) fn choose_media(
    sources: &mut [Option<Source>],
    media: Media,
) -> Result<(), &'static str> {
    if sources.iter().all(Option::is_none) {
        return Err("a choice of media is for an image; name one, or leave the choice out");
    }
    sources.iter_mut().flatten().for_each(|source| source.media = Some(media));
    Ok(())
}

impl Source {
    pub(super) fn new(path: PathBuf, origin: Option<String>) -> Self {
        Self { path, origin, label: None, media: None }
    }

    fn open(&self, options: &OpenOptions) -> Result<Vec<Disc>> {
        let options = options.clone().with_label(self.label.clone()).with_media(self.media);
        let opened = options.open_all(&self.path);
        let opened = match &self.origin {
            Some(origin) => opened.with_context(|| origin.clone())?,
            None => opened?,
        };
        opened.iter().for_each(|image| images::report_warnings(&image.warnings));
        Ok(opened.into_iter().map(|image| image.disc).collect())
    }
}

#[derive(Debug)]
pub(super) struct DrivePlan {
    pub(super) id: String,
    pub(super) config: DriveConfig,
    pub(super) changer: Option<ChangerConfig>,
    /// One entry, unless it is a changer.
    pub(super) slots: Vec<Option<Source>>,
    pub(super) audio_out: Option<PathBuf>,
    pub(super) av: StreamPaths,
    /// The fault rules, each with the config file and line that define it.
    pub(super) faults: Vec<(String, Rule)>,
}

impl DrivePlan {
    /// An empty drive with the default names for its target.
    pub(super) fn at(target: u8, config: DriveConfig) -> Self {
        Self {
            id: default_id(target),
            config,
            changer: None,
            slots: vec![None],
            audio_out: None,
            av: StreamPaths::default(),
            faults: Vec::new(),
        }
    }

    pub(super) fn images(&self) -> impl Iterator<Item = &Path> {
        self.slots.iter().flatten().map(|source| &*source.path)
    }

    pub(super) fn build(mut self, options: &OpenOptions) -> Result<Drive> {
        let faults = std::mem::take(&mut self.faults);
        let mut drive = self.load(options)?;
        for (origin, rule) in faults {
            drive.add_fault(rule, Time::ZERO).context(origin)?;
        }
        Ok(drive)
    }

    /// Opens the images. A playlist of discs takes a slot for each, and makes a drive a changer.
    fn load(self, options: &OpenOptions) -> Result<Drive> {
        let mut discs: Vec<Option<Disc>> = Vec::new();
        for source in &self.slots {
            match source {
                Some(source) => discs.extend(source.open(options)?.into_iter().map(Some)),
                None => discs.push(None),
            }
        }
        let unreadable = discs.iter().flatten().filter_map(|disc| self.config.why_unreadable(disc));
        images::report_warnings(&unreadable.collect::<Vec<String>>());
        // The empty slots at the end make room for a playlist's discs.
        while discs.len() > self.slots.len() && matches!(discs.last(), Some(None)) {
            discs.pop();
        }
        let (id, count) = (&self.id, discs.len());
        let slots = self.slots.len();
        ensure!(
            self.changer.is_none() || count <= slots,
            "with its playlist, {id} needs {count} slots and has {slots}; give it more"
        );
        Drive::holding(self.config, self.changer, discs)
            .with_context(|| format!("the playlist of {id} has {count} discs"))
    }

    /// Describes an id or serial number that an earlier drive already has.
    pub(super) fn clash_with(&self, earlier: &[Self]) -> Option<String> {
        let serial = &self.config.serial;
        if earlier.iter().any(|other| other.id == self.id) {
            Some(format!("two drives have the id {:?}", self.id))
        } else {
            let is_taken = earlier.iter().any(|other| other.config.serial == *serial);
            is_taken.then(|| format!("two drives have the serial number {serial:?}"))
        }
    }
}
