//! The `.dvd` file that burning programs keep beside an ISO: a layer break, and the ISO's name.

use super::error::{Cause, Locate, refuse};
use super::opener::{Opener, excerpt};
use super::{Text, iso};
use crate::disc::Disc;
use crate::disc::dvd::LeadIn;

const BREAK: &str = "LayerBreak";
const MEDIUM: &str = "MediaType";

fn value_of<'a>(key: &str, line: &'a str) -> Option<&'a str> {
    let (name, value) = line.split_once('=')?;
    name.trim().eq_ignore_ascii_case(key).then_some(value.trim())
}

pub(super) fn recognise(head: &Text) -> bool {
    let is_setting = |line: &str| value_of(BREAK, line).or(value_of(MEDIUM, line)).is_some();
    head.lines().take(2).any(|(_, line)| is_setting(line))
}

pub(super) fn parse(opener: &mut Opener<'_>, text: &Text) -> Result<Disc, Cause> {
    let (mut lead_in, mut disc) = (LeadIn::default(), None);
    for (number, line) in text.lines().filter(|(_, line)| value_of(MEDIUM, line).is_none()) {
        let mut take = || {
            match value_of(BREAK, line).map(|value| value.parse().map_err(|_| excerpt(value))) {
                Some(Ok(sectors)) => lead_in.layer_break = Some(sectors).filter(|&n| n > 0),
                Some(Err(value)) => refuse!("{value} is no layer break; give a number of sectors"),
                None if disc.is_some() => refuse!("it names a second file; join the parts first"),
                None => {
                    let file = opener.lookup.open(line.trim_matches('"'))?;
                    disc = Some(iso::parse(opener, &file)?);
                }
            }
            Ok(())
        };
        take().on_line(number)?;
    }
    let Some(disc) = disc else { refuse!("it names no ISO file; add a line with that name") };
    Ok(disc.with_lead_in(lead_in)?)
}
