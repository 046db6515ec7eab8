//! All that is known of a disc, as JSON. The text for people is made from this.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::cli::images;
use crate::disc::cd_text::Block;
use crate::disc::recording::{Burn, Settings};
use crate::disc::volume::{BootEntry, Volume, boot_entries};
use crate::disc::{Disc, Lba, Msf, Session, Track, TrackMode};
use crate::drive::Profile;
use crate::image::Image;

pub(super) fn describe(image: Image) -> Result<Value> {
    let Image { disc, mut warnings, format } = image;
    let name = disc.name();
    let cannot_read = || format!("cannot read {name:?}");
    let volume = Volume::read(&disc).with_context(cannot_read)?;
    let boot_entries = boot_entries(&disc, &volume).with_context(cannot_read)?;
    if boot_entries.is_none() {
        warnings.push(format!("{name:?} has a damaged El Torito boot catalog, so it cannot boot"));
    }
    images::report_warnings(&warnings);
    let mut report = json!({
        "image": name,
        "format": format,
        "size": disc.size(),
        "sectors": disc.sectors(),
        "profile": Profile::of(disc.kind()).name(),
        "layers": disc.layers().count(),
        "layer_break": disc.layers().layer_break().map(|lba| lba.0),
        "file_systems": volume.file_systems(),
        "volume_name": volume.name,
        "boot_entries": boot_entries.iter().flatten().map(boot_entry).collect::<Value>(),
        "architectures": architectures(&disc),
        "catalog": disc.catalog().map(|code| code.to_string()),
        "sessions": disc.sessions().iter().map(session).collect::<Value>(),
        "cd_text": disc.text().blocks().iter().map(|block| text_block(&disc, block)).collect::<Value>(),
        "warnings": warnings,
    });
    if let Some(recording) = disc.recording() {
        report["recording"] = recording.with_burn(recording_state);
    }
    Ok(report)
}

fn recording_state(burn: &Burn) -> Value {
    let (metadata, tracks) = (burn.metadata(), burn.tracks(&Settings::default()));
    let state = match metadata.medium.is_random_writable() {
        true if metadata.is_blank() => "unformatted",
        true => "formatted",
        false if metadata.is_blank() => "blank",
        false if metadata.is_final => "closed",
        false if tracks.iter().any(|track| track.is_damaged) => "interrupted",
        false if metadata.has_incomplete_session() => "open session",
        false => "appendable",
    };
    json!({
        "state": state,
        "capacity": metadata.capacity(),
        "closed_sessions": metadata.closed_sessions(),
        "free": tracks.iter().map(|track| track.free).sum::<u32>(),
        "next_writable": tracks.iter().filter_map(|track| Some(track.next_writable?.0)).collect::<Value>(),
        "end_of_data": metadata.end_of_data().0,
    })
}

/// The architectures that the disc has a boot loader for, without duplicates.
fn architectures(disc: &Disc) -> Vec<&'static str> {
    let known = disc.boot_loaders().iter().filter_map(|loader| loader.architecture);
    let mut names: Vec<&str> = known.map(|architecture| architecture.name()).collect();
    names.sort_unstable();
    names.dedup();
    names
}

fn boot_entry(entry: &BootEntry) -> Value {
    json!({
        "platform": entry.platform(),
        "bootable": entry.is_bootable,
        "emulation": entry.emulation(),
        "lba": entry.address,
        "load_sectors": entry.load_sectors,
    })
}

fn session(session: &Session) -> Value {
    json!({
        "number": session.number.0,
        "lead_out": session.lead_out().0,
        "tracks": session.tracks.iter().map(track).collect::<Value>(),
    })
}

fn track(track: &Track) -> Value {
    // Every disc has two seconds before address 0, so they are not counted.
    let gap_start = track.pregap_start().max(Lba::ZERO);
    json!({
        "number": track.number.0,
        "mode": match track.mode {
            TrackMode::Audio => "audio",
            TrackMode::Mode1 => "mode1",
            TrackMode::Mode2 => "mode2",
            TrackMode::Formless => "mode2-formless",
        },
        "lba": track.start.0,
        "msf": Msf::from(track.start).to_string(),
        "sectors": track.sectors(),
        "length": Msf::lasting(track.sectors()).to_string(),
        "pregap": track.start.sectors_after(gap_start),
        "pregap_generated": track.generated_in(gap_start..track.start),
        "postgap": track.generated_in(track.start..track.end()),
        "indexes": track.later_indexes.iter().map(|lba| lba.0).collect::<Value>(),
        "flags": track.flags.names(),
        "isrc": track.isrc.map(|code| code.to_string()),
    })
}

fn text_block(disc: &Disc, block: &Block) -> Value {
    let of = |owner: u8| -> Value {
        let strings = block.strings.iter().filter(|((track, _), _)| *track == owner);
        strings.map(|((_, item), text)| (item.name(), text.as_str())).collect()
    };
    let tracks = disc.tracks().map(|(_, track)| (track.number.0.to_string(), of(track.number.0)));
    json!({ "language": block.language, "disc": of(0), "tracks": tracks.collect::<Value>() })
}
