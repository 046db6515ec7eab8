//! The key exchange for a protected DVD (MMC-2 4.3.9 and 6.1.32). docs/dvd.md has its steps.

mod cipher;
mod region;
pub(super) mod saved;

use std::ops::Range;
use std::sync::Arc;

use crate::disc::dvd::Key;
use crate::disc::{Disc, Lba};
use crate::scsi::Sense;
pub use cipher::{Challenge, Cipher, TestCipher};
pub(crate) use region::Region;

/// An authentication grant ID, of two bits.
pub(crate) type Grant = u8;

/// How far the exchange under one grant has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Step {
    #[default]
    Free,
    Granted,
    /// This state and the next two hold KEY1.
    Challenged(Key),
    Answered(Key),
    Challenging(Key, Challenge),
    /// The exchange is complete. This holds the bus key.
    Established(Key),
}

#[derive(Debug)]
pub(crate) struct Keys {
    steps: [Step; 4],
    /// The authentication success flag.
    is_authenticated: bool,
    /// How many challenges have been made, so that none is repeated.
    challenges: u64,
    region: Region,
    cipher: Arc<dyn Cipher>,
}

impl Default for Keys {
    fn default() -> Self {
        Self {
            steps: Default::default(),
            is_authenticated: false,
            challenges: 0,
            region: Region::default(),
            cipher: Arc::new(TestCipher),
        }
    }
}

impl Keys {
    /// Ends every exchange, as a reset and a change of disc do.
    pub(crate) fn invalidate_all(&mut self) {
        (self.steps, self.is_authenticated) = Default::default();
    }

    fn step(&mut self, grant: Grant) -> &mut Step {
        &mut self.steps[usize::from(grant)]
    }

    pub(crate) fn grant(&mut self) -> Result<Grant, Sense> {
        let free = self.steps.iter().position(|&step| step == Step::Free);
        let grant = free.ok_or(Sense::NO_FREE_GRANT)? as Grant;
        *self.step(grant) = Step::Granted;
        Ok(grant)
    }

    pub(crate) fn invalidate(&mut self, grant: Grant) {
        *self.step(grant) = Step::Free;
    }

    pub(crate) fn take_challenge(
        &mut self,
        grant: Grant,
        challenge: &Challenge,
    ) -> Result<(), Sense> {
        let Step::Granted = *self.step(grant) else { return Err(Sense::COMMAND_SEQUENCE_ERROR) };
        *self.step(grant) = Step::Challenged(self.cipher.drive_key(challenge));
        Ok(())
    }

    pub(crate) fn give_drive_key(&mut self, grant: Grant) -> Result<Key, Sense> {
        let Step::Challenged(key) = *self.step(grant) else {
            return Err(Sense::COMMAND_SEQUENCE_ERROR);
        };
        *self.step(grant) = Step::Answered(key);
        Ok(key)
    }

    /// The challenges are deterministic, so that traces are reproducible.
    pub(crate) fn give_challenge(&mut self, grant: Grant) -> Result<Challenge, Sense> {
        const SCATTER: u128 = 0x9e37_79b9_7f4a_7c15_f39d;

        let Step::Answered(key) = *self.step(grant) else {
            return Err(Sense::COMMAND_SEQUENCE_ERROR);
        };
        self.challenges = self.challenges.wrapping_add(1);
        let bytes = SCATTER.wrapping_mul(self.challenges.into()).to_le_bytes();
        let challenge = std::array::from_fn(|at| bytes[at]);
        *self.step(grant) = Step::Challenging(key, challenge);
        Ok(challenge)
    }

    /// After a wrong key the guest has to begin again.
    pub(crate) fn take_host_key(&mut self, grant: Grant, key: Key) -> Result<(), Sense> {
        let Step::Challenging(drive_key, challenge) = *self.step(grant) else {
            return Err(Sense::COMMAND_SEQUENCE_ERROR);
        };
        if key != self.cipher.host_key(&challenge) {
            self.fail(grant);
            return Err(Sense::AUTHENTICATION_FAILED);
        }
        *self.step(grant) = Step::Established(self.cipher.bus_key(drive_key, key));
        Ok(())
    }

    pub(crate) fn fail(&mut self, grant: Grant) {
        self.invalidate(grant);
        self.is_authenticated = false;
    }

    pub(crate) fn bus_key(&self, grant: Grant) -> Result<Key, Sense> {
        match self.steps[usize::from(grant)] {
            Step::Established(key) => Ok(key),
            _ => Err(Sense::KEY_NOT_ESTABLISHED),
        }
    }

    /// Encrypts a disc or title key with the bus key, and ends the exchange.
    pub(crate) fn transfer(&mut self, grant: Grant, secret: &[u8]) -> Result<Vec<u8>, Sense> {
        let bus_key = self.bus_key(grant)?;
        self.invalidate(grant);
        self.is_authenticated = true;
        Ok(secret.iter().zip(bus_key.iter().cycle()).map(|(byte, mask)| byte ^ mask).collect())
    }

    pub(crate) fn is_authenticated(&self) -> bool {
        self.is_authenticated
    }

    pub(crate) fn region(&self) -> Region {
        self.region
    }

    pub(crate) fn change_region(&mut self, mask: u8) -> Result<(), Sense> {
        self.region.change_to(mask)
    }

    pub(crate) fn set_cipher(&mut self, cipher: Arc<dyn Cipher>) {
        self.invalidate_all();
        self.cipher = cipher;
    }

    /// The first of `sectors` that the guest may not read before it has authenticated.
    pub(crate) fn first_protected(&self, disc: &Disc, sectors: &Range<Lba>) -> Option<Lba> {
        let protection = disc.protection().filter(|_| !self.is_authenticated)?;
        protection.title_in(sectors).map(|(lba, _)| lba)
    }
}
