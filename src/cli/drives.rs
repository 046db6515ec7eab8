//! The options that say which drives there are, shared by serving and `run`.

use std::collections::BTreeMap;
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::plan::{DrivePlan, Models, Source};
use super::socket::{Access, SocketFile};
use super::{config, images, logging, signals};
use crate::bus::{AudioOut, Bus, Clock, MAX_DRIVES};
use crate::control;
use crate::disc::Disc;
use crate::drive::{ChangerConfig, Timing};
use crate::image::OpenOptions;

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Arguments {
    /// Disc images, each in a drive of its own. With none, one empty drive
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
    /// Write what the drives play to this WAV file, or as raw samples to this FIFO
    #[arg(long, value_name = "PATH")]
    audio_out: Option<PathBuf>,
    /// The kind of drive: default, cd-rom, dvd-rom, draft-1997, or one from the config file
    #[arg(long, value_name = "NAME", default_value = "default")]
    model: String,
    /// Take a real drive's time to move, spin up, seek and read, unless the model has its own
    #[arg(long)]
    timing: bool,
    /// Write a line of JSON for every command to this file
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// The drives' clock
    #[arg(long, value_enum, default_value = "real")]
    clock: ClockKind,
    #[command(flatten)]
    access: images::Access,
}

fn slot_count(text: &str) -> Result<usize> {
    let count = text.parse()?;
    ChangerConfig::default().check_slot_count(count)?;
    Ok(count)
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum ClockKind {
    /// Time passes by itself
    Real,
    /// Time passes only with `ctl clock advance`
    Manual,
}

/// The drives, powered on. Dropping this finishes their output files.
pub(super) struct Drives {
    pub(super) bus: Arc<Bus>,
    control: Option<PathBuf>,
    control_listener: Option<UnixListener>,
    open_options: OpenOptions,
    /// The targets whose audio goes to each path.
    audio_outputs: BTreeMap<PathBuf, Vec<u8>>,
    trace: Option<PathBuf>,
}

impl Arguments {
    /// Opens every image. No socket or output is made yet.
    pub(super) fn start(self) -> Result<Drives> {
        allow_many_open_files();
        signals::survive_file_size_limit()?;
        let open_options = self.access.open_options()?.allow_recording();
        let (mut drives, mut outputs) = (Vec::new(), BTreeMap::<PathBuf, Vec<u8>>::new());
        for (target, mut plan) in (0..=u8::MAX).zip(self.plans()?) {
            plan.config.remove_on_eject |= self.remove_on_eject;
            plan.config.boot_once |= self.boot_once;
            if self.timing && plan.config.timing == Timing::default() {
                plan.config.timing = Timing::MECHANICAL;
            }
            if let Some(path) = plan.audio_out.take().or(self.audio_out.clone()) {
                outputs.entry(path).or_default().push(target);
            }
            drives.push((plan.id.clone(), plan.build(&open_options)?));
        }
        let clock = match self.clock {
            ClockKind::Real => Clock::real(),
            ClockKind::Manual => Clock::manual(),
        };
        let bus = Bus::start(drives, clock)?;
        Ok(Drives {
            bus,
            control: self.control,
            control_listener: None,
            open_options,
            audio_outputs: outputs,
            trace: self.trace,
        })
    }

    fn plans(&self) -> Result<Vec<DrivePlan>> {
        let mut models = Models::built_in(&self.model);
        let read = |path: &PathBuf| config::read(path, &mut models);
        let mut plans = self.config.as_ref().map(read).transpose()?.unwrap_or_default();
        let model = models.default()?;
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
            let plan =
                DrivePlan { changer, slots, ..DrivePlan::at(plans.len() as u8, model.clone()) };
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

    /// Makes the control socket, if one was asked for. Its clients wait until [`Drives::go`].
    pub(super) fn bind_control(&mut self) -> Result<Option<SocketFile>> {
        let Some(path) = &self.control else { return Ok(None) };
        let (listener, file) = SocketFile::bind(path, Access::OwnerOnly)?;
        self.control_listener = Some(listener);
        Ok(Some(file))
    }

    /// This replaces earlier outputs, so it comes last: a start that fails leaves those alone.
    pub(super) fn go(&mut self) -> Result<()> {
        for (path, targets) in std::mem::take(&mut self.audio_outputs) {
            AudioOut::start(&self.bus, &path, targets)
                .with_context(|| format!("cannot write audio to {path:?}"))?;
        }
        if let Some(path) = &self.trace {
            self.bus.start_trace(path).map_err(anyhow::Error::msg)?;
        }
        if let Some(listener) = self.control_listener.take() {
            control::serve(listener, &self.bus, self.open_options.clone(), signals::stop_self)?;
        }
        Ok(())
    }
}

impl Drop for Drives {
    fn drop(&mut self) {
        const PATIENCE: Duration = Duration::from_secs(10);

        self.bus.wake_drives();
        self.bus.targets().for_each(|target| self.bus.with(target, |drive, _| drive.park()));
        self.bus.catch_up(Some(Instant::now() + PATIENCE));
        if let Err(failure) = self.bus.stop_trace() {
            logging::report(&format!("warning: {failure}"));
        }
    }
}

/// Full changers need more than the usual 1024 descriptors.
fn allow_many_open_files() {
    let most = getrlimit(Resource::Nofile).maximum;
    // If this fails, the image that finds no descriptor says so.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
}
