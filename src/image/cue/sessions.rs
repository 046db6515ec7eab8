//! Where a later session begins. Cue sheets say it only in remarks, and tools disagree on those.

use std::ops::Range;

use super::sheet::SessionStart;
use crate::disc::{
    Builder, LEAD_IN, LayoutError, Lba, STANDARD_PREGAP, SessionNumber, TrackPlan, lead_out_len,
};

pub(super) struct Boundary {
    pub(super) remarks: SessionStart,
    /// The old session's last index and the new one's first, if one file holds both.
    pub(super) positions: Option<Range<u32>>,
    /// The address that the new track's first sector or its volume states.
    pub(super) stated_start: Option<Lba>,
}

pub(super) fn open(
    builder: &mut Builder,
    plan: &mut TrackPlan,
    boundary: &Boundary,
) -> Result<(), LayoutError> {
    let remarks = &boundary.remarks;
    if (remarks.lead_out, remarks.lead_in, plan.pregap) == (Some(0), Some(0), 0) {
        (plan.opens_session, plan.start) = (true, Some(builder.end()));
        return Ok(());
    }
    let pregap = plan.pregap.max(remarks.pregap.unwrap_or(0)).max(STANDARD_PREGAP);
    let usual_gap = builder.session_gap() + pregap;
    let in_file_order = builder.end() + plan.pregap;

    // Some tools keep the lead-out and lead-in in the file, where they must not count as track.
    let stored_gap = match boundary.lead_out_position() {
        Some(skipped) => skipped,
        None if boundary.stated_start == Some(in_file_order) && boundary.positions.is_some() => {
            usual_gap - plan.pregap
        }
        None => 0,
    };
    if stored_gap > 0 {
        builder.shorten(stored_gap)?;
    }
    let end = builder.end();
    let expected = match remarks.lead_out.filter(|_| boundary.is_lead_out_a_length()) {
        _ if stored_gap > LEAD_IN => in_file_order,
        Some(lead_out) => end + lead_out + remarks.lead_in.unwrap_or(LEAD_IN) + pregap,
        None => end + usual_gap,
    };
    // The file system in a data track works only at the address that it was made for.
    let stated = boundary.stated_start.filter(|&stated| stated > end + LEAD_IN + pregap);
    (plan.opens_session, plan.start) = (true, Some(stated.unwrap_or(expected)));
    Ok(())
}

impl Boundary {
    /// Redump's sheets give the lead-out's length, which is one of the two that discs have.
    fn is_lead_out_a_length(&self) -> bool {
        let Some(value) = self.remarks.lead_out else { return false };
        let lengths = [SessionNumber::FIRST, SessionNumber(2)].map(lead_out_len);
        let is_usual_gap = |gap: u32| {
            lengths.iter().any(|length| {
                [0, STANDARD_PREGAP].map(|pregap| length + LEAD_IN + pregap).contains(&gap)
            })
        };
        let fits_as_position = self.positions.as_ref().is_some_and(|file| {
            value > file.start && file.end.checked_sub(value).is_some_and(is_usual_gap)
        });
        self.remarks.lead_in.is_some() || (lengths.contains(&value) && !fits_as_position)
    }

    /// IsoBuster's sheets give the lead-out's position. Returns the number of sectors in the file
    /// from there to the next track.
    fn lead_out_position(&self) -> Option<u32> {
        let file = self.positions.as_ref().filter(|_| !self.is_lead_out_a_length())?;
        file.end.checked_sub(self.remarks.lead_out.filter(|&value| value > file.start)?)
    }
}
