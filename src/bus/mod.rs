//! The running drives: each behind its own lock, on one clock, shared by every connection.

mod activity;
mod alarm;
mod audio_out;
mod capacity;
mod clock;
pub(crate) mod events;
mod flushing;
mod models;
mod output;
mod slots;
mod streams;
pub(crate) mod trace;

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use crate::drive::{Drive, DriveEvent, Time};
use activity::Activity;
use alarm::Alarm;
pub(crate) use audio_out::AudioOut;
pub(crate) use capacity::Capacity;
pub(crate) use clock::Clock;
use flushing::FlushQueues;
pub(crate) use models::{Models, Overrides};
use slots::TargetSlot;
pub(crate) use slots::{AttachedDrive, check_id, default_id};
pub(crate) use streams::{StreamPaths, Streams};
use trace::{Record, Tracer};

/// Targets 0 to 254. Windows takes the highest target number, 255, as a count.
pub(crate) const MAX_DRIVES: usize = 255;

/// While a drive plays audio or an AV stream, its data is passed on this often.
const DELIVERY_INTERVAL: Duration = Duration::from_millis(40);

/// The SCSI target number of a drive. The drive may have been removed since.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TargetId(u8);

impl TargetId {
    pub(crate) fn number(self) -> u8 {
        self.0
    }
}

/// Receives the drives' events. Unless a method says otherwise, it is called under the drive's
/// lock, and must not block.
pub(crate) trait Observer: Send + Sync {
    /// Pending commands have ended and wait to be collected.
    fn tasks_finished(&self, _target: TargetId) {}

    fn drive_event(&self, _target: TargetId, _event: &DriveEvent) {}

    /// The drive has been added or removed. Called with no drive's lock held.
    fn plugged(&self, _target: TargetId, _is_there: bool) {}

    /// An operating system's driver has taken over the drives. Called with no lock held.
    fn guest_booted(&self) {}

    /// A flush has completed or failed. Called with no lock held.
    fn flush_ended(&self) {}

    /// The program is exiting, so the observer has to stop submitting commands. Called with no lock
    /// held, and may block.
    fn shut_down(&self) {}

    /// Waits until the observer has written all output so far. Called with no lock held.
    fn catch_up(&self, _deadline: Option<Instant>) {}
}

pub(crate) struct Bus {
    /// One for each target.
    slots: Vec<OnceLock<Box<TargetSlot>>>,
    /// Held while drives are added or removed.
    plugging: Mutex<()>,
    capacity: Mutex<Capacity>,
    has_vmm: AtomicBool,
    is_guest_booted: AtomicBool,
    /// A saved state has been restored, and no command has arrived since.
    is_restored: AtomicBool,
    flush_queues: FlushQueues,
    /// A reference to this bus, for the flush threads that it starts.
    own: Weak<Self>,
    clock: Clock,
    alarm: Alarm,
    pub(crate) activity: Activity,
    pub(crate) tracer: Arc<Tracer>,
    observers: RwLock<Vec<Arc<dyn Observer>>>,
}

impl Bus {
    /// Creates a bus with no drives.
    pub(crate) fn new(clock: Clock) -> Arc<Self> {
        Arc::new_cyclic(|own| Self {
            slots: std::iter::repeat_with(OnceLock::new).take(MAX_DRIVES).collect(),
            plugging: Mutex::default(),
            capacity: Mutex::new(Capacity::WHOLE),
            has_vmm: AtomicBool::new(false),
            is_guest_booted: AtomicBool::new(false),
            is_restored: AtomicBool::new(false),
            flush_queues: FlushQueues::default(),
            own: own.clone(),
            clock,
            alarm: Alarm::default(),
            activity: Activity::default(),
            tracer: Arc::default(),
            observers: RwLock::default(),
        })
    }

    /// Starts the thread that wakes the drives on time.
    pub(crate) fn start(self: &Arc<Self>) -> io::Result<()> {
        if self.has_real_clock() {
            let timekeeper = Arc::clone(self);
            thread::Builder::new()
                .name("timekeeper".into())
                .spawn(move || timekeeper.keep_time())?;
        }
        Ok(())
    }

    pub(crate) fn has_vmm(&self) -> bool {
        self.has_vmm.load(Ordering::Relaxed)
    }

    pub(crate) fn set_has_vmm(&self, has_vmm: bool) {
        self.has_vmm.store(has_vmm, Ordering::Relaxed);
        if !has_vmm {
            self.set_guest_booted(false);
        }
    }

    /// An operating system's driver has the drives, and not the firmware.
    pub(crate) fn is_guest_booted(&self) -> bool {
        self.is_guest_booted.load(Ordering::Relaxed)
    }

    pub(crate) fn set_guest_booted(&self, is_booted: bool) {
        if !self.is_guest_booted.swap(is_booted, Ordering::Relaxed) && is_booted {
            self.observers.read().iter().for_each(|observer| observer.guest_booted());
        }
    }

    pub(crate) fn note_restored(&self) {
        self.is_restored.store(true, Ordering::Relaxed);
    }

    /// Returns `true` once after each [`Self::note_restored`].
    pub(crate) fn take_is_restored(&self) -> bool {
        self.is_restored.load(Ordering::Relaxed) && self.is_restored.swap(false, Ordering::Relaxed)
    }

