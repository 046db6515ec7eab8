//! The running drives: each behind its own lock, on one clock, shared by every connection.

mod alarm;

use std::io;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use parking_lot::{Mutex, RwLock};

use crate::drive::{Drive, Time};
use alarm::Alarm;

/// Targets 0 to 254. Windows takes the highest target number, 255, as a count.
pub(crate) const MAX_DRIVES: usize = 255;

/// The SCSI target number of a drive that exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Target(u8);

impl Target {
    pub(crate) fn number(self) -> u8 {
        self.0
    }
}

/// Hears what drives do. It is called under the drive's lock, so it must not block.
pub(crate) trait Observer: Send + Sync {
    /// Pending commands have ended and wait to be collected.
    fn tasks_finished(&self, target: Target);

    /// The drive has a new media event for the host.
    fn media_event(&self, target: Target);
}

pub(crate) struct Bus {
    drives: Vec<Mutex<Drive>>,
    powered_on: Instant,
    alarm: Alarm,
    observers: RwLock<Vec<Arc<dyn Observer>>>,
}

impl Bus {
    /// Puts the drives at targets 0, 1, ... and starts the thread that wakes them on time.
    pub(crate) fn start(drives: Vec<Drive>) -> io::Result<Arc<Self>> {
        let bus = Arc::new(Self {
            drives: drives.into_iter().map(Mutex::new).collect(),
            powered_on: Instant::now(),
            alarm: Alarm::default(),
            observers: RwLock::default(),
        });
        let timekeeper = Arc::clone(&bus);
        thread::Builder::new().name("timekeeper".into()).spawn(move || timekeeper.keep_time())?;
        Ok(bus)
    }

    pub(crate) fn target(&self, number: u8) -> Option<Target> {
        (usize::from(number) < self.drives.len()).then_some(Target(number))
    }

    pub(crate) fn targets(&self) -> impl Iterator<Item = Target> {
        (0..=u8::MAX).map_while(|number| self.target(number))
    }

    /// Runs `work` on a drive with the current time, and passes on what followed from it.
    pub(crate) fn with<R>(&self, target: Target, work: impl FnOnce(&mut Drive, Time) -> R) -> R {
        let mut drive = self.drives[usize::from(target.0)].lock();
        let result = work(&mut drive, self.now());
        if drive.has_finished() {
            self.observers.read().iter().for_each(|observer| observer.tasks_finished(target));
        }
        if drive.take_media_signal() {
            self.observers.read().iter().for_each(|observer| observer.media_event(target));
        }
        if let Some(time) = drive.next_wake() {
            self.alarm.ring_by(time);
        }
        result
    }

    pub(crate) fn add_observer(&self, observer: Arc<dyn Observer>) {
        self.observers.write().push(observer);
    }

    pub(crate) fn remove_observer(&self, observer: &dyn Observer) {
        self.observers.write().retain(|other| !std::ptr::addr_eq(Arc::as_ptr(other), observer));
    }

    fn now(&self) -> Time {
        Time::ZERO + self.powered_on.elapsed()
    }

    fn keep_time(&self) {
        loop {
            self.alarm.wait(|| self.now());
            self.targets().for_each(|target| self.with(target, Drive::advance));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Sender, channel};
    use std::time::Duration;

    use super::*;
    use crate::drive::{DriveConfig, Request, TaskId};

    impl Observer for Sender<Target> {
        fn tasks_finished(&self, target: Target) {
            self.send(target).unwrap();
        }

        fn media_event(&self, _: Target) {}
    }

    #[test]
    fn each_drive_is_woken_when_it_asked_to_be() {
        let drive =
            |tray_travel| Drive::new(DriveConfig { tray_travel, ..Default::default() }, None);
        let travel_times = [Duration::from_secs(3600), Duration::from_millis(1)];
        let bus = Bus::start(travel_times.map(drive).into()).unwrap();
        let (sender, finished) = channel();
        bus.add_observer(Arc::new(sender));

        // The first eject only collects the power-on attention.
        let eject = Request::new(TaskId(1), &[0x1b, 0, 0, 0, 2, 0]);
        for target in bus.targets() {
            let _ = [(); 2].map(|()| bus.with(target, |drive, now| drive.submit(eject, now)));
        }
        assert_eq!(finished.recv_timeout(Duration::from_secs(60)), Ok(Target(1)));
    }
}
