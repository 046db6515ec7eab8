//! What a person at the drive, or a test, can do and see, as opposed to the guest's commands.

use super::faults::{Effect, Fault, FaultId, Rule, RuleError, Scope};
use super::loader::PlayPosition;
use super::model::Feature;
use super::unit::{MediaEvent, UnitEvent};
use super::{
    Button, Drive, DriveEvent, DriveStatus, HostStage, Operation, Refusal, SlotNumber, SlotStatus,
    Time, commands,
};
use crate::disc::Disc;

impl Drive {
    /// Does an operation, unless the guest's lock stops it.
    ///
    /// ```
    /// use vhost_cdrom::disc::Disc;
    /// use vhost_cdrom::drive::{Drive, DriveConfig, Operation, Refusal, Time};
    ///
    /// let mut drive = Drive::new(DriveConfig::default(), None);
    /// let disc = Disc::from_user_data(vec![0; 2048])?;
    /// drive.operate(&Operation::Insert { slot: None, disc }, Time::ZERO)?;
    /// assert_eq!(drive.operate(&Operation::Remove, Time::ZERO), Err(Refusal::TrayClosed));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn operate(&mut self, operation: &Operation, now: Time) -> Result<(), Refusal> {
        self.advance(now);
        let result = match self.slot_to_unlock(operation)? {
            Some(slot) => Err(self.loader.request_eject(slot, operation)),
            None => self.carry_out(operation),
        };
        self.propagate();
        self.finish_resolved_commands();
        result
    }

    /// Does an operation, and breaks a lock that is in its way.
    pub fn force(&mut self, operation: &Operation, now: Time) -> Result<(), Refusal> {
        self.advance(now);
        if let Some(slot) = self.slot_to_unlock(operation)? {
            self.loader.break_lock(slot);
        }
        let result = self.carry_out(operation);
        self.propagate();
        self.finish_resolved_commands();
        result
    }

    /// The slot whose lock stands in the operation's way, if any.
    pub(crate) fn slot_to_unlock(
        &self,
        operation: &Operation,
    ) -> Result<Option<SlotNumber>, Refusal> {
        self.loader.slot_to_unlock(operation, self.guest_knows_disc())
    }

    /// Stops waiting for an answer to the eject request. A later eject counts as the guest's own.
    #[cfg(feature = "backend")]
    pub(crate) fn stop_awaiting_eject(&mut self) {
        self.loader.stop_awaiting_eject();
    }

    fn carry_out(&mut self, operation: &Operation) -> Result<(), Refusal> {
        let jams = self.loader.slot_to_fetch(operation).is_some_and(|slot| {
            self.loader.set_jammed(self.faults.stops_motion(Effect::ChangerJam, slot));
            self.loader.mechanism().is_jammed()
        });
        let current = self.loader.mechanism().current();
        let is_stuck = jams
            || (self.loader.moves_tray(operation)
                && self.faults.stops_motion(Effect::StuckTray, current));
        self.loader.carry_out(operation, is_stuck, self.now)
    }

    /// Presses a button, and says whether that did anything. Under a persistent lock the drive only
    /// tells the guest, which may hand the request back with SEND EVENT.
    pub fn press(&mut self, button: Button, now: Time) -> bool {
        self.advance(now);
        let is_heeded = if !self.config.model.offers(Feature::AudioPlay) {
            false
        } else if self.loader.mechanism().has_persistent_prevent() {
            self.unit.events.raise(UnitEvent::Request(button));
            true
        } else {
            !self.unit.power.is_asleep() && self.act_on(button).is_ok()
        };
        self.finish_resolved_commands();
        is_heeded
    }

    /// Says that a driver has started anew, which [`DriveConfig::boot_once`] needs to know.
    ///
    /// [`DriveConfig::boot_once`]: super::DriveConfig::boot_once
    pub fn host_started(&mut self, stage: HostStage, now: Time) {
        self.advance(now);
        self.loader.set_host_stage(stage);
        if stage == HostStage::Firmware && self.config.boot_once {
            self.loader.remove_booted_discs();
            self.propagate();
            self.finish_resolved_commands();
        }
    }

    /// Whether its power condition is standby, or a lower one.
    #[cfg(feature = "backend")]
    pub(crate) fn is_in_standby(&self) -> bool {
        self.unit.power.condition() >= super::unit::Condition::Standby
    }

    /// Adds a rule after the others. One that could never fire is refused.
    pub fn add_fault(&mut self, rule: Rule, now: Time) -> Result<FaultId, RuleError> {
        self.advance(now);
        let (model, mechanism) = (&self.config.model, self.loader.mechanism());
        self.faults.add(rule, &Scope { model, mechanism, traits_of: commands::traits_of })
    }

    /// The rules, in the order in which they are tried. Resets keep them.
    pub fn faults(&self) -> &[Fault] {
        self.faults.all()
    }

    /// Removes a rule, or all with `None`, and starts the commands that hang because of it.
    pub fn clear_faults(&mut self, id: Option<FaultId>, now: Time) {
        self.advance(now);
        self.faults.remove(id);
        if !self.faults.has(Effect::ChangerJam) {
            self.loader.set_jammed(false);
        }
        if !self.faults.has(Effect::PredictedFailure) {
            self.unit.exceptions.withdraw_prediction();
        }
        self.tasks.release_hangs(id);
        self.advance(now);
    }

    /// Starts the commands that hang, and keeps the rules.
    pub fn release_hung_commands(&mut self, now: Time) {
        self.advance(now);
        self.tasks.release_hangs(None);
        self.advance(now);
    }

    /// The oldest event that has not been collected, with its time. The drive keeps the last 2048.
    ///
    /// ```
    /// use vhost_cdrom::drive::{Drive, DriveConfig, DriveEvent, Operation, Time};
    ///
    /// let mut drive = Drive::new(DriveConfig::default(), None);
    /// drive.operate(&Operation::OpenTray, Time::ZERO)?;
    /// let event = drive.take_event();
    /// assert!(matches!(event, Some((_, DriveEvent::TrayMoved { is_open: true, .. }))));
    /// assert!(drive.status().is_open);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn take_event(&mut self) -> Option<(Time, DriveEvent)> {
        self.events.pop()
    }

    /// The drive's state at the latest time that was passed to it.
    pub fn status(&self) -> DriveStatus {
        let mechanism = self.loader.mechanism();
        let slot = |number: SlotNumber| SlotStatus {
            disc: mechanism.disc_in(number).map(Disc::latest),
            is_locked: mechanism.is_locked(number),
            is_changed: mechanism.is_changed(number),
            was_read: mechanism.was_read(number),
        };
        let is_ready = mechanism.readable(&self.config.model).is_ok();
        DriveStatus {
            config: self.config.clone(),
            changer: mechanism.changer(),
            is_open: mechanism.is_open(),
            is_ready,
            is_loaded: is_ready && mechanism.play_position() == PlayPosition::Loaded,
            is_asleep: self.unit.power.is_asleep(),
            is_reserved_for_other: self.unit.reservation.is_for_third_party(),
            has_persistent_lock: mechanism.has_persistent_prevent(),
            has_eject_request: self.loader.has_eject_request(),
            is_eject_request_unread: self.unit.events.media.contains(MediaEvent::EjectRequest),
            faults_fired: self
                .faults()
                .iter()
                .map(|fault| fault.fired)
                .fold(0, u64::saturating_add),
            play: self.player.state(),
            stream: self.streamer.state(),
            position: self.pickup.position().0,
            current: mechanism.current(),
            slots: mechanism.slot_numbers().map(slot).collect(),
        }
    }
}
