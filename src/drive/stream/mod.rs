//! The modes of the AV direct-access commands: a stream between the disc and a bus.
//!
//! The drive decides what happens in each cycle, and hands out errands for all I/O.

mod carrying;
mod errand;
mod flow;
mod list;
mod packet;
mod triggers;

use serde::{Deserialize, Serialize};

use super::{Drive, DriveEvent};
use crate::disc::Disc;
use crate::scsi::Sense;
use flow::Flow;
pub(super) use list::{Configuration, EVENT_LEN, Element, Event, Function, Mode, decode_list};
pub(crate) use packet::is_stream_start;
pub(super) use packet::{CYCLES_PER_SECOND, cycle_at};
pub(super) use triggers::Ticket;
use triggers::{Origin, Trigger};

/// By its code in log page 30h.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum StreamState {
    #[default]
    Idle = 0,
    Playing = 1,
    Recording = 2,
    /// Also while it waits for its start event.
    Paused = 3,
}

impl StreamState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Playing => "playing",
            Self::Recording => "recording",
            Self::Paused => "paused",
        }
    }
}

#[derive(Debug)]
struct Stream {
    number: u64,
    disc: Disc,
    flow: Flow,
    /// Its last errand has been handed out.
    is_ending: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Streamer {
    /// The next stream uses up its events. Its channel map stays.
    configuration: Configuration,
    announced: StreamState,
    #[serde(skip)]
    stream: Option<Box<Stream>>,
    /// Numbers both streams and tickets.
    #[serde(skip)]
    count: u64,
}

impl Streamer {
    pub(super) fn is_active(&self) -> bool {
        self.stream.is_some()
    }

    pub(super) fn mode(&self) -> Option<Mode> {
        self.stream.as_ref().map(|stream| stream.flow.mode)
    }

    /// Also while it is paused.
    pub(super) fn is_recording(&self) -> bool {
        self.mode() == Some(Mode::Record)
    }

    pub(super) fn state(&self) -> StreamState {
        match self.stream.as_ref().map(|stream| (stream.flow.is_paused, stream.flow.mode)) {
            None => StreamState::Idle,
            Some((true, _)) => StreamState::Paused,
            Some((false, Mode::Play)) => StreamState::Playing,
            Some((false, Mode::Record)) => StreamState::Recording,
        }
    }

    pub(super) fn forget_configuration(&mut self) {
        self.configuration = Configuration::default();
    }

    pub(super) fn owes(&self, ticket: Ticket) -> bool {
        self.stream.as_ref().is_some_and(|own| own.flow.triggers.owes(Origin::Command(ticket)))
    }

    /// For a command that has ended before its event.
    pub(super) fn withdraw(&mut self, ticket: Option<Ticket>) {
        if let Some((stream, ticket)) = self.stream.as_mut().zip(ticket) {
            stream.flow.triggers.remove(Origin::Command(ticket));
        }
    }

    fn next_number(&mut self) -> u64 {
        self.count += 1;
        self.count
    }

    /// Hands the configuration to the stream, if there is one.
    fn apply_configuration(&mut self) {
        if let Some(stream) = &mut self.stream {
            stream.flow.configure(self.configuration.clone());
            (self.configuration.start, self.configuration.stop) = (None, None);
        }
    }
}

impl Drive {
    pub(crate) fn is_streaming(&self) -> bool {
        self.streamer.is_active()
    }

    /// For a command that would move or erase what a stream is writing.
    pub(super) fn require_no_recording_stream(&self) -> Result<(), Sense> {
        if self.streamer.is_recording() { Err(Sense::COMMAND_SEQUENCE_ERROR) } else { Ok(()) }
    }

    pub(super) fn configure_stream(&mut self, configuration: Configuration) {
        self.streamer.configuration = configuration;
        self.streamer.apply_configuration();
        self.remind_of_stream();
    }

    /// Takes the place of any other stream, once the disc is up to speed.
    pub(super) fn start_stream(
        &mut self,
        disc: &Disc,
        mode: Mode,
        list: Vec<Element>,
    ) -> Result<(), Sense> {
        if !self.streamer.configuration.suits(mode) {
            return Err(Sense::COMMAND_SEQUENCE_ERROR);
        }
        self.end_stream();
        self.wake();
        let flow = Flow::new(mode, list, cycle_at(self.spin_up().max(self.now)));
        let number = self.streamer.next_number();
        self.streamer.stream =
            Some(Stream { number, disc: disc.latest(), flow, is_ending: false }.into());
        self.streamer.apply_configuration();
        self.remind_of_stream();
        Ok(())
    }

    /// An immediate function comes after all the cycles that are over, carried yet or not.
    pub(super) fn schedule_in_stream(
        &mut self,
        function: Function,
        event: Option<Event>,
    ) -> Ticket {
        let event = event.filter(|&event| event != Event::Immediate);
        let event = event.unwrap_or(Event::Cycle(cycle_at(self.now)));
        let ticket = Ticket(self.streamer.next_number());
        if let Some(stream) = &mut self.streamer.stream {
            stream.flow.schedule(Trigger { event, function, origin: Origin::Command(ticket) });
        }
        self.remind_of_stream();
        ticket
    }

    /// Asks the drive's owner to run errands.
    pub(super) fn remind_of_stream(&mut self) {
        self.announce_stream();
        if self.streamer.is_active() {
            self.notify(DriveEvent::StreamDue);
        }
    }

    fn announce_stream(&mut self) {
        let state = self.streamer.state();
        if std::mem::replace(&mut self.streamer.announced, state) != state {
            self.notify(DriveEvent::StreamChanged(state));
        }
    }

    /// A stream's place in its file or FIFO is not saved, so the host has to start it again.
    pub(super) fn report_lost_stream(&mut self) {
        if std::mem::take(&mut self.streamer.announced) != StreamState::Idle {
            self.attentions.raise(Sense::PROCESS_TERMINATED.deferred());
        }
    }
}
