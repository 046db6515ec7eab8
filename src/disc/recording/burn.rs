//! A recordable disc with the writing that is under way on it.

use std::ops::Range;

use super::block::{Blocks, Origin};
use super::mastering::Mastering;
use super::metadata::{DiscMetadata, Style};
use super::{BlockForm, Rejection, RuleResult, Settings, require};
use crate::disc::Lba;

/// An interrupted burn loses at most this much: 32 MiB of user data.
const CHECKPOINT_SECTORS: u32 = 16_384;

/// A change is made to a copy, so that one that is rejected halfway leaves no trace.
#[derive(Clone, Debug)]
pub(crate) struct Burn {
    pub(super) metadata: DiscMetadata,
    pub(super) stream: Option<Stream>,
    /// The disc as it really is, while `metadata` follows a test write.
    before_test: Option<DiscMetadata>,
    /// The number of written sectors that the last commit does not cover.
    pub(super) uncommitted: u32,
    /// The storage operations that the current change needs, in order.
    pub(super) steps: Vec<Step>,
    /// The number of sectors that the laser passes for the current change.
    pub(super) laser_sectors: u32,
}

#[derive(Clone, Debug)]
pub(super) enum Stream {
    /// Appending to the zone with this index in the open session.
    Append(usize),
    /// Overwriting fixed packets. The range is the rest of the current packet.
    Overwrite(Range<Lba>),
    /// Writing a whole session of a CD.
    Master(Box<Mastering>),
}

#[derive(Clone, Debug)]
pub(super) enum Step {
    Write(std::sync::Arc<Blocks>),
    Erase(Range<Lba>),
    /// Stores the metadata. The flag says that the laser is still on, so that a crash would
    /// interrupt the burn.
    Commit(Box<DiscMetadata>, bool),
}

impl Burn {
    pub(super) fn new(metadata: DiscMetadata) -> Self {
        Self {
            metadata,
            stream: None,
            before_test: None,
            uncommitted: 0,
            steps: Vec::new(),
            laser_sectors: 0,
        }
    }

    /// The metadata as the initiator sees it, which includes a test write.
    pub(crate) fn metadata(&self) -> &DiscMetadata {
        &self.metadata
    }

    /// The metadata without the effects of a test write.
    pub(super) fn real_metadata(&self) -> &DiscMetadata {
        self.before_test.as_ref().unwrap_or(&self.metadata)
    }

    /// Whether the laser is on, so that stopping it would leave a link or a gap.
    pub(crate) fn is_streaming(&self) -> bool {
        match &self.stream {
            Some(Stream::Master(mastering)) => mastering.has_begun(),
            Some(Stream::Overwrite(rest)) => !rest.is_empty(),
            Some(Stream::Append(index)) => self.buffered() > 0 || !self.can_pause(*index),
            None => false,
        }
    }

    fn can_pause(&self, index: usize) -> bool {
        matches!(self.metadata.open[index].style, Style::FixedPackets(_))
    }

    /// The sectors that wait for the rest of their ECC block or packet.
    pub(crate) fn buffered(&self) -> u32 {
        let Some(Stream::Append(index)) = self.stream else { return 0 };
        let zone = &self.metadata.open[index];
        zone.written % zone.unit(self.metadata.medium)
    }

