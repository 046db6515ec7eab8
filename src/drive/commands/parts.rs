//! The drive's parts, lent for one command, and the subsets that each subject's handlers get.

use super::audio::play::Playing;
use super::disc::DiscParts;
use super::loader::Moving;
use super::mode::view::ModeParts;
use super::read::blocks::Reading;
use super::read::speed::Speeds;
use super::unit::event_status::EventParts;
use super::unit::features::FeatureParts;
use super::write::Writing;
use crate::disc::Disc;
use crate::drive::audio::Player;
use crate::drive::av::Streamer;
use crate::drive::completion::Completion;
use crate::drive::faults::Faults;
use crate::drive::keys::Keys;
use crate::drive::loader::Loader;
use crate::drive::model::DriveConfig;
use crate::drive::pickup::{Mechanics, Pickup};
use crate::drive::tasks::{Awaited, Response};
use crate::drive::time::Time;
use crate::drive::unit::Unit;
use crate::drive::write::Recorder;
use crate::scsi::Sense;

pub(crate) struct Parts<'a> {
    pub(crate) config: &'a mut DriveConfig,
    pub(crate) now: Time,
    pub(crate) unit: &'a mut Unit,
    pub(crate) loader: &'a mut Loader,
    pub(crate) pickup: &'a mut Pickup,
    pub(crate) recorder: &'a mut Recorder,
    pub(crate) player: &'a mut Player,
    pub(crate) keys: &'a mut Keys,
    pub(crate) streamer: &'a mut Streamer,
    pub(crate) faults: &'a mut Faults,
}

impl Parts<'_> {
    /// The disc as this drive finds it now, or why the drive is not ready.
    pub(crate) fn ready_disc(&self) -> Result<Disc, Sense> {
        let disc = self.loader.mechanism().readable(&self.config.model)?;
        if self.unit.mode.current().is_disabled {
            return Err(Sense::DISABLED);
        }
        if self.pickup.is_becoming_ready(self.now) {
            return Err(Sense::BECOMING_READY);
        }
        self.recorder.progress(self.now).map_or_else(|| Ok(self.config.model.view_of(disc)), Err)
    }

    /// A waiting command's response, if what it waits for has happened.
    pub(crate) fn resolve(&mut self, awaited: Awaited) -> Result<Response, Awaited> {
        let good = || Ok(Response::without_data(Completion::GOOD));
        match awaited {
            Awaited::Motion if self.loader.mechanism().moving().is_none() => good(),
            Awaited::Stream(ticket) if !self.streamer.is_outstanding(ticket) => good(),
            Awaited::Pickup(time, response) if time <= self.now => Ok(*response),
            Awaited::Event { classes, allocation_len } if self.events().has_event(classes) => {
                Ok(Response::reply(
                    self.events().report(classes, allocation_len).cut_to(allocation_len),
                ))
            }
            awaited => Err(awaited),
        }
    }

    pub(super) fn reading(&self) -> Reading<'_> {
        Reading { model: &self.config.model, mode: self.unit.mode.current(), keys: self.keys }
    }

    pub(super) fn writing(&mut self) -> Writing<'_> {
        Writing {
            recorder: self.recorder,
            mode: self.unit.mode.current(),
            faults: self.faults,
            slot: self.loader.mechanism().current(),
            is_stream_recording: self.streamer.is_recording(),
        }
    }

    pub(super) fn playing(&mut self) -> Playing<'_> {
        Playing {
            player: self.player,
            mode: self.unit.mode.current(),
            position: self.pickup.position(),
        }
    }

    pub(super) fn moving(&mut self) -> Moving<'_> {
        let progress = self.recorder.progress(self.now);
        Moving {
            loader: self.loader,
            faults: self.faults,
            config: self.config,
            progress,
            now: self.now,
        }
    }

    pub(super) fn disc(&self) -> DiscParts<'_> {
        DiscParts { config: self.config, mode: self.unit.mode.current(), recorder: self.recorder }
    }

    pub(super) fn speeds(&mut self) -> Speeds<'_> {
        let mechanics = Mechanics::new(self.config, self.loader.mechanism());
        Speeds { mechanics, pickup: self.pickup, recorder: self.recorder }
    }

    pub(super) fn write_speed(&self) -> u16 {
        Mechanics::new(self.config, self.loader.mechanism()).speed(self.recorder.speed_limit())
    }

    pub(super) fn features(&self) -> FeatureParts<'_> {
        FeatureParts {
            config: self.config,
            mechanism: self.loader.mechanism(),
            mode: self.unit.mode.current(),
        }
    }

    pub(super) fn mode_pages(&self) -> ModeParts<'_> {
        let mechanism = self.loader.mechanism();
        ModeParts {
            model: &self.config.model,
            pages: &self.unit.mode,
            mechanism,
            mechanics: Mechanics::new(self.config, mechanism),
            read_limit: self.pickup.speed_limit(),
            write_limit: self.recorder.speed_limit(),
        }
    }

    pub(super) fn events(&mut self) -> EventParts<'_> {
        EventParts {
            model: &self.config.model,
            events: &mut self.unit.events,
            mechanism: self.loader.mechanism(),
            power: self.unit.power.condition(),
            is_reserved_for_third_party: self.unit.reservation.is_for_third_party(),
            busy_for: self.recorder.next_wake().map(|end| end.since(self.now)),
        }
    }
}
