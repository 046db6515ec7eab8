//! What every subcommand that opens images has in common.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::logging;
use crate::image::OpenOptions;

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Access {
    /// Let sheets and playlists name files in this folder, besides their own. May be repeated
    #[arg(long, value_name = "FOLDER")]
    pub(super) allow_path: Vec<PathBuf>,
}

impl Access {
    pub(super) fn open_options(&self) -> Result<OpenOptions> {
        self.allow_path.iter().try_fold(OpenOptions::new(), |options, folder| {
            ensure!(folder.is_dir(), "--allow-path {folder:?} is no folder; check the path");
            Ok(options.allow_folder(folder))
        })
    }
}

pub(super) fn report_warnings(warnings: &[String]) {
    warnings.iter().for_each(|warning| logging::report(&format!("warning: {warning}")));
}
