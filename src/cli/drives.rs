//! The options that say which drives there are, shared by serving and `run`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::plan::{DrivePlan, Source};
use super::socket::{Access, SocketFile};
use super::{config, logging, signals};
use crate::bus::{Bus, MAX_DRIVES};
use crate::control;
use crate::disc::Disc;
use crate::drive::{ChangerConfig, Drive};
use crate::image;

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Arguments {
    /// ISO files or block devices, each in a drive of its own. With none, one empty drive
    #[arg(value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// Create this QMP socket, for `vhost-cdrom ctl` and other clients
    #[arg(long, value_name = "SOCK")]
    control: Option<PathBuf>,
    /// Put the images in one changer with this many slots (2 to 32)
    #[arg(long, value_name = "N", value_parser = slot_count)]
    slots: Option<usize>,
    /// Read drives and changers from this TOML file. Images add drives after them
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Take a disc out for good when the guest ejects it
    #[arg(long)]
    remove_on_eject: bool,
    /// Take a disc that firmware has read out when firmware next starts
    #[arg(long)]
    boot_once: bool,
}

fn slot_count(text: &str) -> Result<usize> {
    let count = text.parse()?;
    ChangerConfig::default().check_slot_count(count)?;
    Ok(count)
}

/// The drives, powered on.
pub(super) struct Drives {
    pub(super) bus: Arc<Bus>,
    control: Option<PathBuf>,
}

impl Arguments {
    /// Opens every image. No socket is made yet.
    pub(super) fn start(self) -> Result<Drives> {
        allow_many_open_files();
        let mut drives = Vec::new();
        for mut plan in self.plans()? {
            plan.config.remove_on_eject |= self.remove_on_eject;
            plan.config.boot_once |= self.boot_once;
            let open = |source: &Option<Source>| source.as_ref().map(open_source).transpose();
            let mut discs = plan.slots.iter().map(open).collect::<Result<Vec<Option<Disc>>>>()?;
            let drive = match plan.changer {
                Some(changer) => Drive::changer(plan.config, changer, discs)?,
                None => Drive::new(plan.config, discs.pop().flatten()),
            };
            drives.push((plan.id, drive));
        }
        Ok(Drives { bus: Bus::start(drives)?, control: self.control })
    }

    fn plans(&self) -> Result<Vec<DrivePlan>> {
        let mut plans = self.config.as_deref().map(config::read).transpose()?.unwrap_or_default();
        let sources =
            self.images.iter().map(|path| Some(Source { path: path.clone(), origin: None }));
        let mut contents: Vec<Vec<Option<Source>>> = match self.slots {
            None => sources.map(|source| vec![source]).collect(),
            Some(slots) => {
                let count = self.images.len();
                ensure!(
                    count <= slots,
                    "{count} images do not fit in {slots} slots; raise --slots"
                );
                vec![sources.chain(std::iter::repeat(None)).take(slots).collect()]
            }
        };
        if plans.is_empty() && contents.is_empty() {
            contents.push(vec![None]);
        }
        let count = plans.len() + contents.len();
        ensure!(
            count <= MAX_DRIVES,
            "{count} drives are too many: a backend has at most {MAX_DRIVES}"
        );
        for slots in contents {
            let changer = self.slots.map(|_| ChangerConfig::default());
            let plan = DrivePlan { changer, slots, ..DrivePlan::at(plans.len() as u8) };
            let clash = plan.clash_with(&plans);
            ensure!(clash.is_none(), "{}; change it in the config file", clash.unwrap_or_default());
            plans.push(plan);
        }
        Ok(plans)
    }
}

impl Drives {
    /// The disc that firmware will look at first.
    pub(super) fn first_disc(&self) -> Option<Disc> {
        let first = self.bus.with(self.bus.targets().next()?, |drive, _| drive.snapshot());
        first.current_slot().disc.as_ref().map(|(disc, _)| disc.clone())
    }

    /// Makes the control socket, if one was asked for.
    pub(super) fn serve_control(&self) -> Result<Option<SocketFile>> {
        let Some(path) = &self.control else { return Ok(None) };
        let (listener, file) = SocketFile::bind(path, Access::OwnerOnly)?;
        control::serve(listener, &self.bus, signals::stop_self)?;
        Ok(Some(file))
    }
}

fn open_source(source: &Source) -> Result<Disc> {
    let disc = open_disc(&source.path);
    match &source.origin {
        Some(origin) => disc.with_context(|| origin.clone()),
        None => disc,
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

/// Full changers need more than the usual 1024 descriptors.
fn allow_many_open_files() {
    let most = getrlimit(Resource::Nofile).maximum;
    // If this fails, the image that finds no descriptor says so.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
}
