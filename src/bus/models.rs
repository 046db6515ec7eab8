//! The kinds of drive to choose from: the built-in ones, and those of the config file.

use crate::drive::{DriveConfig, ModelName, Timing};
use crate::names::named;

const MAX_MODELS: usize = 256;

/// What the command line asks of every drive.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Overrides {
    pub(crate) remove_on_eject: bool,
    pub(crate) boot_once: bool,
    pub(crate) takes_time: bool,
}

pub(crate) struct Models {
    all: Vec<(String, DriveConfig)>,
    /// The name of the model that a drive gets if it names none.
    default: String,
    overrides: Overrides,
}

impl Models {
    pub(crate) fn built_in(default: &str, overrides: Overrides) -> Self {
        let all = ModelName::ALL.map(|(name, model)| (name.to_owned(), DriveConfig::of(model)));
        Self { all: all.into(), default: default.to_owned(), overrides }
    }

    pub(crate) fn get(&self, name: &str) -> Result<DriveConfig, String> {
        let table: Vec<(&str, &DriveConfig)> =
            self.all.iter().map(|(name, config)| (&**name, config)).collect();
        named(&table, "model", name).cloned()
    }

    /// The settings of a new drive.
    pub(crate) fn for_drive(&self, name: Option<&str>, target: u8) -> Result<DriveConfig, String> {
        let mut config = self.get(name.unwrap_or(&self.default))?;
        config.serial = DriveConfig::serial_for(target);
        config.remove_on_eject = self.overrides.remove_on_eject;
        config.boot_once = self.overrides.boot_once;
        if self.overrides.takes_time && config.timing == Timing::default() {
            config.timing = Timing::MECHANICAL;
        }
        Ok(config)
    }

    pub(crate) fn add(&mut self, name: &str, config: DriveConfig) -> Result<(), String> {
        if self.get(name).is_ok() {
            return Err(format!("there is a model {name:?} already; choose another name"));
        }
        if self.all.len() == MAX_MODELS {
            return Err(format!("there are at most {MAX_MODELS} models"));
        }
        self.all.push((name.to_owned(), config));
        Ok(())
    }
}
