//! The state of one connection, and the turns that its queues take.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::config::ConfigSpace;
use super::copier::Copier;
use super::events::Notifications;
use super::inbox::{Hint, Inbox};
use super::polling::Polling;
use super::reader::Reader;
use super::rings::{BATCH_CHAINS, Kicks, QueueIndex, Rings};
use super::run::Run;
use super::tasks::{Task, Tasks};
use super::wire::Verdict;
use crate::bus::{Bus, Target};

/// After this many chains, the other queues get their turn.
const CHAINS_PER_TURN: usize = 64;
/// How long a stopping queue lets its reads go on.
const STOP_GRACE: Duration = Duration::from_secs(2);

pub(super) struct Device {
    pub(super) bus: Arc<Bus>,
    pub(super) inbox: Arc<Inbox>,
    pub(super) rings: Rings,
    pub(super) config: ConfigSpace,
    pub(super) tasks: Tasks,
    /// Started when a drive first needs one.
    pub(super) readers: BTreeMap<Target, Reader>,
    pub(super) notifications: Notifications,
    pub(super) polling: Polling,
    /// Empty between batches.
    pub(super) run: Run,
    /// Started when first wanted, if it can be.
    pub(super) copier: OnceCell<Option<Copier>>,
    /// Reused for the data-out of each request.
    pub(super) data_out: Vec<u8>,
    pub(super) has_seen_driver: bool,
}

impl Device {
    pub(super) fn new(bus: Arc<Bus>, inbox: Arc<Inbox>) -> Self {
        Self {
            bus,
            inbox,
            rings: Rings::new(),
            config: ConfigSpace::default(),
            tasks: Tasks::default(),
            readers: BTreeMap::new(),
            notifications: Notifications::default(),
            polling: Polling::default(),
            run: Run::default(),
            copier: OnceCell::new(),
            data_out: Vec::new(),
            has_seen_driver: false,
        }
    }

    /// Gives a queue one turn.
    pub(super) fn serve(&mut self, queue: QueueIndex) {
        self.serve_with(queue, Kicks::Wanted);
    }

    pub(super) fn serve_with(&mut self, queue: QueueIndex, kicks: Kicks) {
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
        self.collect_reads();
    }

    /// Answers everything taken from the queues that are stopping, as the VMM cannot account for
    /// a request in flight. BUSY makes a guest that was only paused send the command again.
    /// Firmware does not retry, so reads are given time to finish.
    pub(super) fn settle(&mut self, is_stopping: impl Fn(QueueIndex) -> bool) {
        let is_affected = |task: &Task| is_stopping(task.queue);
        self.cancel(|task| is_affected(task) && task.exchange.is_some(), Verdict::Busy);
        let deadline = Instant::now() + STOP_GRACE;
        while self.tasks.iter().any(is_affected) {
            self.rings.notify_guest();
            match self.inbox.wait_for_read(deadline) {
                Some(read) => self.end_read(read),
                None => self.cancel(is_affected, Verdict::Busy),
            }
        }
        self.rings.notify_guest();
    }
}
