//! The functions of a stream that wait for their events.

use super::list::{Event, Function};

/// Identifies a STOP, PAUSE or RESUME command until it has taken effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket(pub(super) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    List,
    Configuration,
    Command(Ticket),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Trigger {
    pub(super) event: Event,
    pub(super) function: Function,
    pub(super) origin: Origin,
}

impl Trigger {
    fn cycle(&self) -> Option<u64> {
        if let Event::Cycle(cycle) = self.event { Some(cycle) } else { None }
    }
}

#[derive(Debug, Default)]
pub(super) struct Triggers {
    /// Sorted by cycle, with data triggers last. Equal triggers keep their order of arrival.
    waiting: Vec<Trigger>,
    /// The triggers that have fired, but whose preceding data has not been delivered yet.
    fired: Vec<Origin>,
}

impl Triggers {
    pub(super) fn add(&mut self, trigger: Trigger) {
        let rank = |trigger: &Trigger| trigger.cycle().unwrap_or(u64::MAX);
        let place = self.waiting.partition_point(|other| rank(other) <= rank(&trigger));
        self.waiting.insert(place, trigger);
    }

    pub(super) fn remove(&mut self, origin: Origin) {
        self.waiting.retain(|trigger| trigger.origin != origin);
    }

    pub(super) fn next_cycle(&self) -> Option<u64> {
        self.waiting.first()?.cycle()
    }

    pub(super) fn take_due(&mut self, cycle: u64) -> Option<Function> {
        self.next_cycle().filter(|&next| next <= cycle).map(|_| self.fire(0))
    }

    /// Takes the function that a packet with this `sy` code triggers on an enabled channel.
    pub(super) fn take_for_data(&mut self, sy: u8) -> Option<Function> {
        let first = self.waiting.partition_point(|trigger| trigger.cycle().is_some());
        let is_met = |trigger: &Trigger| [Event::FirstData, Event::Sy(sy)].contains(&trigger.event);
        self.waiting[first..].iter().position(is_met).map(|index| self.fire(first + index))
    }

    fn fire(&mut self, index: usize) -> Function {
        let trigger = self.waiting.remove(index);
        self.fired.push(trigger.origin);
        trigger.function
    }

    pub(super) fn mark_delivered(&mut self) {
        self.fired.clear();
    }

    pub(super) fn is_outstanding(&self, origin: Origin) -> bool {
        self.fired.contains(&origin) || self.waiting.iter().any(|trigger| trigger.origin == origin)
    }
}
