//! One PLAY or RECORD: passes packets from an inbox to an outbox, cycle by cycle. It does no I/O.

use std::collections::VecDeque;

use super::list::{Configuration, Element, Event, Function, Mode, Segment};
use super::packet::{CYCLE_LEN, Kind, Packet, mark_of, set_channel};
use super::triggers::{Origin, Trigger, Triggers};

/// Data is fetched and delivered in parts of about this size.
pub(super) const BATCH_LEN: usize = 64 << 10;

/// Why a flow cannot go on by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Need {
    Input,
    Delivery,
    Time,
    End,
}

#[derive(Debug)]
pub(super) struct Flow {
    pub(super) mode: Mode,
    list: VecDeque<Element>,
    /// The rest of the current segment. A play fetches it, and a recording fills it from the
    /// outbox.
    pub(super) segment: Segment,
    channels: Vec<(u8, u8)>,
    pub(super) triggers: Triggers,
    pub(super) is_paused: bool,
    is_stopped: bool,
    /// The next cycle to begin.
    cycle: u64,
    /// The bytes that still fit in the previous cycle.
    room: usize,
    /// The bus has carried nothing more up to this cycle.
    pub(super) silent_until: u64,
    inbox: Vec<u8>,
    taken: usize,
    pub(super) outbox: Vec<u8>,
    /// This cycle's packets while a recording is paused, in case a later one of them resumes it.
    withheld: Vec<u8>,
}

impl Flow {
    pub(super) fn new(mode: Mode, list: Vec<Element>, cycle: u64) -> Self {
        Self {
            mode,
            list: list.into(),
            segment: Segment::default(),
            channels: Vec::new(),
            triggers: Triggers::default(),
            is_paused: false,
            is_stopped: false,
            cycle,
            room: 0,
            silent_until: 0,
            inbox: Vec::new(),
            taken: 0,
            outbox: Vec::new(),
            withheld: Vec::new(),
        }
    }

    pub(super) fn feed(&mut self, bytes: &[u8]) {
        self.inbox.drain(..std::mem::take(&mut self.taken));
        self.inbox.extend_from_slice(bytes);
    }

    pub(super) fn configure(&mut self, Configuration { start, stop, channels }: Configuration) {
        self.channels = channels;
        self.triggers.remove(Origin::Configuration);
        self.is_paused |= start.is_some();
        for (event, function) in [(start, Function::Resume), (stop, Function::Stop)] {
            let origin = Origin::Configuration;
            event.into_iter().for_each(|event| self.schedule(Trigger { event, function, origin }));
        }
    }

    pub(super) fn schedule(&mut self, trigger: Trigger) {
        match trigger.event {
            Event::Immediate => self.perform(trigger.function),
            _ => self.triggers.add(trigger),
        }
    }

    fn perform(&mut self, function: Function) {
        match function {
            Function::Stop => self.is_stopped = true,
            Function::Pause => self.is_paused = true,
            Function::Resume => self.is_paused = false,
        }
    }

    /// Processes the cycles before `now`, and returns what the flow needs next.
    pub(super) fn run(&mut self, now: u64) -> Need {
        loop {
            if let Some(need) = self.step(now) {
                return need;
            }
        }
    }

    fn step(&mut self, now: u64) -> Option<Need> {
        let (packet, plays) =
            (Packet::at_start_of(&self.inbox[self.taken..]), self.mode == Mode::Play);
        let batch = if plays { BATCH_LEN as u64 } else { self.segment.len().min(BATCH_LEN as u64) };
        if self.is_stopped {
            return Some(Need::End);
        }
        if self.segment.len() == 0 && (packet.is_none() || !plays) {
            self.take_element();
            return None;
        }
        if self.outbox.len() as u64 >= batch {
            return Some(Need::Delivery);
        }
        match packet {
            _ if plays && self.is_paused => self.idle_until(now),
            Some(packet) if packet.kind != Kind::Mark && packet.len <= self.room => {
                self.pass(packet);
                None
            }
            Some(_) => self.next_cycle(packet, now),
            None if plays || self.silent_until < now.min(self.cycle + 1) => Some(Need::Input),
            None if self.is_paused => self.idle_until(now.min(self.silent_until)),
            None => self.next_cycle(None, now),
        }
    }

    fn take_element(&mut self) {
        match self.list.pop_front() {
            Some(Element::Segment(segment)) => self.segment = segment,
            Some(Element::Configuration(configuration)) => self.configure(configuration),
            Some(Element::Function(function, event)) => {
                self.schedule(Trigger { event, function, origin: Origin::List });
            }
            None => self.is_stopped = true,
        }
    }

    /// Performs the next function that is due, and returns whether there was one.
    fn perform_due_function(&mut self) -> bool {
        self.triggers.take_due(self.cycle).map(|function| self.perform(function)).is_some()
    }

    /// Skips cycles in which nothing can happen.
    fn idle_until(&mut self, end: u64) -> Option<Need> {
        if self.perform_due_function() {
            return None;
        }
        if self.cycle >= end {
            return Some(Need::Time);
        }
        (self.cycle, self.room) = (self.triggers.next_cycle().unwrap_or(end).min(end), 0);
        None
    }

    /// In a recording, the drive inserts a cycle mark if the cycle arrived without one.
    fn next_cycle(&mut self, first: Option<Packet>, now: u64) -> Option<Need> {
        if self.perform_due_function() {
            return None;
        }
        if self.cycle >= now {
            return Some(Need::Time);
        }
        self.withheld.clear();
        self.room = CYCLE_LEN;
        match first.filter(|packet| packet.kind == Kind::Mark) {
            Some(mark) => self.pass(mark),
            None if self.mode == Mode::Play => {}
            None if self.is_paused => self.withheld.extend(mark_of(self.cycle)),
            None => self.outbox.extend(mark_of(self.cycle)),
        }
        self.cycle += 1;
        None
    }

    fn pass(&mut self, packet: Packet) {
        let place = self.taken..self.taken + packet.len;
        (self.taken, self.room) = (place.end, self.room - packet.len);
        match packet.kind {
            Kind::Filler => return,
            Kind::Mark => {}
            Kind::Data { channel, sy } => {
                let Some(channel) = self.mapped(channel) else { return };
                set_channel(&mut self.inbox[place.clone()], channel);
                while let Some(function) = self.triggers.take_for_data(sy) {
                    self.perform(function);
                    self.outbox.append(&mut self.withheld);
                }
            }
        }
        let to = if self.is_paused { &mut self.withheld } else { &mut self.outbox };
        to.extend_from_slice(&self.inbox[place]);
    }

    /// `None` for a channel that is not enabled.
    fn mapped(&self, channel: u8) -> Option<u8> {
        let mut pairs = self.channels.iter().map(|&(bus, disc)| match self.mode {
            Mode::Record => (bus, disc),
            Mode::Play => (disc, bus),
        });
        let found = pairs.find_map(|(from, to)| (from == channel).then_some(to));
        if self.channels.is_empty() { Some(channel) } else { found }
    }
}
