//! The config file: reads it, and says on which line it is wrong.

mod disc;
mod drive;
mod hints;
mod model;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use serde::Deserialize;
use toml::Spanned;

use super::plan::DrivePlan;
use crate::bus::{MAX_DRIVES, Models};
use crate::disc::dvd::LeadIn;
use crate::drive::DriveConfig;
use crate::image::link::as_url;
use crate::image::{ImageName, OpenOptions, Text};

/// 255 full changers with long paths fit.
const MAX_LEN: u64 = 4 << 20;
const VERSION: u32 = 1;
const MAX_DISCS: usize = 1024;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Config {
    version: Option<Spanned<u32>>,
    #[serde(default)]
    drive: Vec<Spanned<drive::Table>>,
    #[serde(default)]
    model: Vec<model::Table>,
    #[serde(default)]
    disc: Vec<Spanned<disc::Table>>,
}

#[derive(Default)]
pub(super) struct Contents {
    pub(super) drives: Vec<DrivePlan>,
    /// The lead-ins of the `[[disc]]` tables, each with the path of its image.
    pub(super) lead_ins: Vec<(PathBuf, LeadIn)>,
}

/// Only the version, which decides whether the rest can be understood.
#[derive(Deserialize)]
struct Versioned {
    version: Option<Spanned<u32>>,
}

struct ConfigFile<'a> {
    path: &'a Path,
    text: Text,
}

/// Gives the images of the `[[disc]]` tables their lead-ins.
pub(super) fn apply_lead_ins(
    options: OpenOptions,
    lead_ins: Vec<(PathBuf, LeadIn)>,
) -> OpenOptions {
    lead_ins.into_iter().fold(options, |options, (path, lead_in)| options.describe(path, lead_in))
}

/// Reads the config file, and adds the models that it defines to `models`.
pub(super) fn read(path: &Path, models: &mut Models) -> Result<Contents> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_LEN + 1).read_to_end(&mut bytes)).map_err(
        |error| anyhow!("cannot read the config file {path:?}: {error}; check the path"),
    )?;
    ensure!(
        bytes.len() as u64 <= MAX_LEN,
        "{path:?} is too large for a config file, which has at most {} MiB; check the path",
        MAX_LEN >> 20
    );
    ConfigFile { path, text: Text::decode(&bytes) }.contents(models)
}

/// Reads any bytes as a config file, and opens no image.
#[cfg(feature = "fuzzing")]
pub fn fuzz(input: &[u8]) {
    let mut models = Models::built_in("default", Default::default());
    _ = ConfigFile { path: Path::new("fuzz.toml"), text: Text::decode(input) }
        .contents(&mut models);
}

impl ConfigFile<'_> {
    fn contents(&self, models: &mut Models) -> Result<Contents> {
        let config: Config = self.parse().or_else(|error| {
            self.check_version(self.parse::<Versioned>()?.version)?;
            Err(error)
        })?;
        self.check_version(config.version)?;

        if config.drive.is_empty() && config.model.is_empty() && config.disc.is_empty() {
            return Err(self.error(0, "the file describes no drive; add a [[drive]] table"));
        }
        config.model.into_iter().try_for_each(|table| table.add_to(models, self))?;
        Ok(Contents {
            drives: self.drives(config.drive, models)?,
            lead_ins: self.lead_ins(&config.disc)?,
        })
    }

    fn lead_ins(&self, tables: &[Spanned<disc::Table>]) -> Result<Vec<(PathBuf, LeadIn)>> {
        let mut all: Vec<(PathBuf, LeadIn)> = Vec::new();
        for table in tables {
            if all.len() == MAX_DISCS {
                return self
                    .locate(table, Err(format!("a file describes at most {MAX_DISCS} discs")));
            }
            let (path, lead_in) = table.get_ref().read(self)?;
            if all.iter().any(|(earlier, _)| *earlier == path) {
                return self
                    .locate(table, Err("this image has a [[disc]] table already; keep one"));
            }
            all.push((path, lead_in));
        }
        Ok(all)
    }

    fn drives(
        &self,
        tables: Vec<Spanned<drive::Table>>,
        models: &Models,
    ) -> Result<Vec<DrivePlan>> {
        let mut plans = Vec::new();
        for table in tables {
            let start = table.span().start;
            if plans.len() == MAX_DRIVES {
                return Err(
                    self.error(start, &format!("a backend has at most {MAX_DRIVES} drives"))
                );
            }
            let plan = table.into_inner().into_plan(self, plans.len() as u8, models)?;
            if let Some(clash) = plan.clash_with(&plans) {
                return Err(self.error(start, &format!("{clash}; give each its own")));
            }
            plans.push(plan);
        }
        Ok(plans)
    }

    fn parse<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text.content).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = self.text.content.lines().nth(self.text.line_of(offset) - 1);
            self.error(offset, &hints::explain(error.message(), line.unwrap_or_default()))
        })
    }

    fn check_version(&self, version: Option<Spanned<u32>>) -> Result<()> {
        match version.filter(|version| *version.get_ref() != VERSION) {
            None => Ok(()),
            Some(other) => Err(self.error(
                other.span().start,
                &format!(
                    "this program reads version {VERSION} only; upgrade it, or correct the number"
                ),
            )),
        }
    }

    /// Sets the vendor, product, revision and serial number, for those that `values` gives.
    fn set_identity(
        &self,
        config: &mut DriveConfig,
        values: [&Option<Spanned<String>>; 4],
    ) -> Result<()> {
        let given = DriveConfig::IDENTITY.into_iter().zip(values);
        let mut given = given.filter_map(|(key, value)| Some((key, value.as_ref()?)));
        given.try_for_each(|(key, value)| {
            self.locate(value, config.set_identity(key, value.get_ref()))
        })
    }

    fn image_of(&self, name: &Spanned<String>) -> Result<Option<PathBuf>> {
        let path = self.path_of(name)?;
        let whole = as_url(Path::new(name.get_ref())).map(PathBuf::from).or(path);
        Ok(whole.map(|whole| {
            let name = ImageName::parse(&whole);
            name.relocated(name.image, crate::staged::folder_of(self.path))
        }))
    }

    /// A path is relative to the config file. An empty name gives `None`.
    fn path_of(&self, name: &Spanned<String>) -> Result<Option<PathBuf>> {
        if self.text.guess.is_some() && !name.get_ref().is_ascii() {
            let message = "this path's letters are in an unknown encoding; save the file as UTF-8";
            return self.locate(name, Err(message));
        }
        let folder = self.path.parent().unwrap_or(Path::new(""));
        Ok(Some(name.get_ref()).filter(|name| !name.is_empty()).map(|name| folder.join(name)))
    }

    /// Gives an error the line of the value that it is about.
    fn locate<T, V>(&self, value: &Spanned<V>, result: Result<T, impl AsRef<str>>) -> Result<T> {
        result.map_err(|message| self.error(value.span().start, message.as_ref()))
    }

    fn origin(&self, offset: usize) -> String {
        format!("{:?}, line {}", self.path, self.text.line_of(offset))
    }

    fn error(&self, offset: usize, message: &str) -> anyhow::Error {
        anyhow!("{}: {message}", self.origin(offset))
    }
}
