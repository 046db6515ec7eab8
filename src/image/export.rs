//! Writes a disc as an ISO, or as a BIN with its cue sheet.

use std::io::{self, Write};
use std::ops::Range;

use crate::disc::cd_text::Item;
use crate::disc::recording::DiscMetadata;
use crate::disc::sector::Sector;
use crate::disc::{BLOCK_LEN, Disc, LEAD_IN, Lba, Msf, STANDARD_PREGAP, Session, Track, Wait};

const BATCH_SECTORS: u32 = 256;

/// Why an ISO cannot hold the disc, if it cannot.
pub(crate) fn why_not_iso(disc: &Disc) -> Option<&'static str> {
    match disc.tracks().map(|(_, track)| track).collect::<Vec<&Track>>()[..] {
        // A DVD's later sessions stay at their addresses, where their file systems expect to be.
        [_, ..] if !disc.is_cd() => None,
        [_, ..] if disc.is_unbroken_data() => None,
        [track] if !track.is_audio() && track.start > Lba::ZERO => {
            Some("its track does not begin at 0")
        }
        ref tracks if tracks.iter().any(|track| track.is_audio()) => Some("it has audio tracks"),
        _ => Some("it has several tracks"),
    }
}

/// A recorded disc's link blocks and unwritten end are left out.
pub(crate) fn sectors_in_iso(disc: &Disc) -> u32 {
    disc.with_metadata(DiscMetadata::end_of_data)
        .unwrap_or(disc.lead_out())
        .sectors_after(Lba::ZERO)
}

/// `progress` is called with the size of each batch of sectors.
pub(crate) fn write_iso(
    disc: &Disc,
    output: &mut dyn Write,
    progress: &dyn Fn(u32),
) -> io::Result<()> {
    let (mut next, mut bytes) = (Lba::ZERO, vec![0; BATCH_SECTORS as usize * BLOCK_LEN]);
    let end = Lba::ZERO + sectors_in_iso(disc);
    while next < end {
        let batch = end.sectors_after(next).min(BATCH_SECTORS);
        let count = match disc.read_plain(next, batch, &mut &mut bytes[..], 0, Wait::Yes) {
            Some(count) => count.map_err(|error| unreadable(next, &error))?,
            None => {
                let sectors = read(disc, next..end)?;
                for (sector, block) in sectors.iter().zip(bytes.chunks_exact_mut(BLOCK_LEN)) {
                    if sector.user_data().len() != BLOCK_LEN {
                        return Err(io::Error::other(
                            "an ISO cannot hold its form 2 sectors; export to .cue",
                        ));
                    }
                    block.copy_from_slice(sector.user_data());
                }
                sectors.len() as u32
            }
        };
        output.write_all(&bytes[..count as usize * BLOCK_LEN])?;
        next = next + count;
        progress(count);
    }
    Ok(())
}

/// The BIN has raw sectors, with every gap but the standard one that begins a session.
pub(crate) fn write_bin(
    disc: &Disc,
    output: &mut dyn Write,
    progress: &dyn Fn(u32),
) -> io::Result<()> {
    if !disc.is_cd() {
        return write_iso(disc, output, progress);
    }
    for mut range in disc.sessions().iter().map(range_in_bin) {
        while !range.is_empty() {
            let sectors = read(disc, range.clone())?;
            sectors.iter().try_for_each(|sector| output.write_all(&sector.bytes))?;
            range.start = range.start + sectors.len() as u32;
            progress(sectors.len() as u32);
        }
    }
    Ok(())
}

pub(crate) fn sectors_in_bin(disc: &Disc) -> u32 {
    disc.sessions().iter().map(range_in_bin).map(|range| range.end.sectors_after(range.start)).sum()
}

fn range_in_bin(session: &Session) -> Range<Lba> {
    let track = session.first_track();
    let has_long_pregap = track.pregap_start() + STANDARD_PREGAP < track.start;
    let start = if has_long_pregap { track.pregap_start().max(Lba::ZERO) } else { track.start };
    start..session.lead_out()
}

fn read(disc: &Disc, range: Range<Lba>) -> io::Result<Vec<Sector>> {
    let count = range.end.sectors_after(range.start).min(BATCH_SECTORS);
    disc.read_sectors(range.start, count, Wait::Yes)
        .map_err(|error| unreadable(range.start, &error))
}

fn unreadable(lba: Lba, error: &io::Error) -> io::Error {
    io::Error::other(format!("sector {lba} of the image cannot be read: {error}"))
}

/// The names have no quotation marks or line ends. `text_file` holds the disc's CD-TEXT packs.
pub(crate) fn cue_sheet(disc: &Disc, bin: &str, text_file: Option<&str>) -> String {
    let mut lines: Vec<String> =
        disc.catalog().iter().map(|code| format!("CATALOG {code}")).collect();
    lines.extend(text_file.map(|name| format!("CDTEXTFILE \"{name}\"")));
    lines.extend(titles(disc, 0, ""));
    lines.push(format!("FILE \"{bin}\" BINARY"));

    let (mut written, mut previous_end) = (0, None);
    for session in disc.sessions() {
        let range = range_in_bin(session);
        if let Some(end) = previous_end.replace(range.end) {
            let gap = session.first_track().pregap_start().sectors_after(end);
            lines.push(format!("REM LEAD-OUT {}", Msf::lasting(gap.saturating_sub(LEAD_IN))));
            lines.push(format!("REM SESSION {:02}", session.number.0));
            lines.push(format!("REM LEAD-IN {}", Msf::lasting(gap.min(LEAD_IN))));
            lines.push(format!("REM PREGAP {}", Msf::lasting(STANDARD_PREGAP)));
        } else if disc.sessions().len() > 1 {
            lines.push("REM SESSION 01".into());
        }
        for track in &session.tracks {
            let position =
                |lba: Lba| Msf::lasting(written + lba.max(range.start).sectors_after(range.start));
            lines.extend(track_lines(disc, track, position));
        }
        written += range.end.sectors_after(range.start);
    }
    lines.join("\n") + "\n"
}

fn track_lines(disc: &Disc, track: &Track, position: impl Fn(Lba) -> Msf) -> Vec<String> {
    let mode = match track.mode.number() {
        0 => "AUDIO".into(),
        _ if !disc.is_cd() => "MODE1/2048".into(),
        mode => format!("MODE{mode}/2352"),
    };
    let mut lines = vec![format!("  TRACK {:02} {mode}", track.number.0)];
    lines.extend(titles(disc, track.number.0, "    "));
    let flags = track.flags.names();
    lines.extend((!flags.is_empty()).then(|| format!("    FLAGS {}", flags.join(" "))));
    lines.extend(track.isrc.map(|code| format!("    ISRC {code}")));
    let indexes = (0..).map_while(|index| Some((index, position(track.index_start(index)?))));
    let is_used = |&(index, time): &(u8, Msf)| index > 0 || time != position(track.start);
    lines.extend(
        indexes.filter(is_used).map(|(index, time)| format!("    INDEX {index:02} {time}")),
    );
    lines
}

/// The CD-TEXT as cue sheet lines, for programs that do not read the file of packs.
fn titles<'a>(disc: &'a Disc, owner: u8, indent: &'a str) -> impl Iterator<Item = String> {
    [Item::Title, Item::Performer, Item::Songwriter].into_iter().filter_map(move |item| {
        let text = disc.text().blocks().first()?.strings.get(&(owner, item))?;
        let text = text.replace('"', "'").replace(char::is_control, " ");
        Some(format!("{indent}{} \"{text}\"", item.name().to_ascii_uppercase()))
    })
}
