//! The `.dvd` file that burning programs keep beside an ISO: a layer break, and the ISO's name.

use std::sync::Arc;

use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::opener::{Opener, excerpt};
use super::{Text, iso, wrapped};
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
    let (mut lead_in, mut parts) = (LeadIn::default(), Vec::<Arc<FileSource>>::new());
    for (number, line) in text.lines().filter(|(_, line)| value_of(MEDIUM, line).is_none()) {
        let mut take = || {
            match value_of(BREAK, line).map(|value| value.parse().map_err(|_| excerpt(value))) {
                Some(Ok(sectors)) => lead_in.layer_break = Some(sectors).filter(|&n| n > 0),
                Some(Err(value)) => refuse!("{value} is no layer break; give a number of sectors"),
                None => {
                    let name = line.trim_matches('"');
                    if parts.last().is_some_and(|last| !wrapped::is_next_part(last, name)) {
                        refuse!("it names a second file; join the parts first");
                    }
                    parts.push(opener.open_data(name)?);
                }
            }
            Ok(())
        };
        take().on_line(number)?;
    }
    if parts.is_empty() {
        refuse!("it names no ISO file; add a line with that name");
    }
    let disc = iso::parse(opener, &wrapped::joined(&parts)?)?;
    Ok(disc.with_lead_in(lead_in)?)
}
