//! The options for opening images that only the backend sets.

use std::path::PathBuf;
use std::sync::Arc;

use super::folder::FolderFormat;
use super::link::{Fetcher, Progress};
use super::{Files, Label, OpenOptions, Store};
use crate::disc::Media;
use crate::disc::dvd::LeadIn;

impl OpenOptions {
    pub(crate) fn allow_urls(mut self, fetcher: Arc<dyn Fetcher>) -> Self {
        self.urls.fetcher = Some(fetcher);
        self
    }

    pub(crate) fn unpacking_to(self, store: Arc<dyn Store>) -> Self {
        Self { store: Some(store), ..self }
    }

    pub(crate) fn store(&self) -> Option<&dyn Store> {
        self.store.as_deref()
    }

    pub(crate) fn allowed_folders(&self) -> &[PathBuf] {
        &self.allowed_folders
    }

    pub(crate) fn with_files(mut self, files: Files) -> Self {
        self.files = files;
        self
    }

    pub(crate) fn reporting_to(mut self, progress: Progress) -> Self {
        self.urls.progress = progress;
        self
    }

    /// Gives the image with this [`identity`](super::identity) a lead-in, whenever and by whatever
    /// path it is opened.
    pub(crate) fn describe(mut self, path: PathBuf, lead_in: LeadIn) -> Self {
        self.lead_ins.push((path, lead_in));
        self
    }

    /// With a label, the image has to be a folder, and becomes a data disc whatever it holds.
    pub(crate) fn with_label(self, label: Option<Label>) -> Self {
        Self { folder_format: label.map_or(self.folder_format, FolderFormat::Data), ..self }
    }

    /// Chooses the medium, in place of the choice by size. An image that it cannot hold is refused.
    pub(crate) fn with_media(self, media: Option<Media>) -> Self {
        Self { media, ..self }
    }

    /// A folder becomes a CD of its audio files, whatever else it holds.
    pub(crate) fn with_audio_folders(self) -> Self {
        Self { folder_format: FolderFormat::Audio, ..self }
    }

    pub(crate) fn keeping_lost_writes(&self) -> Self {
        Self { keeps_lost_writes: true, ..self.clone() }
    }

    pub(crate) fn without_recording(&self) -> Self {
        Self { writers: None, ..self.clone() }
    }
}
