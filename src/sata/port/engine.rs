//! A port's command list engine: which slots are issued, and which one runs (AHCI 1.3.1, 5.3).

use super::command_list::Command;

#[derive(Default)]
pub(super) struct Engine {
    is_started: bool,
    /// An error has stopped it until the driver clears PxCMD.ST (6.2.2.1).
    is_halted: bool,
    issued: u32,
    /// The slot that runs, or that ran last.
    slot: u32,
    running: Option<Command>,
}

impl Engine {
    pub(super) fn is_started(&self) -> bool {
        self.is_started
    }

    pub(super) fn start(&mut self) {
        self.is_started = true;
    }

    pub(super) fn halt(&mut self) {
        (self.is_halted, self.running) = (true, None);
    }

    pub(super) fn is_halted(&self) -> bool {
        self.is_halted
    }

    pub(super) fn issued(&self) -> u32 {
        self.issued
    }

    pub(super) fn issue(&mut self, slots: u32) {
        self.issued |= slots;
    }

    pub(super) fn slot(&self) -> u32 {
        self.slot
    }

    /// Chooses the next command, if one can start. The slots take turns.
    pub(super) fn select(&mut self) -> Option<u32> {
        if self.issued == 0 || self.is_halted || self.running.is_some() {
            return None;
        }
        self.slot = (self.slot + self.issued.rotate_right(self.slot).trailing_zeros()) % u32::BITS;
        Some(self.slot)
    }

    pub(super) fn run(&mut self, command: Command) {
        self.running = Some(command);
    }

    pub(super) fn running(&self) -> Option<&Command> {
        self.running.as_ref()
    }

    pub(super) fn complete(&mut self) {
        self.running = None;
        self.issued &= !(1 << self.slot);
    }
}
