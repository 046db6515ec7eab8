//! Lets the files of one backend be prefetched one at a time, and only while the cache has room.
//!
//! Together they would fill the link's queue, and could evict each other's chunks.

use std::sync::Arc;

use parking_lot::Mutex;

use super::gate::Gate;

#[derive(Default)]
pub(in crate::remote) struct Turns(Mutex<State>);

#[derive(Default)]
struct State {
    is_taken: bool,
    /// The files that have had a turn, with their sizes. Each counts until it is closed.
    admitted: Vec<(Arc<Gate>, u64)>,
}

pub(super) struct Turn<'a> {
    turns: &'a Turns,
    gate: &'a Gate,
}

impl Turns {
    /// `room` is for all files together. `None` if the gate has closed.
    pub(super) fn wait<'a>(&'a self, gate: &'a Arc<Gate>, len: u64, room: u64) -> Option<Turn<'a>> {
        let mut has_turn = false;
        gate.wait_while(|| {
            has_turn = self.0.lock().take(gate, len, room);
            !has_turn
        });
        has_turn.then(|| Turn { turns: self, gate })
    }
}

impl State {
    fn take(&mut self, gate: &Arc<Gate>, len: u64, room: u64) -> bool {
        self.admitted.retain(|(other, _)| other.is_open());
        let is_new = !self.admitted.iter().any(|(other, _)| Arc::ptr_eq(other, gate));
        let used: u64 = self.admitted.iter().map(|(_, len)| len).sum();
        if self.is_taken || (is_new && used + len > room) {
            return false;
        }
        self.admitted.extend(is_new.then(|| (Arc::clone(gate), len)));
        self.is_taken = true;
        true
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.turns.0.lock().is_taken = false;
        self.gate.wake_all();
    }
}
