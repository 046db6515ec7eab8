//! How the initiator wants to write.

use super::metadata::{Style, Zone};
use super::{BlockForm, Rejection, RuleResult, require};
use crate::disc::{Catalog, Flags, Isrc, Lba, MediumKind, TrackMode};

/// A packet has to fit the buffer.
const MAX_PACKET: u32 = 2048;

/// MMC-2 table 220.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Packets,
    TrackAtOnce,
    SessionAtOnce,
    Raw,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) method: Method,
    pub(crate) is_test: bool,
    pub(crate) allows_next_session: bool,
    /// The length of fixed packets in sectors, or `None` for variable packets.
    pub(crate) packet_len: Option<u32>,
    pub(crate) control: u8,
    pub(crate) is_copy: bool,
    pub(crate) block: BlockForm,
    pub(crate) session_format: u8,
    pub(crate) catalog: Option<Catalog>,
    pub(crate) isrc: Option<Isrc>,
    pub(crate) copy_management: u8,
}

impl Default for Settings {
    /// Mode 1 tracks at once.
    fn default() -> Self {
        Self {
            method: Method::TrackAtOnce,
            is_test: false,
            allows_next_session: false,
            packet_len: None,
            control: Flags::DATA_BIT,
            is_copy: false,
            block: BlockForm::MODE_1,
            session_format: 0,
            catalog: None,
            isrc: None,
            copy_management: 0,
        }
    }
}

impl Settings {
    pub(super) fn writes_at_once(&self, medium: MediumKind) -> bool {
        medium.is_cd() && matches!(self.method, Method::SessionAtOnce | Method::Raw)
    }

    pub(super) fn form(&self, medium: MediumKind) -> BlockForm {
        if medium.is_cd() { self.block } else { BlockForm::MODE_1 }
    }

    /// A DVD+R ignores the settings (DVD+R 3.1).
    pub(super) fn style(&self, medium: MediumKind) -> RuleResult<Style> {
        match (medium, self.method, self.packet_len) {
            (MediumKind::DvdPlusR, ..) | (MediumKind::DvdR, Method::Packets, _) => {
                Ok(Style::Incremental)
            }
            (MediumKind::DvdR, Method::SessionAtOnce, _) => Ok(Style::Uninterrupted),
            (MediumKind::DvdR, ..) => Err(Rejection::WrongMode),
            (_, Method::TrackAtOnce, _) => Ok(Style::TrackAtOnce),
            (_, Method::Packets, None) => Ok(Style::VariablePackets),
            (_, Method::Packets, Some(len @ 1..=MAX_PACKET)) => Ok(Style::FixedPackets(len)),
            (_, Method::Packets, Some(_)) => Err(Rejection::WrongPacketSize),
            (_, Method::SessionAtOnce | Method::Raw, _) => Err(Rejection::OutOfSequence),
        }
    }

    /// The blank zone that these settings would write at `start`.
    pub(super) fn zone(&self, medium: MediumKind, start: Lba) -> RuleResult<Zone> {
        let style = self.style(medium)?;
        if !medium.is_cd() {
            let zone = Zone::new(start, style, TrackMode::Mode1, Flags::DATA_BIT);
            return Ok(Zone { copy_management: self.copy_management, ..zone });
        }
        let is_data = self.control & Flags::DATA_BIT != 0;
        let mode = match self.block.mode {
            TrackMode::Audio if is_data => TrackMode::Mode1,
            mode => mode,
        };
        // Table 222 has no raw blocks in packets.
        require(is_data == (mode != TrackMode::Audio), Rejection::WrongMode)?;
        require(!self.block.is_raw() || style == Style::TrackAtOnce, Rejection::WrongMode)?;
        Ok(Zone {
            is_copy: self.is_copy,
            isrc: self.isrc,
            subchannel: self.block.stored_subchannel(),
            ..Zone::new(start, style, mode, self.control)
        })
    }

    /// Checks that these settings can write to an existing zone (MMC-2 table 157).
    pub(super) fn check_against(&self, medium: MediumKind, zone: &Zone) -> RuleResult {
        let own = self.zone(medium, zone.start)?;
        let traits = |zone: &Zone| (zone.style, zone.mode.number(), zone.control, zone.subchannel);
        require(traits(&own) == traits(zone), Rejection::WrongMode)
    }
}
