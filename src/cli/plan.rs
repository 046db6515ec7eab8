//! A drive as the command line or the config file describes it, before its images are opened.

use std::path::PathBuf;

use crate::drive::{ChangerConfig, DriveConfig};

#[derive(Clone, Debug)]
pub(super) struct Source {
    pub(super) path: PathBuf,
    /// The file and line that named it.
    pub(super) origin: Option<String>,
}

#[derive(Debug)]
pub(super) struct DrivePlan {
    pub(super) id: String,
    pub(super) config: DriveConfig,
    pub(super) changer: Option<ChangerConfig>,
    /// One entry, unless it is a changer.
    pub(super) slots: Vec<Option<Source>>,
}

impl DrivePlan {
    /// An empty drive with the default names for its target.
    pub(super) fn at(target: u8) -> Self {
        let config = DriveConfig::for_target(target);
        Self { id: format!("cd{target}"), config, changer: None, slots: vec![None] }
    }

    /// What it has in common with an earlier drive, and must not.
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
