//! A disc's report, for people.

use serde_json::Value;

use crate::cli::wording::{binary_size, list, text};
use crate::disc::Msf;

pub(super) fn render(report: &Value) -> String {
    let size = binary_size(report["size"].as_u64().unwrap_or(0));
    let layers = if report["layers"] == 2 { ", dual layer" } else { "" };
    let mut rows = vec![
        ("Image".to_owned(), format!("{} ({})", text(&report["image"]), text(&report["format"]))),
        (
            "Size".into(),
            format!("{size} ({} bytes, {} sectors)", report["size"], report["sectors"]),
        ),
        ("Profile".into(), format!("{}{layers}", text(&report["profile"]))),
        ("File system".into(), joined(&report["file_systems"], ", ")),
        ("Volume name".into(), text(&report["volume_name"])),
    ];
    if report["recording"].is_object() {
        rows.insert(3, ("State".into(), recording(&report["recording"])));
    }
    rows.extend(list(&report["boot_entries"]).map(|entry| ("Boot".into(), boot_entry(entry))));
    if report["boot_entries"][0].is_null() {
        rows.push(("Boot".into(), String::new()));
    }
    if !report["architectures"][0].is_null() {
        rows.push(("Architecture".into(), joined(&report["architectures"], ", ")));
    }
    if !report["catalog"].is_null() {
        rows.push(("Catalogue".into(), text(&report["catalog"])));
    }
    for session in list(&report["sessions"]) {
        let (closed, state) =
            (report["recording"]["closed_sessions"].as_u64(), &report["recording"]["state"]);
        let is_open =
            closed.is_some() && session["number"].as_u64() > closed && state != "formatted";
        rows.push((
            format!("Session {}", session["number"]),
            format!(
                "{} sector {}",
                if is_open { "open, and written up to" } else { "lead-out at" },
                session["lead_out"]
            ),
        ));
        rows.extend(
            list(&session["tracks"]).map(|t| (format!("  Track {}", t["number"]), track(t))),
        );
    }
    for block in list(&report["cd_text"]) {
        rows.push((
            "CD-TEXT".into(),
            format!("language {}{}", block["language"], items(&block["disc"])),
        ));
        let tracks = block["tracks"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(number, all)| (number, items(all)));
        rows.extend(
            tracks.filter_map(|(number, all)| {
                Some((format!("  Track {number}"), all.get(2..)?.into()))
            }),
        );
    }
    let line = |(label, value): (String, String)| {
        format!("{label:<12} {}", if value.is_empty() { "none" } else { &value })
    };
    rows.into_iter().map(line).collect::<Vec<String>>().join("\n")
}

fn recording(recording: &Value) -> String {
    let state =
        format!("{}, capacity {} sectors", text(&recording["state"]), recording["capacity"]);
    match joined(&recording["next_writable"], " and ") {
        next if next.is_empty() => state,
        next => format!("{state}, {} free, next writable at {next}", recording["free"]),
    }
}

fn boot_entry(entry: &Value) -> String {
    let state = if entry["bootable"] == true { "" } else { ", marked not bootable" };
    let (platform, emulation) = (text(&entry["platform"]), text(&entry["emulation"]));
    format!("{platform} at sector {}, emulation: {emulation}{state}", entry["lba"])
}

fn track(track: &Value) -> String {
    let count = |key: &str| track[key].as_u64().unwrap_or(0) as u32;
    let (pregap, generated) = (count("pregap"), count("pregap_generated"));
    let origin = match generated {
        0 => "stored",
        _ if generated == pregap => "generated",
        _ => "partly stored",
    };
    let labelled =
        |label: &str, value: String| (!value.is_empty()).then(|| format!("{label} {value}"));
    let facts = [
        Some(format!(
            "{} at sector {} ({})",
            text(&track["mode"]),
            track["lba"],
            text(&track["msf"])
        )),
        Some(format!("{} sectors, length {}", track["sectors"], Msf::lasting(count("sectors")))),
        (pregap > 0).then(|| format!("pre-gap {} {origin}", Msf::lasting(pregap))),
        (count("postgap") > 0).then(|| format!("post-gap {}", Msf::lasting(count("postgap")))),
        labelled("indexes at", joined(&track["indexes"], " ")),
        labelled("flags", joined(&track["flags"], " ")),
        labelled("ISRC", text(&track["isrc"])),
    ];
    facts.into_iter().flatten().collect::<Vec<String>>().join(", ")
}

/// Formats CD-TEXT items, with a comma before each.
fn items(items: &Value) -> String {
    items
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, value)| format!(", {name} \"{}\"", text(value)))
        .collect()
}

fn joined(values: &Value, separator: &str) -> String {
    list(values).map(text).collect::<Vec<String>>().join(separator)
}