    /// Writes sectors, and returns the number of bytes of `data` that they took.
    pub(crate) fn write(
        &mut self,
        settings: &Settings,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> RuleResult<usize> {
        self.follow_test_mode(settings);
        let medium = self.metadata.medium;
        let taken = if medium.is_random_writable() {
            self.write_anywhere(sectors, data)?
        } else if settings.writes_at_once(medium) {
            self.write_at_once(settings, sectors, data)?
        } else {
            self.append_or_overwrite(settings, sectors, data)?
        };
        if self.uncommitted >= CHECKPOINT_SECTORS {
            self.commit();
        }
        Ok(taken)
    }

    fn write_anywhere(&mut self, sectors: Range<Lba>, data: &[u8]) -> RuleResult<usize> {
        let metadata = &mut self.metadata;
        require(metadata.formatted > 0, Rejection::NotFormatted)?;
        let is_within = sectors.start >= Lba::ZERO && sectors.end <= Lba::ZERO + metadata.formatted;
        require(is_within, Rejection::PastEnd)?;
        metadata.high_water = metadata.high_water.max(sectors.end.sectors_after(Lba::ZERO));
        let form = BlockForm::MODE_1;
        self.queue_write(sectors, form, Origin::Track(form.mode), data)
    }

    /// Records what is buffered, ends the stream as an underrun would, and makes it all durable.
    pub(crate) fn flush(&mut self) {
        if self.stream.is_some() || self.uncommitted > 0 {
            self.end_stream();
            self.commit();
        }
    }

    /// Handles a write with Force Unit Access. Only a DVD's stream can stop and resume without a
    /// link.
    pub(crate) fn force_unit_access(&mut self) {
        match self.stream {
            Some(Stream::Append(index))
                if self.metadata.open[index].style == Style::Incremental =>
            {
                self.flush();
            }
            _ if self.buffered() > 0 => self.flush(),
            _ => self.commit(),
        }
    }

    /// Makes all that has been written durable, and lets the writing go on. A crash after this
    /// finds a DVD's last ECC block padded, as after a flush.
    #[cfg(feature = "backend")]
    pub(crate) fn checkpoint(&mut self) {
        if self.uncommitted == 0 {
            return;
        }
        let mut stored = self.clone();
        match self.stream {
            Some(Stream::Append(index))
                if self.metadata.open[index].style == Style::Incremental =>
            {
                stored.flush()
            }
            _ => stored.commit(),
        }
        (self.steps, self.uncommitted) = (stored.steps, 0);
    }

    /// Stops the laser where it is.
    pub(crate) fn interrupt(&mut self) {
        if self.stream.is_some() && self.metadata.medium.is_cd() {
            self.metadata = self.as_interrupted();
            self.stream = None;
            self.commit();
        }
        self.flush();
    }

    /// Finishes all writing, because the disc leaves the drive.
    pub(crate) fn release(&mut self) {
        self.flush();
        self.end_test();
    }

    /// Discards the effects of a test write (MMC-2 7.1.7).
    pub(crate) fn end_test(&mut self) {
        if let Some(real) = self.before_test.take() {
            *self = Self::new(real);
        }
    }

    pub(super) fn follow_test_mode(&mut self, settings: &Settings) {
        if !(settings.is_test && self.metadata.can_test()) {
            self.end_test();
        } else if self.before_test.is_none() {
            self.flush();
            self.before_test = Some(self.metadata.clone());
        }
    }

    pub(super) fn end_stream(&mut self) {
        match self.stream.take() {
            Some(Stream::Append(index)) => self.end_append(index),
            Some(Stream::Overwrite(rest)) => self.erase(rest),
            Some(Stream::Master(mastering)) => self.end_mastering(&mastering),
            None => {}
        }
    }

    /// What would be found on the disc if the power failed now.
    fn as_interrupted(&self) -> DiscMetadata {
        let mut metadata = self.metadata.clone();
        match &self.stream {
            Some(Stream::Master(mastering)) => mastering.leave_unfinished(&mut metadata),
            Some(Stream::Append(index)) if self.is_streaming() => {
                let zone = &mut metadata.open[*index];
                if zone.style == Style::Incremental {
                    zone.written -= self.buffered();
                } else {
                    zone.is_damaged = true;
                }
                metadata.open.retain(|zone| zone.written > 0 || zone.size.is_some());
            }
            _ => {}
        }
        metadata
    }

    pub(crate) fn commit(&mut self) {
        self.uncommitted = self.buffered();
        self.store(Step::Commit(self.as_interrupted().into(), self.is_streaming()));
    }

    pub(super) fn erase(&mut self, sectors: Range<Lba>) {
        if !sectors.is_empty() {
            self.laser_sectors += sectors.end.sectors_after(sectors.start);
            self.store(Step::Erase(sectors));
        }
    }

    /// Takes blocks from the start of `data`, and says how many bytes they had.
    pub(super) fn queue_write(
        &mut self,
        sectors: Range<Lba>,
        form: BlockForm,
        origin: Origin,
        data: &[u8],
    ) -> RuleResult<usize> {
        let count = sectors.end.sectors_after(sectors.start);
        let bytes = data.get(..count as usize * form.len()).ok_or(Rejection::ShortData)?;
        self.uncommitted += count;
        if bytes.is_empty() {
            self.erase(sectors);
        } else {
            self.laser_sectors += count;
            self.store(Step::Write(Blocks { sectors, form, origin, bytes: bytes.into() }.into()));
        }
        Ok(bytes.len())
    }

    fn store(&mut self, step: Step) {
        if self.before_test.is_none() {
            self.steps.push(step);
        }
    }
}

impl DiscMetadata {
    fn can_test(&self) -> bool {
        self.medium.is_cd() || self.medium == crate::disc::MediumKind::DvdR
    }
}
