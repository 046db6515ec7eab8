//! The modes of the AV direct-access commands: a stream between the disc and a bus.
//!
//! The drive decides what happens in each cycle, and hands out I/O requests for all I/O.

mod flow;
mod io;
mod list;
mod packet;
pub(super) mod saved;
mod transport;
mod triggers;

use super::time::Time;
use crate::disc::Disc;
use crate::scsi::Sense;
use flow::Flow;
pub(crate) use io::{IoCompletion, IoRequest};
pub(crate) use list::{Configuration, EVENT_LEN, Element, Event, Function, Mode, decode_list};
#[cfg(feature = "backend")]
pub(crate) use packet::is_stream_start;
pub(crate) use packet::{CYCLES_PER_SECOND, cycle_at};
pub(crate) use transport::{DiscAccess, StreamStep};
pub(crate) use triggers::Ticket;
use triggers::{Origin, Trigger};

/// What an AV stream is doing. Each value is its code in log page 30h.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum StreamState {
    /// There is no stream.
    #[default]
    Idle = 0,
    /// Packets go from the disc to the bus.
    Playing = 1,
    /// Packets go from the bus to the disc.
    Recording = 2,
    /// The stream is paused, or waits for its start event.
    Paused = 3,
}

#[cfg(feature = "backend")]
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
    /// Its last I/O request has been handed out.
    is_ending: bool,
}

pub(crate) enum StreamEvent {
    Changed(StreamState),
    /// The stream may have I/O requests.
    IoDue,
}

#[derive(Debug, Default)]
pub(crate) struct Streamer {
    /// The next stream consumes the configuration's events. The channel map persists.
    configuration: Configuration,
    /// The state as of the last [`StreamEvent`].
    reported: StreamState,
    is_io_due: bool,
    stream: Option<Box<Stream>>,
    /// Numbers both streams and tickets.
    count: u64,
}

impl Streamer {
    pub(crate) fn is_active(&self) -> bool {
        self.stream.is_some()
    }

    pub(crate) fn mode(&self) -> Option<Mode> {
        self.stream.as_ref().map(|stream| stream.flow.mode)
    }

    /// Whether the stream is a recording, even a paused one.
    pub(crate) fn is_recording(&self) -> bool {
        self.mode() == Some(Mode::Record)
    }

    pub(crate) fn state(&self) -> StreamState {
        match self.stream.as_ref().map(|stream| (stream.flow.is_paused, stream.flow.mode)) {
            None => StreamState::Idle,
            Some((true, _)) => StreamState::Paused,
            Some((false, Mode::Play)) => StreamState::Playing,
            Some((false, Mode::Record)) => StreamState::Recording,
        }
    }

    pub(crate) fn forget_configuration(&mut self) {
        self.configuration = Configuration::default();
    }

    pub(crate) fn is_outstanding(&self, ticket: Ticket) -> bool {
        self.stream
            .as_ref()
            .is_some_and(|own| own.flow.triggers.is_outstanding(Origin::Command(ticket)))
    }

    /// Drops the function of a command that has ended before its event.
    pub(crate) fn withdraw(&mut self, ticket: Option<Ticket>) {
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

    pub(crate) fn configure(&mut self, configuration: Configuration) {
        self.configuration = configuration;
        self.apply_configuration();
        self.advance();
    }

    /// Fails if the configuration has a start event that this mode cannot have.
    pub(crate) fn check_mode(&self, mode: Mode) -> Result<(), Sense> {
        if self.configuration.suits(mode) { Ok(()) } else { Err(Sense::COMMAND_SEQUENCE_ERROR) }
    }

    pub(crate) fn start(&mut self, disc: &Disc, mode: Mode, list: Vec<Element>, time: Time) {
        let (flow, number) = (Flow::new(mode, list, cycle_at(time)), self.next_number());
        self.stream = Some(Stream { number, disc: disc.latest(), flow, is_ending: false }.into());
        self.apply_configuration();
        self.advance();
    }

    /// Schedules a function. An immediate one takes effect after all elapsed cycles, even if their
    /// I/O is not done yet.
    pub(crate) fn schedule(
        &mut self,
        function: Function,
        event: Option<Event>,
        now: Time,
    ) -> Ticket {
        let event =
            event.filter(|&event| event != Event::Immediate).unwrap_or(Event::Cycle(cycle_at(now)));
        let ticket = Ticket(self.next_number());
        if let Some(stream) = &mut self.stream {
            stream.flow.schedule(Trigger { event, function, origin: Origin::Command(ticket) });
        }
        self.advance();
        ticket
    }

    /// A stream moves only through its I/O requests, so time just makes them due.
    pub(crate) fn advance(&mut self) {
        self.is_io_due = self.is_active();
    }

    pub(crate) fn has_event(&self) -> bool {
        self.is_io_due || self.reported != self.state()
    }

    pub(crate) fn take_event(&mut self) -> Option<StreamEvent> {
        let state = self.state();
        if std::mem::replace(&mut self.reported, state) != state {
            return Some(StreamEvent::Changed(state));
        }
        std::mem::take(&mut self.is_io_due).then_some(StreamEvent::IoDue)
    }
}
