//! The state of one connection, and the turns that its queues take.

use std::sync::Arc;
use std::thread;
use std::time::Instant;

use parking_lot::Mutex;

use super::chain::Chain;
use super::config::ConfigSpace;
use super::control::{self, ControlRequest};
use super::events::Notifications;
use super::inbox::{Inbox, Message};
use super::polling::{POLLING_TURN, Polling};
use super::positions::RingPositions;
use super::queue_index::QueueIndex;
use super::request::Request;
use super::rings::{BATCH_CHAINS, Kicks, Rings};
use crate::bus::Bus;
use crate::drive::fault::TransportFailure;
use crate::target::{Quiesce, Target, Transport};

/// After this many chains, the other queues get their turn.
const CHAINS_PER_TURN: usize = 64;

pub(super) struct Device {
    pub(super) rings: Rings,
    pub(super) config: ConfigSpace,
    pub(super) notifications: Notifications,
    target: Target<Rings>,
    inbox: Arc<Inbox>,
    polling: Polling,
    has_seen_driver: bool,
}

impl Device {
    pub(super) fn new(bus: Arc<Bus>, inbox: Arc<Inbox>, positions: RingPositions) -> Self {
        let doorbell = Arc::clone(&inbox);
        Self {
            rings: Rings::new(positions),
            config: ConfigSpace::default(),
            notifications: Notifications::default(),
            target: Target::new(bus, Box::new(move || doorbell.ring())),
            inbox,
            polling: Polling::default(),
            has_seen_driver: false,
        }
    }

    /// Gives a queue one turn.
    pub(super) fn serve(&mut self, queue: QueueIndex) {
        self.serve_with(queue, Kicks::Wanted);
    }

    fn serve_with(&mut self, queue: QueueIndex, kicks: Kicks) {
        if self.target.is_shut_down() {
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
            self.target.set_busy(self.polling.is_worthwhile());
            while let Some(chain) = self.rings.next_in_batch(queue) {
                match queue {
                    QueueIndex::CONTROL => self.serve_control(chain),
                    _ => self.serve_request(chain),
                }
                served += 1;
            }
            self.target.end_batch(&mut self.rings);
        }
        self.inbox.post_message(Message::Backlog(queue));
    }

    fn serve_request(&mut self, chain: Chain) {
        let queue = chain.queue;
        self.target.detect_restore(self.rings.take_is_discontinuous());
        let is_new = self.rings.take_is_new(queue);
        if !std::mem::replace(&mut self.has_seen_driver, true) || is_new {
            self.target.note_driver(self.rings.driver(), is_new);
        }
        let request = Request::new(chain, self.config);
        match request.header() {
            Ok(header) => self.target.submit(header, request, &mut self.rings),
            Err(defect) => {
                log::warn!("refused a request on queue {}: {defect}", queue.0);
                self.rings.complete(request, Err(TransportFailure::Other));
            }
        }
    }

    fn serve_control(&mut self, chain: Chain) {
        match ControlRequest::in_chain(&chain) {
            ControlRequest::TaskManagement => {
                // The function may name a command that was sent before it, but is still in its
                // queue.
                QueueIndex::requests().for_each(|queue| self.drain(queue));
                control::manage_tasks(chain, &mut self.target, &mut self.rings);
            }
            ControlRequest::Notification { is_subscription } => {
                let notifications = is_subscription.then_some(&mut self.notifications);
                control::serve_notification(chain, &self.target, notifications, &mut self.rings);
            }
            ControlRequest::Invalid => control::refuse(chain, &mut self.rings),
        }
    }

    /// Serves what is in a request queue now, however many turns that takes.
    fn drain(&mut self, queue: QueueIndex) {
        for _ in 0..usize::from(self.rings.waiting(queue)).div_ceil(CHAINS_PER_TURN) {
            self.serve(queue);
        }
    }

    pub(super) fn read_inbox(&mut self) {
        // Messages that are posted meanwhile wait for the next round, so that kicks are seen too.
        let count = self.inbox.acknowledge();
        self.target.poll(&mut self.rings);
        for _ in 0..count {
            match self.inbox.take_message() {
                Some(Message::MediaEvent(target)) => {
                    self.notifications.report_media_event(target, &mut self.rings)
                }
                Some(Message::Plugged(target, is_there)) => {
                    self.notifications.report_plugging(target, is_there, &mut self.rings)
                }
                Some(Message::Backlog(queue)) => self.serve(queue),
                None => break,
            }
        }
    }

    /// Ends the handling of an event, and polls for a while. The guest need not kick meanwhile.
    pub(super) fn finish_round(&mut self) {
        self.rings.notify_guest();
        let start = Instant::now();
        let (mut now, mut has_polled) = (start, false);
        while self.polling.goes_on(now) && now - start < POLLING_TURN && !self.inbox.is_ringing() {
            // The guest may be waiting for this very CPU.
            thread::yield_now();
            self.serve_polled(Kicks::Unwanted);
            (now, has_polled) = (Instant::now(), true);
        }
        if has_polled {
            self.serve_polled(Kicks::Wanted);
        }
        match self.polling.goes_on(now) {
            true => self.inbox.ring(),
            false => self.polling.stop(),
        }
    }

    fn serve_polled(&mut self, kicks: Kicks) {
        self.polling.queues().for_each(|queue| self.serve_with(queue, kicks));
        self.rings.notify_guest();
    }
}

/// Answers everything taken from the queues that are stopping, as the VMM cannot account for a
/// request in flight. The other queues are served meanwhile.
pub(super) fn quiesce(device: &Mutex<Device>, is_stopping: impl Fn(QueueIndex) -> bool) {
    let quiesce = Quiesce::of_queues(|queue| is_stopping(QueueIndex(queue)));
    wait_until(device, |target, rings| {
        target.try_quiesce(&quiesce, rings)
            && !(is_stopping(QueueIndex::CONTROL) && target.has_waiting_functions())
    });
}

/// Takes no more requests, and answers those that have changed a disc.
pub(super) fn shut_down(device: &Mutex<Device>) {
    wait_until(device, Target::try_shut_down);
}

fn wait_until(
    device: &Mutex<Device>,
    mut is_done: impl FnMut(&mut Target<Rings>, &mut Rings) -> bool,
) {
    let mailbox = device.lock().target.mailbox();
    mailbox.wait_until(|| {
        let Device { target, rings, .. } = &mut *device.lock();
        let is_done = is_done(target, rings);
        rings.notify_guest();
        is_done
    });
}
