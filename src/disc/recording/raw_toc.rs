//! Learns a session's layout from the Q sub-channel that an initiator writes in raw mode (MMC-2
//! 4.2.7).

use std::collections::BTreeMap;

use super::BlockForm;
use super::metadata::{Style, Zone};
use super::session_plan::SessionPlan;
use crate::disc::sector::{HEADER, read_header, scramble};
use crate::disc::subchannel::{
    ADR_CATALOG, ADR_ISRC, ADR_POINTER, ADR_POSITION, SubchannelFormat, catalog_in, isrc_in, points,
};
use crate::disc::{Catalog, Flags, Isrc, Lba, Msf, TrackMode, TrackNumber, from_bcd};

const MAX_INDEX: u8 = 99;

#[derive(Clone, Debug, Default)]
pub(super) struct RawToc {
    /// From the lead-in: each track's control nibble and address.
    entries: BTreeMap<u8, (u8, Lba)>,
    pub(super) lead_out: Option<Lba>,
    format: u8,
    allows_next_session: bool,
    /// From the program area.
    seen: BTreeMap<u8, ObservedTrack>,
    current: u8,
    catalog: Option<Catalog>,
    subchannel: Option<SubchannelFormat>,
}

#[derive(Clone, Debug, Default)]
struct ObservedTrack {
    /// Where each index began.
    indexes: BTreeMap<u8, Lba>,
    mode: Option<TrackMode>,
    isrc: Option<Isrc>,
}

impl RawToc {
    pub(super) fn observe(&mut self, lba: Lba, is_lead_in: bool, form: BlockForm, block: &[u8]) {
        let Some(subchannel) = form.subchannel_in(block) else { return };
        self.subchannel = form.stored_subchannel();
        let q = subchannel.q();
        let [_, track, point, next_minute, _, _, _, minute, second, frame, ..] = q;
        let time = Msf::from_bcd([minute, second, frame]).map(Lba::from);
        match (subchannel.adr(), is_lead_in) {
            (ADR_POSITION, true) => match (point, time) {
                (points::FIRST_TRACK, _) => self.format = second,
                (points::LEAD_OUT, _) => self.lead_out = time,
                (_, Some(start)) if is_track(point) => {
                    self.entries.insert(from_bcd(point), (subchannel.control(), start));
                }
                _ => {}
            },
            (ADR_POINTER, true) if point == points::NEXT_SESSION => {
                self.allows_next_session = next_minute != u8::MAX;
            }
            (ADR_POSITION, false) if is_track(track) && from_bcd(point) <= MAX_INDEX => {
                self.current = from_bcd(track);
                let seen = self.seen.entry(self.current).or_default();
                seen.indexes.entry(from_bcd(point)).or_insert(lba);
                seen.mode = seen.mode.or_else(|| mode_in(block).filter(|_| point > 0));
            }
            (ADR_CATALOG, false) => self.catalog = catalog_in(&q),
            (ADR_ISRC, false) => self.seen.entry(self.current).or_default().isrc = isrc_in(&q),
            _ => {}
        }
    }

    /// `None` if the lead-in had no table of contents.
    pub(super) fn plan(&self, program_area: Lba) -> Option<SessionPlan> {
        let first_track = *self.entries.first_key_value()?.0;
        let (mut zones, mut end) = (Vec::new(), self.lead_out?);
        for (&number, &(control, start)) in self.entries.iter().rev() {
            let seen = self.seen.get(&number).cloned().unwrap_or_default();
            let pause = seen.indexes.get(&0).map_or(start, |&pause| pause.min(start));
            let begin = if number == first_track { program_area } else { pause };
            let is_data = control & Flags::DATA_BIT != 0;
            let mode =
                if is_data { seen.mode.unwrap_or(TrackMode::Mode1) } else { TrackMode::Audio };
            let later = seen.indexes.range(2..).map(|(_, lba)| lba.sectors_after(start));
            zones.push(Zone {
                pregap: start.sectors_after(begin),
                written: end.max(start).sectors_after(start),
                indexes: later.collect(),
                isrc: seen.isrc,
                subchannel: self.subchannel,
                ..Zone::new(start, Style::Uninterrupted, mode, control)
            });
            end = begin;
        }
        zones.reverse();
        let Self { catalog, format, allows_next_session, .. } = *self;
        Some(SessionPlan { first_track, zones, catalog, format, allows_next_session })
    }
}

fn is_track(bcd: u8) -> bool {
    bcd != TrackNumber::LEAD_OUT.0
        && (TrackNumber::FIRST..=TrackNumber::LAST).contains(&TrackNumber(from_bcd(bcd)))
}

fn mode_in(scrambled: &[u8]) -> Option<TrackMode> {
    let mut head = scrambled[..HEADER.end].to_vec();
    scramble(&mut head);
    read_header(&head).map(|(_, mode)| mode)
}
