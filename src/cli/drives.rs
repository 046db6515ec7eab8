//! The options that say which drives there are, shared by serving and `run`.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::plan::{DrivePlan, Source, apply_label_and_media};
use super::sandbox::{self, Grants, Sandbox};
use super::{config, images, outputs, process, registry, signals, speakers};
use crate::bus::{Clock, MAX_DRIVES, Models, Overrides, StreamPaths};
use crate::drive::ChangerConfig;
use crate::image::link::as_url;
use crate::image::{ImageName, OpenOptions, may_need_store};

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Arguments {
    /// Disc images, folders or URLs. Each gets its own drive. If none is given, there is one empty
    /// drive
    #[arg(value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// A name by which `vhost-cdrom ctl --name` finds this backend. `run` uses the name of its disk
    /// or first image by default
    #[arg(long, value_parser = registry::parse_name)]
    name: Option<String>,
    /// Listen on this control socket for `vhost-cdrom ctl` and other QMP clients
    #[arg(long, value_name = "SOCK", value_parser = outputs::file())]
    control: Option<PathBuf>,
    /// Put the images in one changer with this many slots (2 to 32)
    #[arg(long, value_name = "N", value_parser = slot_count)]
    slots: Option<usize>,
    /// Read drives and changers from this TOML file. Any IMAGE arguments add more drives after
    /// those
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Remove a disc when the guest ejects it, so that closing the tray does not load it again
    #[arg(long)]
    remove_on_eject: bool,
    /// Remove the boot disc at the next reboot, so that an installer boots only once
    #[arg(long)]
    boot_once: bool,
    /// Where played CD audio goes: a WAV file, a FIFO for raw samples, or `speakers` for the host's
    /// sound
    #[arg(long, value_name = "PATH", value_parser = outputs::stream(), help_heading = "Audio and video")]
    audio_out: Option<PathBuf>,
    /// With --model av, the file or FIFO that the drive records from
    #[arg(long, value_name = "PATH", help_heading = "Audio and video")]
    av_in: Option<PathBuf>,
    /// With --model av, the file or FIFO that the drive plays to
    #[arg(long, value_name = "PATH", value_parser = outputs::stream(), help_heading = "Audio and video")]
    av_out: Option<PathBuf>,
    /// The kind of drive: default, cd-rom, dvd-rom, draft-1997, atapi, av, or one from the config file
    #[arg(long, value_name = "NAME", default_value = "default", help_heading = "Testing drivers")]
    model: String,
    /// Simulate how long a real drive takes to load, spin up, seek and read. A model's own timing
    /// takes precedence
    #[arg(long, help_heading = "Testing drivers")]
    timing: bool,
    /// Log every SCSI command to this file, as one line of JSON each
    #[arg(long, value_name = "FILE", value_parser = outputs::stream(), help_heading = "Testing drivers")]
    trace: Option<PathBuf>,
    /// Keep the drives' state in this file. If the file exists, start from the state in it
    #[arg(long, value_name = "FILE", value_parser = outputs::file())]
    state: Option<PathBuf>,
    /// Whether the drives follow real time, or a clock that you advance
    #[arg(long, value_enum, default_value = "real", help_heading = "Testing drivers")]
    clock: ClockKind,
    /// Allow network access, so that a URL can be inserted later. Starting with a URL also allows
    /// it
    #[arg(long, help_heading = "URLs and the cache")]
    allow_urls: bool,
    /// Download the rest of each URL in the background. The guest's own reads go first
    #[arg(long, help_heading = "URLs and the cache")]
    prefetch: bool,
    #[command(flatten)]
    access: images::Access,
    #[command(flatten)]
    sandbox: sandbox::Arguments,
}

