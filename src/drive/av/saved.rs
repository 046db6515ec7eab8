//! The AV streamer in format version 1. A stream itself is not saved, as its place in a FIFO cannot
//! be.

use serde::{Deserialize, Serialize};

use super::{Configuration, Event, StreamState, Streamer};
use crate::drive::stored::stored_enum;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct StreamerV1 {
    configuration: ConfigurationV1,
    announced: StreamStateV1,
}

stored_enum!(StreamStateV1 for StreamState {
    Idle = "idle",
    Playing = "playing",
    Recording = "recording",
    Paused = "paused",
});

impl Default for StreamStateV1 {
    fn default() -> Self {
        StreamState::default().into()
    }
}

#[derive(Default, Serialize, Deserialize)]
struct ConfigurationV1 {
    start: Option<EventV1>,
    stop: Option<EventV1>,
    channels: Vec<(u8, u8)>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum EventV1 {
    Immediate,
    Cycle(u64),
    Sy(u8),
    FirstData,
}

impl StreamerV1 {
    pub(crate) fn of(streamer: &Streamer) -> Self {
        let save = |event: Event| match event {
            Event::Immediate => EventV1::Immediate,
            Event::Cycle(cycle) => EventV1::Cycle(cycle),
            Event::Sy(sy) => EventV1::Sy(sy),
            Event::FirstData => EventV1::FirstData,
        };
        let Configuration { start, stop, channels } = streamer.configuration.clone();
        let configuration =
            ConfigurationV1 { start: start.map(save), stop: stop.map(save), channels };
        Self { configuration, announced: streamer.reported.into() }
    }

    pub(crate) fn had_stream(&self) -> bool {
        StreamState::from(self.announced) != StreamState::Idle
    }

    pub(crate) fn restore(self) -> Streamer {
        let restore = |event: EventV1| match event {
            EventV1::Immediate => Event::Immediate,
            EventV1::Cycle(cycle) => Event::Cycle(cycle),
            EventV1::Sy(sy) => Event::Sy(sy),
            EventV1::FirstData => Event::FirstData,
        };
        let ConfigurationV1 { start, stop, channels } = self.configuration;
        let configuration =
            Configuration { start: start.map(restore), stop: stop.map(restore), channels };
        Streamer { configuration, ..Streamer::default() }
    }
}
