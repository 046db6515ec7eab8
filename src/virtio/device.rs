//! The state of one connection, and the turns that its queues take.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::config::ConfigSpace;
use super::control::WaitingManagement;
use super::copier::Copier;
use super::events::Notifications;
use super::inbox::{Hint, Inbox};
use super::polling::Polling;
use super::positions::RingPositions;
use super::reader::Reader;
use super::rings::{BATCH_CHAINS, Kicks, QueueIndex, Rings};
use super::run::Run;
use super::tasks::Tasks;
use crate::bus::{Bus, TargetId};

/// After this many chains, the other queues get their turn.
const CHAINS_PER_TURN: usize = 64;

pub(super) struct Device {
    pub(super) bus: Arc<Bus>,
    pub(super) inbox: Arc<Inbox>,
    pub(super) rings: Rings,
    pub(super) config: ConfigSpace,
    pub(super) tasks: Tasks,
    /// Started when a drive first needs one.
    pub(super) readers: BTreeMap<TargetId, Reader>,
    pub(super) notifications: Notifications,
    pub(super) polling: Polling,
    /// Empty between batches.
    pub(super) run: Run,
    /// Started when first wanted, if it can be.
    pub(super) copier: OnceCell<Option<Copier>>,
    /// Reused for the data-out of each request.
    pub(super) data_out: Vec<u8>,
    pub(super) has_seen_driver: bool,
    pub(super) management: WaitingManagement,
    /// The program is ending, and no request is taken or started any more.
    pub(super) is_shut_down: bool,
}

impl Device {
    pub(super) fn new(bus: Arc<Bus>, inbox: Arc<Inbox>, positions: RingPositions) -> Self {
        Self {
            bus,
            inbox,
            rings: Rings::new(positions),
            config: ConfigSpace::default(),
            tasks: Tasks::default(),
            readers: BTreeMap::new(),
            notifications: Notifications::default(),
            polling: Polling::default(),
            run: Run::default(),
            copier: OnceCell::new(),
            data_out: Vec::new(),
            has_seen_driver: false,
            management: WaitingManagement::default(),
            is_shut_down: false,
        }
    }

    /// Gives a queue one turn.
    pub(super) fn serve(&mut self, queue: QueueIndex) {
        self.serve_with(queue, Kicks::Wanted);
    }

    pub(super) fn serve_with(&mut self, queue: QueueIndex, kicks: Kicks) {
        if self.is_shut_down {
            return;
        }
        if queue == QueueIndex::EVENT {
            return self.notifications.report_missed(&mut self.rings);
        }
        let mut served = 0;
        while served < CHAINS_PER_TURN {
            if !self.rings.take_batch(queue, BATCH_CHAINS.min(CHAINS_PER_TURN - served), kicks) {
                return;
            }
            self.polling.work_arrived(queue);
            while let Some(chain) = self.rings.next_in_batch(queue) {
                match queue {
                    QueueIndex::CONTROL => self.serve_control(chain),
                    _ => self.serve_request(chain),
                }
                served += 1;
            }
            self.deliver_run();
        }
        self.inbox.post_hint(Hint::Backlog(queue));
    }

    /// Serves what is in a request queue now, however many turns that takes.
    pub(super) fn catch_up(&mut self, queue: QueueIndex) {
        for _ in 0..usize::from(self.rings.waiting(queue)).div_ceil(CHAINS_PER_TURN) {
            self.serve(queue);
        }
    }

    pub(super) fn read_inbox(&mut self) {
        // Hints that are posted meanwhile wait for the next round, so that kicks are seen too.
        for _ in 0..self.inbox.open() {
            match self.inbox.take_hint() {
                Some(Hint::TasksFinished(target)) => self.collect_finished(target),
                Some(Hint::MediaEvent(target)) => {
                    self.notifications.report_media_event(target, &mut self.rings);
                }
                Some(Hint::Plugged(target, is_there)) => {
                    self.notifications.report_plugging(target, is_there, &mut self.rings);
                }
                Some(Hint::Backlog(queue)) => self.serve(queue),
                None => break,
            }
        }
        self.follow_up();
    }

    /// Answers the tasks that the readers have ended, and goes on with what has waited for them.
    pub(super) fn follow_up(&mut self) {
        self.collect_reads();
        self.answer_management();
        self.start_enabled_tasks();
    }
}
