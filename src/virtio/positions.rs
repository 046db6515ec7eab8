//! Detects a guest that has been restored from a snapshot or migrated, as opposed to one that
//! resumes after a pause. The vhost-user messages are the same for both, but the ring positions
//! differ.

use virtio_queue::{Queue, QueueT};

use super::queue_index::QueueIndex;

/// How far a ring has been answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Position {
    used_ring: u64,
    used_index: u16,
}

impl Position {
    /// The position of a ring that a driver has just set up, at any address.
    const START: Self = Self { used_ring: 0, used_index: 0 };

    pub(super) fn of(queue: &Queue) -> Self {
        match queue.next_used() {
            0 => Self::START,
            used_index => Self { used_ring: queue.used_ring(), used_index },
        }
    }
}

/// Where we left each ring, in this connection or an earlier one. `None` accepts any position.
#[derive(Clone, Copy)]
pub(super) struct RingPositions([Option<Position>; QueueIndex::COUNT]);

impl Default for RingPositions {
    fn default() -> Self {
        Self([Some(Position::START); QueueIndex::COUNT])
    }
}

impl RingPositions {
    pub(super) fn set(&mut self, queue: QueueIndex, position: Position) {
        self.0[usize::from(queue.0)] = Some(position);
    }

    /// Takes the positions of the request queues that run, and says whether they have jumped.
    /// After a reboot they are all at their start, which is no jump.
    pub(super) fn compare(&mut self, running: &[(QueueIndex, Position)]) -> bool {
        let differs = |&(queue, position): &(QueueIndex, Position)| {
            self.0[usize::from(queue.0)].is_some_and(|left| left != position)
        };
        let is_new = running.iter().all(|&(_, position)| position == Position::START);
        let has_changed = running.iter().any(differs);
        if has_changed {
            // The queues that have yet to start will have changed in the same way.
            self.0.fill(is_new.then_some(Position::START));
        }
        running.iter().for_each(|&(queue, position)| self.set(queue, position));
        has_changed && !is_new
    }
}
