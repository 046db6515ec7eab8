//! What every subcommand that opens images has in common.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::{logging, urls};
use crate::disc::Media;
use crate::image::link::as_url;
use crate::image::{ImageName, Label, OpenOptions};

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Access {
    /// The volume name to use when a folder is served as a disc. The default is the folder's name
    #[arg(long, value_name = "TEXT")]
    pub(super) label: Option<Label>,
    /// Present an ISO or a folder as a CD or as a DVD. By default, its size decides
    #[arg(long, value_name = "MEDIA")]
    pub(super) media: Option<Media>,
    /// Also let cue sheets and playlists refer to files in this folder. May be repeated
    #[arg(long, value_name = "FOLDER")]
    pub(super) allow_path: Vec<PathBuf>,
    #[command(flatten)]
    pub(super) urls: urls::Arguments,
}

impl Access {
    /// For a subcommand that opens just this image.
    pub(super) fn options_for(&self, image: &Path) -> Result<OpenOptions> {
        let options = self.options_for_all([image])?;
        Ok(options.with_label(self.label.clone()).with_media(self.media))
    }

    /// For a subcommand that opens just these images. The label and the media are left to it.
    pub(super) fn options_for_all<'a>(
        &self,
        images: impl IntoIterator<Item = &'a Path>,
    ) -> Result<OpenOptions> {
        let (options, store) = (self.open_options()?, self.urls.unpacked_files());
        let needs_network = |image: &Path| {
            let list = ImageName::parse(image).list();
            as_url(image).or(list.as_deref().and_then(as_url)).is_some()
        };
        if !images.into_iter().any(needs_network) {
            return Ok(options.unpacking_to(Arc::new(store)));
        }
        let remote = Arc::new(self.urls.remote()?);
        Ok(options.unpacking_to(Arc::new(store.sharing_with(&remote))).allow_urls(remote))
    }

    pub(super) fn open_options(&self) -> Result<OpenOptions> {
        self.allow_path.iter().try_fold(
            OpenOptions::new().reporting_to(urls::progress_bar()),
            |options, folder| {
                ensure!(folder.is_dir(), "--allow-path {folder:?} is no folder; check the path");
                Ok(options.allow_folder(folder))
            },
        )
    }
}

pub(super) fn report_warnings(warnings: &[String]) {
    warnings.iter().for_each(|warning| logging::report(&format!("warning: {warning}")));
}
