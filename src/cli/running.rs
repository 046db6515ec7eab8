//! The drives from power-on to the program's end, with the files that go with them.

use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};

use super::drives::{Outputs, Setup};
use super::plan::DrivePlan;
use super::socket::{Access, SocketFile};
use super::{logging, signals};
use crate::bus::{AudioOut, Bus, Models, Resident, Streams};
use crate::control;
use crate::disc::Disc;
use crate::drive::Time;
use crate::state::{Keeper, is_saved_state};
use crate::virtio::Server;

/// Dropping this finishes their output files.
pub(super) struct Running {
    bus: Arc<Bus>,
    keeper: Arc<Keeper>,
    outputs: Outputs,
    /// Both go to the control server.
    models: Option<Models>,
    control_listener: Option<UnixListener>,
}

impl Running {
    /// Opens every image. No thread, socket or output is made yet.
    pub(super) fn power_on(setup: Setup) -> Result<Self> {
        let Setup { plans, models, clock, open_options, outputs } = setup;
        let bus = Bus::new(clock);
        let keeper = Arc::new(Keeper::new(Arc::clone(&bus), open_options));
        let is_saved = |path: &&PathBuf| path.metadata().is_ok_and(|file| file.len() > 0);
        if let Some(path) = outputs.state.as_ref().filter(is_saved) {
            log::info!("the drives are those of {path:?}, and not of the command line");
            keeper.restore(path, true).map_err(|error| match is_saved_state(path) {
                true => anyhow!("{error:#}. To start anew, remove that state file"),
                false => anyhow!("{error:#}, or give --state another path"),
            })?;
        } else {
            let build = |(plan, target): (DrivePlan, u8)| {
                Ok(Resident {
                    id: plan.id.clone(),
                    target,
                    drive: plan.build(&keeper.open_options)?,
                })
            };
            let residents = plans.into_iter().zip(0..=u8::MAX).map(build).collect::<Result<_>>()?;
            bus.replace_all(residents, Time::ZERO, false);
        }
        Ok(Self { bus, keeper, outputs, models: Some(models), control_listener: None })
    }

    pub(super) fn server(&self) -> Server {
        Server::new(Arc::clone(&self.bus), Arc::clone(&self.keeper))
    }

    /// The disc that firmware will look at first.
    pub(super) fn first_disc(&self) -> Option<Disc> {
        let first = self.bus.peek(self.bus.targets().next()?, |drive| drive.snapshot());
        first.current_slot().disc.as_ref().map(|(disc, _)| disc.clone())
    }

    /// Makes the control socket, if one was asked for. Its clients wait for [`Self::serve_control`].
    pub(super) fn bind_control(&mut self) -> Result<Option<SocketFile>> {
        let Some(path) = &self.outputs.control else { return Ok(None) };
        let (listener, file) = SocketFile::bind(path, Access::OwnerOnly)?;
        self.control_listener = Some(listener);
        Ok(Some(file))
    }

    /// This replaces earlier outputs, so it comes last: a start that fails leaves those alone.
    pub(super) fn go(&mut self) -> Result<()> {
        self.bus.start()?;
        for (path, targets) in std::mem::take(&mut self.outputs.audio) {
            AudioOut::start(&self.bus, &path, targets)
                .with_context(|| format!("cannot write audio to {path:?}"))?;
        }
        Streams::start(&self.bus, std::mem::take(&mut self.outputs.streams))?;
        if let Some(path) = &self.outputs.trace {
            self.bus.start_trace(path).map_err(anyhow::Error::msg)?;
        }
        self.outputs.state.iter().try_for_each(|path| self.keeper.keep_in(path))
    }

    pub(super) fn serve_control(&mut self) -> Result<()> {
        if let Some((listener, models)) = self.control_listener.take().zip(self.models.take()) {
            control::serve(
                listener,
                &self.bus,
                Arc::clone(&self.keeper),
                models,
                signals::stop_self,
            )?;
        }
        Ok(())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        const PATIENCE: Duration = Duration::from_secs(10);

        self.bus.wake_drives();
        self.bus.targets().for_each(|target| self.bus.with(target, |drive, _| drive.park()));
        self.keeper.finish();
        self.bus.catch_up(Some(Instant::now() + PATIENCE));
        if let Err(failure) = self.bus.stop_trace() {
            logging::report(&format!("warning: {failure}"));
        }
    }
}