    /// Runs `work` under the drive's lock, with the current time. It then passes the drive's events
    /// to the observers, and its flushes to the flush thread. This never waits for storage.
    pub(crate) fn with<R>(&self, target: TargetId, work: impl FnOnce(&mut Drive, Time) -> R) -> R {
        let mut drive = self.slot(target).drive.lock();
        let now = self.clock.now();
        drive.defer_flushes();
        let result = work(&mut drive, now);
        while let Some((time, event)) = drive.take_event() {
            if matches!(event, DriveEvent::Reset(_)) {
                self.count_reset(target);
            }
            self.observers.read().iter().for_each(|observer| observer.drive_event(target, &event));
            if self.tracer.is_on()
                && !matches!(
                    event,
                    DriveEvent::Played(_) | DriveEvent::MediaEvent | DriveEvent::StreamDue
                )
            {
                self.tracer.record(Record::DriveEvent(time, target, event));
            }
        }
        if drive.has_finished() {
            self.observers.read().iter().for_each(|observer| observer.tasks_finished(target));
        }
        let next_samples =
            (drive.is_playing() || drive.is_streaming()).then(|| now + DELIVERY_INTERVAL);
        if let Some(time) = drive.next_wake().into_iter().chain(next_samples).min() {
            self.alarm.ring_by(time);
        }
        self.activity.note();
        let flushes = drive.take_flushes();
        drop(drive);
        self.flush_in_background(target, flushes);
        result
    }

    pub(crate) fn peek<R>(&self, target: TargetId, look: impl FnOnce(&Drive) -> R) -> R {
        look(&self.slot(target).drive.lock())
    }

    pub(crate) fn add_observer(&self, observer: Arc<dyn Observer>) {
        self.observers.write().push(observer);
    }

    pub(crate) fn remove_observer(&self, observer: &dyn Observer) {
        self.observers.write().retain(|other| !std::ptr::addr_eq(Arc::as_ptr(other), observer));
    }

    pub(crate) fn catch_up(&self, deadline: Option<Instant>) {
        let observers = self.observers.read().clone();
        observers.iter().for_each(|observer| observer.catch_up(deadline));
    }

    pub(crate) fn has_real_clock(&self) -> bool {
        self.clock.is_real()
    }

    pub(crate) fn now(&self) -> Time {
        self.clock.now()
    }

    /// The end time of a command that the drive finished at `ready`. On a manual clock the data
    /// transfer takes no time, even if the clock has been advanced meanwhile.
    pub(crate) fn end_time(&self, ready: Time) -> Time {
        if self.has_real_clock() { self.now() } else { ready }
    }

    /// `opened` is the file at `path`, if a client has opened it.
    pub(crate) fn start_trace(&self, path: &Path, opened: Option<File>) -> Result<(), String> {
        let _plugging = self.plugging.lock();
        self.tracer
            .start(path, opened, self.targets().map(|target| (target, self.id(target))).collect())
            .map_err(|error| format!("cannot trace to {path:?}: {error}"))
    }

    /// Fails if the trace is incomplete.
    pub(crate) fn stop_trace(&self) -> Result<(), String> {
        self.tracer.stop(self.now())
    }

    /// Advances a manual clock, and returns the new time. Returns `None` for the real clock.
    pub(crate) fn advance_clock(&self, duration: Duration) -> Option<Time> {
        let now = self.clock.advance(duration)?;
        self.wake_drives();
        Some(now)
    }

    pub(crate) fn wake_drives(&self) {
        self.targets().for_each(|target| self.with(target, Drive::advance));
    }

    fn keep_time(&self) {
        loop {
            self.alarm.wait(|| self.clock.now());
            self.wake_drives();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Sender, channel};

    use super::*;
    use crate::drive::{DriveConfig, Request, TaskId, Timing};

    impl Observer for Sender<TargetId> {
        fn tasks_finished(&self, target: TargetId) {
            self.send(target).unwrap();
        }
    }

    #[test]
    fn each_drive_is_woken_when_it_asked_to_be() {
        let drive = |tray_travel| {
            let timing = Timing { tray_travel, ..Default::default() };
            Drive::new(DriveConfig { timing, ..Default::default() }, None)
        };
        let travel_times = [Duration::from_secs(3600), Duration::from_millis(1)];
        let attached =
            |(time, target)| AttachedDrive { id: default_id(target), target, drive: drive(time) };
        let bus = Bus::new(Clock::real());
        bus.replace_all(
            travel_times.into_iter().zip(0..).map(attached).collect(),
            Time::ZERO,
            false,
        )
        .unwrap();
        bus.start().unwrap();
        let (sender, finished) = channel();
        bus.add_observer(Arc::new(sender));

        // The first eject only collects the power-on attention.
        let eject = Request::new(TaskId(1), &[0x1b, 0, 0, 0, 2, 0]);
        for target in bus.targets() {
            let _ = [(); 2].map(|()| bus.with(target, |drive, now| drive.submit(eject, now)));
        }
        assert_eq!(finished.recv_timeout(Duration::from_secs(60)), Ok(TargetId(1)));
    }
}
