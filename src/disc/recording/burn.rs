//! A recordable disc with the writing that is under way on it.

use std::ops::Range;

use super::block::{Blocks, Origin};
use super::mastering::Mastering;
use super::metadata::{DiscMetadata, Style};
use super::{BlockForm, Decided, Rejection, Settings, require};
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
    /// Sectors written that the last commit does not cover.
    pub(super) uncommitted: u32,
    /// What the change in hand leaves to be stored, in order.
    pub(super) steps: Vec<Step>,
    /// The sectors that the laser passes for the change in hand.
    pub(super) effort: u32,
}

#[derive(Clone, Debug)]
pub(super) enum Stream {
    /// To the zone with this index in the open session.
    Append(usize),
    /// Over fixed packets. The range is what is left of the one in hand.
    Overwrite(Range<Lba>),
    /// A whole session of a CD.
    Master(Box<Mastering>),
}

#[derive(Clone, Debug)]
pub(super) enum Step {
    Write(std::sync::Arc<Blocks>),
    Erase(Range<Lba>),
    /// With whether the laser is still on, so that a crash would interrupt the burn.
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
            effort: 0,
        }
    }

    /// As the host sees it, which includes a test write.
    pub(crate) fn metadata(&self) -> &DiscMetadata {
        &self.metadata
    }

    /// As a reader sees it.
    pub(super) fn real_metadata(&self) -> &DiscMetadata {
        self.before_test.as_ref().unwrap_or(&self.metadata)
    }

    /// The laser is on, and stopping it would leave a link or a gap.
    pub(crate) fn is_streaming(&self) -> bool {
        match &self.stream {
            Some(Stream::Master(mastering)) => mastering.has_begun(),
            Some(Stream::Overwrite(rest)) => !rest.is_empty(),
            Some(Stream::Append(index)) => self.buffered() > 0 || !self.links_freely(*index),
            None => false,
        }
    }

    fn links_freely(&self, index: usize) -> bool {
        matches!(self.metadata.open[index].style, Style::FixedPackets(_))
    }

    /// The sectors that wait for the rest of their ECC block or packet.
    pub(crate) fn buffered(&self) -> u32 {
        let Some(Stream::Append(index)) = self.stream else { return 0 };
        let zone = &self.metadata.open[index];
        zone.written % zone.unit(self.metadata.medium)
    }

    /// Says how many bytes of `data` it took.
    pub(crate) fn write(
        &mut self,
        settings: &Settings,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> Decided<usize> {
        self.follow_test_mode(settings);
        let medium = self.metadata.medium;
        let taken = if medium.is_random_writable() {
            self.write_anywhere(sectors, data)?
        } else if settings.masters(medium) {
            self.master(settings, sectors, data)?
        } else {
            self.append_or_overwrite(settings, sectors, data)?
        };
        if self.uncommitted >= CHECKPOINT_SECTORS {
            self.commit();
        }
        Ok(taken)
    }

    fn write_anywhere(&mut self, sectors: Range<Lba>, data: &[u8]) -> Decided<usize> {
        let metadata = &mut self.metadata;
        require(metadata.formatted > 0, Rejection::NotFormatted)?;
        let is_within = sectors.start >= Lba::ZERO && sectors.end <= Lba::ZERO + metadata.formatted;
        require(is_within, Rejection::PastEnd)?;
        metadata.high_water = metadata.high_water.max(sectors.end.sectors_after(Lba::ZERO));
        let form = BlockForm::MODE_1;
        self.put(sectors, form, Origin::Track(form.mode), data)
    }

    /// Records what is buffered, ends the stream as an underrun would, and makes it all durable.
    pub(crate) fn flush(&mut self) {
        if self.stream.is_some() || self.uncommitted > 0 {
            self.end_stream();
            self.commit();
        }
    }

    /// For a write that has to be on the medium. Only a DVD's stream can stop and go on unharmed.
    pub(crate) fn force(&mut self) {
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

    /// For when the disc leaves the drive.
    pub(crate) fn release(&mut self) {
        self.flush();
        self.end_test();
    }

    /// Forgets what a test write has noted (MMC-2 7.1.7).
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
            self.effort += sectors.end.sectors_after(sectors.start);
            self.store(Step::Erase(sectors));
        }
    }

    /// Takes blocks from the start of `data`, and says how many bytes they had.
    pub(super) fn put(
        &mut self,
        sectors: Range<Lba>,
        form: BlockForm,
        origin: Origin,
        data: &[u8],
    ) -> Decided<usize> {
        let count = sectors.end.sectors_after(sectors.start);
        let bytes = data.get(..count as usize * form.len()).ok_or(Rejection::ShortData)?;
        self.uncommitted += count;
        if bytes.is_empty() {
            self.erase(sectors);
        } else {
            self.effort += count;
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
