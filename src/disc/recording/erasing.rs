//! Blanking and formatting (MMC-2 6.1.1 and 6.1.3).

use super::burn::Burn;
use super::geometry::LINK_BLOCKS;
use super::metadata::{DiscMetadata, Style, Zone};
use super::{Method, Rejection, RuleResult, Settings, require};
use crate::disc::dvd::ECC_BLOCK_SECTORS;
use crate::disc::{LEAD_IN, Lba, MediumKind, STANDARD_PREGAP};

/// The blanking types of MMC-2 table 52.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Blanking {
    Disc,
    Minimal,
    Track(u32),
    Unreserve,
    Tail(Lba),
    Unclose,
    Session,
}

/// What the new track of fixed packets replaces when a CD-RW is formatted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PacketFormat {
    Disc,
    /// The track replaces nothing, and goes in a new session.
    NewSession,
    /// The last session's track grows, and keeps its data.
    Grow,
}

impl Burn {
    pub(crate) fn blank(&mut self, settings: &Settings, blanking: Blanking) -> RuleResult {
        require(self.metadata.medium == MediumKind::CdRw, Rejection::WrongMedium)?;
        self.end_test();
        self.flush();
        let (laser_sectors, old_end) = (self.laser_sectors, self.metadata.end_of_data());
        let mut erased = None;
        match blanking {
            Blanking::Disc | Blanking::Minimal => {
                self.metadata = DiscMetadata::erased(self.metadata.medium)
            }
            Blanking::Track(number) => {
                let index = self.open_index(settings, number)?.ok_or(Rejection::BadArgument)?;
                erased = Some(self.cut_zone(index, 0)?);
            }
            Blanking::Tail(lba) => {
                let index = self.metadata.open.iter().position(|zone| zone.has_packet_at(lba));
                let index = index.ok_or(Rejection::BadArgument)?;
                erased =
                    Some(self.cut_zone(index, lba.sectors_after(self.metadata.open[index].start))?);
            }
            Blanking::Unreserve => drop(self.metadata.open.pop().ok_or(Rejection::OutOfSequence)?),
            Blanking::Unclose => self.unclose()?,
            Blanking::Session => {
                // With nothing to unclose the disc is blank, which is no error.
                let _ = self.unclose();
                self.metadata.open.clear();
            }
        }
        if self.metadata.is_blank() {
            self.metadata = DiscMetadata::erased(self.metadata.medium);
        }
        let end = self.metadata.end_of_data();
        // The metadata goes first, so that it never names data that is gone.
        self.commit();
        erased.into_iter().for_each(|sectors| self.erase(sectors));
        self.erase_from(end);
        self.laser_sectors = laser_sectors
            + match blanking {
                Blanking::Disc => self.metadata.capacity(),
                Blanking::Minimal | Blanking::Unclose => LEAD_IN,
                _ => old_end.sectors_after(end).max(self.metadata.min_track()),
            };
        Ok(())
    }

    fn erase_from(&mut self, start: Lba) {
        let start = if start == Lba::ZERO { start - STANDARD_PREGAP } else { start };
        self.erase(start..Lba::ZERO + self.metadata.capacity());
    }

    /// Keeps `len` sectors and the entry in the PMA. Gives the sectors that it drops.
    fn cut_zone(&mut self, index: usize, len: u32) -> RuleResult<std::ops::Range<Lba>> {
        let zone = &mut self.metadata.open[index];
        // An uninterrupted track has no link blocks at which writing could resume.
        require(zone.style != Style::Uninterrupted, Rejection::WrongMode)?;
        let dropped = zone.start + len..zone.end_of_data();
        zone.packet_ends.retain(|&end| end < len);
        (zone.written, zone.is_damaged) = (zone.packet_ends.last().map_or(len, |&end| end), false);
        self.metadata.open.retain(|zone| zone.written > 0 || zone.size.is_some());
        Ok(dropped)
    }

    fn unclose(&mut self) -> RuleResult {
        let metadata = &mut self.metadata;
        require(!metadata.has_incomplete_session(), Rejection::OutOfSequence)?;
        metadata.open = metadata.closed.pop().ok_or(Rejection::OutOfSequence)?.zones;
        metadata.is_final = false;
        if metadata.closed.is_empty() {
            (metadata.cd_text, metadata.cue_sheet) = Default::default();
        }
        Ok(())
    }

    /// Makes a random writable disc hold this many sectors of zeros, or with `None` all it can.
    pub(crate) fn format(&mut self, sectors: Option<u32>) -> RuleResult {
        let (medium, capacity) = (self.metadata.medium, self.metadata.capacity());
        let sectors = sectors.unwrap_or(capacity);
        require(medium.is_random_writable(), Rejection::WrongMedium)?;
        let fits = (1..=capacity).contains(&sectors) && sectors.is_multiple_of(ECC_BLOCK_SECTORS);
        require(fits, Rejection::BadArgument)?;
        self.wipe();
        self.metadata.formatted = sectors;
        self.commit();
        // A DVD+RW is ready once its lead-in is written, and formats the rest in the background.
        self.laser_sectors = if medium == MediumKind::DvdRam { sectors } else { LEAD_IN };
        Ok(())
    }

    fn wipe(&mut self) {
        (self.metadata, self.stream) = (DiscMetadata::erased(self.metadata.medium), None);
        self.commit();
        self.erase_from(Lba::ZERO);
    }

    /// Gives a CD-RW a closed session with one track of fixed packets. `None` takes all the room.
    pub(crate) fn format_packets(
        &mut self,
        settings: &Settings,
        format: PacketFormat,
        sectors: Option<u32>,
    ) -> RuleResult {
        require(self.metadata.medium == MediumKind::CdRw, Rejection::WrongMedium)?;
        let has_fixed_packets = settings.method == Method::Packets && settings.packet_len.is_some();
        require(has_fixed_packets, Rejection::OutOfSequence)?;
        self.end_test();
        self.flush();
        match format {
            PacketFormat::Disc => self.wipe(),
            PacketFormat::NewSession => {
                require(!self.metadata.has_incomplete_session(), Rejection::OutOfSequence)?;
            }
            PacketFormat::Grow => self.unclose()?,
        }
        let mut zone = match &self.metadata.open[..] {
            [] => {
                let start = self.metadata.invisible_start().ok_or(Rejection::OutOfSequence)?;
                settings.zone(self.metadata.medium, start)?
            }
            [only] => settings.check_against(self.metadata.medium, only).map(|()| only.clone())?,
            _ => return Err(Rejection::WrongMode),
        };
        let room = self.metadata.room(zone.start, zone.style);
        let size = sectors.unwrap_or(room);
        let fits = (zone.written.max(self.metadata.min_track())..=room).contains(&size);
        require(
            fits && size.is_multiple_of(zone.unit(self.metadata.medium)),
            Rejection::BadArgument,
        )?;
        zone.size = Some(size);
        (self.metadata.open, self.laser_sectors) = (vec![zone], 0);
        self.close_zone(0);
        self.finish_session(settings.session_format, settings.allows_next_session);
        self.commit();
        Ok(())
    }
}

impl Zone {
    /// Whether a packet's user data begins at `lba`.
    fn has_packet_at(&self, lba: Lba) -> bool {
        let offset = lba.sectors_after(self.start);
        (self.start..self.end_of_data()).contains(&lba)
            && match self.style {
                Style::FixedPackets(len) => offset.is_multiple_of(len),
                Style::VariablePackets => {
                    offset == 0 || self.packet_ends.iter().any(|end| end + LINK_BLOCKS == offset)
                }
                _ => false,
            }
    }
}
