//! The drives from power-on to the program's end, with the files that go with them.

use std::collections::HashSet;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};

use super::buses::{Interface, Server};
use super::drives::{Outputs, Setup};
use super::plan::DrivePlan;
use super::qemu::BootDisc;
use super::registry::Registration;
use super::socket::{Access, SocketFile};
use super::{images, logging, signals};
use crate::bus::{AttachedDrive, AudioOut, Bus, Models, Observer, Streams, TargetId};
use crate::control;
use crate::disc::Disc;
use crate::drive::{Drive, DriveEvent, Time};
use crate::image::{self, link::shown_path};
use crate::state::{StateStore, is_saved_state};

/// The running drives. Dropping this finishes their output files.
pub(super) struct Running {
    bus: Arc<Bus>,
    state_store: Arc<StateStore>,
    outputs: Outputs,
    /// The models and the listeners are held until the control server starts.
    models: Option<Models>,
    control_listeners: Vec<UnixListener>,
    is_finished: bool,
}

impl Running {
    /// Opens every image. No thread, socket or output is made yet.
    pub(super) fn power_on(setup: Setup) -> Result<Self> {
        let Setup { plans, models, clock, open_options, outputs, .. } = setup;
        let bus = Bus::new(clock);
        let state_store = Arc::new(StateStore::new(Arc::clone(&bus), open_options));
        let is_saved = |path: &&PathBuf| path.metadata().is_ok_and(|file| file.len() > 0);
        if let Some(path) = outputs.state.as_ref().filter(is_saved) {
            let warnings =
                state_store.resume(path).map_err(|error| match is_saved_state(path) {
                    true => anyhow!("{error:#}. To start anew, remove that state file"),
                    false => anyhow!("{error:#}, or give --state another path"),
                })?;
            images::report_warnings(&warnings);
            warn_of_unused_images(&bus, &plans, path);
        } else {
            let build = |(plan, target): (DrivePlan, u8)| {
                Ok(AttachedDrive {
                    id: plan.id.clone(),
                    target,
                    drive: plan.build(&state_store.open_options)?,
                })
            };
            let drives = plans.into_iter().zip(0..=u8::MAX).map(build).collect::<Result<_>>()?;
            bus.replace_all(drives, Time::ZERO, false)?;
        }
        Ok(Self {
            bus,
            state_store,
            outputs,
            models: Some(models),
            control_listeners: Vec::new(),
            is_finished: false,
        })
    }

    pub(super) fn server(&self, interface: Interface) -> Result<Server> {
        Server::new(interface, &self.bus, &self.state_store)
    }

    /// The drives and their boot loaders, in the order in which firmware finds them.
    pub(super) fn boot_discs(&self) -> Vec<BootDisc> {
        let describe = |target: TargetId| {
            let drive = self.bus.peek(target, Drive::status);
            let disc = drive.current_slot().disc.as_ref().filter(|_| drive.is_ready);
            BootDisc {
                target: target.number(),
                product: drive.config.product.clone(),
                windows: disc.and_then(Disc::windows_setup),
                loaders: disc.map(|disc| disc.boot_loaders().to_vec()).unwrap_or_default(),
            }
        };
        self.bus.targets().map(describe).collect()
    }

    /// Calls `notify` whenever firmware boots a disc, or an operating system takes the drives.
    pub(super) fn on_boot(&self, notify: impl Fn() + Send + Sync + 'static) {
        self.bus.add_observer(Arc::new(BootObserver(notify)));
    }

    /// Makes the socket of `--control`, if there is one. Its clients, and those of the registered
    /// socket, wait for [`Self::serve_control`].
    pub(super) fn bind_control(
        &mut self,
        registration: Option<&Registration>,
    ) -> Result<Option<SocketFile>> {
        self.control_listeners.extend(registration.map(Registration::listener).transpose()?);
        let Some(path) = &self.outputs.control else { return Ok(None) };
        let (listener, file) = SocketFile::bind(path, Access::OwnerOnly)?;
        self.control_listeners.push(listener);
        Ok(Some(file))
    }

    /// Starts the drives' threads and outputs. This overwrites existing output files, so call it
    /// only after every other step of the start has succeeded.
    pub(super) fn start(&mut self) -> Result<()> {
        self.bus.start()?;
        for (path, targets) in std::mem::take(&mut self.outputs.audio) {
            AudioOut::start(&self.bus, &path, targets)
                .with_context(|| format!("cannot write audio to {path:?}"))?;
        }
        if let Some((player, targets)) = self.outputs.speakers.take() {
            AudioOut::start_player(&self.bus, player, targets)?;
        }
        Streams::start(&self.bus, std::mem::take(&mut self.outputs.streams))?;
        if let Some(path) = &self.outputs.trace {
            self.bus.start_trace(path, None).map_err(anyhow::Error::msg)?;
        }
        self.outputs.state.iter().try_for_each(|path| self.state_store.persist_to(path))
    }

    /// Stores the discs and the state, and finishes the outputs. If any data is lost, this reports
    /// it and gives `false`. A second call does nothing.
    pub(super) fn finish(&mut self) -> bool {
        const OUTPUT_TIMEOUT: Duration = Duration::from_secs(10);

        if std::mem::replace(&mut self.is_finished, true) {
            return true;
        }
        let mut failures = self.bus.shut_down();
        failures.extend(self.state_store.finish().err().map(|error| format!("{error:#}")));
        self.bus.catch_up(Some(Instant::now() + OUTPUT_TIMEOUT));
        if let Err(failure) = self.bus.stop_trace() {
            logging::report(&format!("warning: {failure}"));
        }
        failures.iter().for_each(|failure| logging::report(&format!("error: {failure}")));
        failures.is_empty()
    }

    pub(super) fn serve_control(&mut self, descriptor_limit: Option<u64>) -> Result<()> {
        let listeners = std::mem::take(&mut self.control_listeners);
        if let Some(models) = self.models.take().filter(|_| !listeners.is_empty()) {
            let settings = control::Settings { models, descriptor_limit, quit: signals::stop_self };
            control::serve(listeners, &self.bus, Arc::clone(&self.state_store), settings)?;
        }
        Ok(())
    }
}

struct BootObserver<F>(F);

impl<F: Fn() + Send + Sync> Observer for BootObserver<F> {
    fn drive_event(&self, _: TargetId, event: &DriveEvent) {
        if matches!(event, DriveEvent::BootLoaderRead) {
            self.0();
        }
    }

    fn guest_booted(&self) {
        self.0();
    }
}

/// The drives of a state file take the place of those that the user has named.
fn warn_of_unused_images(bus: &Bus, plans: &[DrivePlan], state: &Path) {
    let names =
        |drive: &Drive| drive.discs().map(|disc| disc.name().into()).collect::<Vec<PathBuf>>();
    let in_drives = bus.targets().flat_map(|target| bus.peek(target, names));
    let in_drives: HashSet<PathBuf> = in_drives.filter_map(|name| image::identity(&name)).collect();
    let is_unused =
        |path: &&Path| image::identity(path).is_none_or(|real| !in_drives.contains(&real));
    let unused = plans.iter().flat_map(DrivePlan::images).filter(is_unused);
    let unused: Vec<String> = unused.map(|path| format!("{:?}", shown_path(path))).collect();
    if !unused.is_empty() {
        logging::report(&format!(
            "warning: the drives come from the state file {state:?}, which overrides {}; remove that file to start anew, or use `ctl insert`",
            unused.join(", ")
        ));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.finish();
    }
}
