//! The options that say which drives there are, shared by serving and `run`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::logging;
use crate::bus::MAX_DRIVES;
use crate::disc::Disc;
use crate::drive::{Drive, DriveConfig};
use crate::image;

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Arguments {
    /// ISO files or block devices, each in a drive of its own. With none, one empty drive
    #[arg(value_name = "IMAGE")]
    images: Vec<PathBuf>,
}

impl Arguments {
    pub(super) fn open_discs(&self) -> Result<Vec<Disc>> {
        let count = self.images.len();
        ensure!(
            count <= MAX_DRIVES,
            "{count} images are too many: one backend has at most {MAX_DRIVES} drives"
        );
        self.images.iter().map(|path| open_disc(path)).collect()
    }
}

/// Opens an image and passes its warnings on to the user.
pub(super) fn open_disc(path: &Path) -> Result<Disc> {
    let image = image::open(path)?;
    for warning in &image.warnings {
        logging::report(&format!("warning: {warning}"));
    }
    Ok(image.disc)
}

pub(super) fn load(discs: Vec<Disc>) -> Vec<Drive> {
    if discs.is_empty() {
        return vec![Drive::new(DriveConfig::default(), None)];
    }
    let drive = |(target, disc)| Drive::new(DriveConfig::for_target(target), Some(disc));
    (0..=u8::MAX).zip(discs).map(drive).collect()
}