fn slot_count(text: &str) -> Result<usize> {
    let count = text.parse()?;
    ChangerConfig::default().check_slot_count(count)?;
    Ok(count)
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum ClockKind {
    /// Real time
    Real,
    /// Time passes only with `ctl clock advance`
    Manual,
}

/// All that is known before an image is opened.
pub(super) struct Setup {
    pub(super) name: Option<String>,
    pub(super) plans: Vec<DrivePlan>,
    pub(super) models: Models,
    pub(super) clock: Clock,
    pub(super) open_options: OpenOptions,
    pub(super) outputs: Outputs,
}

impl Setup {
    pub(super) fn first_image(&self) -> Option<&Path> {
        self.plans
            .iter()
            .flat_map(DrivePlan::images)
            .next()
            .map(|name| ImageName::parse(name).image)
    }
}

/// The files that a backend makes.
pub(super) struct Outputs {
    pub(super) control: Option<PathBuf>,
    /// The targets whose audio goes to each path.
    pub(super) audio: BTreeMap<PathBuf, Vec<u8>>,
    /// The input of the host's player, and the targets whose audio goes there.
    pub(super) speakers: Option<(File, Vec<u8>)>,
    /// The AV stream paths of each target.
    pub(super) streams: BTreeMap<u8, StreamPaths>,
    pub(super) trace: Option<PathBuf>,
    pub(super) state: Option<PathBuf>,
}

impl Outputs {
    fn grants(&self) -> Grants {
        let mut grants = Grants::default();
        self.audio
            .keys()
            .chain(&self.trace)
            .chain(&self.state)
            .for_each(|path| grants.write_file(path));
        for StreamPaths { input, output } in self.streams.values() {
            input.iter().for_each(|path| grants.open_image(path));
            output.iter().for_each(|path| grants.write_file(path));
        }
        self.control.iter().for_each(|path| grants.listen_at(path));
        grants
    }
}

impl Arguments {
    /// Readies the process and reads the config file, but opens no image. `adopted` are further
    /// drives, each with its image or none.
    pub(super) fn setup(
        self,
        adopted: impl IntoIterator<Item = Option<PathBuf>>,
    ) -> Result<(Setup, Sandbox)> {
        process::allow_many_open_files();
        signals::survive_file_size_limit()?;
        let Self { remove_on_eject, boot_once, timing: takes_time, .. } = self;
        let mut models =
            Models::built_in(&self.model, Overrides { remove_on_eject, boot_once, takes_time });
        let open_options = self.access.open_options()?.allow_recording();
        let read = |path: &PathBuf| config::read(path, &mut models);
        let config = self.config.as_ref().map(read).transpose()?.unwrap_or_default();
        let mut open_options = config::apply_lead_ins(open_options, config.lead_ins);
        let mut plans = self.plans(config.drives, adopted.into_iter().collect(), &models)?;
        let streams = self.streams(&mut plans)?;
        let (audio, speakers) = self.audio_outputs(&plans);
        // The player starts here, as it must not inherit the sandbox.
        let speakers = if speakers.is_empty() { None } else { Some((speakers::open()?, speakers)) };
        let (control, trace, state) =
            (self.control.clone(), self.trace.clone(), self.state.clone());
        let outputs = Outputs { control, audio, speakers, streams, trace, state };

        let mut grants = outputs.grants();
        self.access.allow_path.iter().for_each(|folder| grants.read_folder(folder));
        let names: Vec<_> =
            plans.iter().flat_map(DrivePlan::images).map(ImageName::parse).collect();
        let lists: Vec<_> = names.iter().filter_map(ImageName::list).collect();
        let (mut urls, mut store) = (Vec::new(), self.access.urls.unpacked_files());
        for path in names.iter().map(|name| name.image) {
            as_url(path).map_or_else(|| grants.open_image(path), |url| urls.push(url));
        }
        for path in &lists {
            as_url(path).map_or_else(|| grants.read_file(path), |url| urls.push(url));
        }
        if self.allow_urls || !urls.is_empty() {
            let remote = Arc::new(self.access.urls.remote()?.prefetching(self.prefetch));
            urls.iter().for_each(|url| remote.register_url(url));
            grants.use_network(remote.cache_folder(), remote.lookup());
            store = store.sharing_with(&remote);
            open_options = open_options.allow_urls(remote);
        }
        let mut sandbox =
            self.sandbox.plan(grants, self.control.is_some() || self.state.is_some())?;
        // A client that passes descriptors also unpacks, so the backend needs no cache for it.
        if sandbox.descriptor_limit().is_none()
            || names.iter().any(|name| may_need_store(name.image))
        {
            sandbox
                .grant(|grants| store.prepare().iter().for_each(|cache| grants.use_folder(cache)));
        }
        let open_options = open_options.unpacking_to(Arc::new(store));

        let clock = match self.clock {
            ClockKind::Real => Clock::real(),
            ClockKind::Manual => Clock::manual(),
        };
        Ok((Setup { name: self.name, plans, models, clock, open_options, outputs }, sandbox))
    }

    /// The targets whose audio goes to each path, and those whose audio goes to the speakers.
    fn audio_outputs(&self, plans: &[DrivePlan]) -> (BTreeMap<PathBuf, Vec<u8>>, Vec<u8>) {
        let (mut files, mut speakers) = (BTreeMap::<PathBuf, Vec<u8>>::new(), Vec::new());
        // Drives that are added later take the other targets.
        for target in 0..MAX_DRIVES as u8 {
            let own = plans.get(usize::from(target)).and_then(|plan| plan.audio_out.as_ref());
            match (own, &self.audio_out) {
                // In the config file, this name is a file's like any other.
                (None, Some(path)) if path == Path::new(speakers::NAME) => speakers.push(target),
                (Some(path), _) | (None, Some(path)) => {
                    files.entry(path.clone()).or_default().push(target)
                }
                (None, None) => {}
            }
        }
        (files, speakers)
    }

    fn streams(&self, plans: &mut [DrivePlan]) -> Result<BTreeMap<u8, StreamPaths>> {
        if self.av_in.is_some() || self.av_out.is_some() {
            let first = plans.iter_mut().find(|plan| plan.config.has_av_streams());
            let paths = &mut first.context("no drive has AV streams; add --model av")?.av;
            paths.input = self.av_in.clone().or(paths.input.take());
            paths.output = self.av_out.clone().or(paths.output.take());
        }
        Ok((0..=u8::MAX).zip(plans).map(|(target, plan)| (target, plan.av.clone())).collect())
    }

    /// Adds the drives of the command line to those of the config file.
    fn plans(
        &self,
        mut plans: Vec<DrivePlan>,
        adopted: Vec<Option<PathBuf>>,
        models: &Models,
    ) -> Result<Vec<DrivePlan>> {
        let model = |target: u8| models.for_drive(None, target).map_err(anyhow::Error::msg);
        model(0)?;
        let images = self.images.iter().cloned().map(Some).chain(adopted);
        let mut sources: Vec<_> = images.map(|path| Some(Source::new(path?, None))).collect();
        apply_label_and_media(&mut sources, &self.access)?;
        let (count, sources) = (sources.len(), sources.into_iter());
        let mut contents: Vec<Vec<Option<Source>>> = match self.slots {
            None => sources.map(|source| vec![source]).collect(),
            Some(slots) => {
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
            let target = plans.len() as u8;
            let plan = DrivePlan { changer, slots, ..DrivePlan::at(target, model(target)?) };
            let clash = plan.clash_with(&plans);
            ensure!(clash.is_none(), "{}; change it in the config file", clash.unwrap_or_default());
            plans.push(plan);
        }
        Ok(plans)
    }
}
