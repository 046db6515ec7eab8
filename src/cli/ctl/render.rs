//! Status, faults and events, for people.

use serde_json::Value;

use crate::cli::wording::{binary_size, list, text};

pub(super) fn status(drives: &Value) -> String {
    list(drives).map(drive).collect::<Vec<String>>().join("\n")
}

/// One line for each backend, which begins with its name.
pub(super) fn backends(backends: &Value) -> String {
    let disc = |drive: &Value| match &drive["medium"]["filename"] {
        Value::Null => "no disc".into(),
        name => text(name),
    };
    let line = |backend: &Value| {
        let discs: Vec<String> = list(&backend["drives"]).map(disc).collect();
        match &backend["pid"] {
            Value::Null => format!("{}\tstarting or stopped", text(&backend["name"])),
            pid => format!("{}\tpid {pid}\t{}", text(&backend["name"]), discs.join(", ")),
        }
    };
    list(backends).map(line).collect::<Vec<String>>().join("\n")
}

pub(super) fn drive_names(drives: &Value) -> String {
    let names: Vec<String> = list(drives).map(|drive| text(&drive["id"])).collect();
    match names.is_empty() {
        true => "the backend has no drive".into(),
        false => format!("the drives are: {}", names.join(", ")),
    }
}

fn drive(drive: &Value) -> String {
    let mut facts = vec![if drive["tray-open"] == true { "tray open" } else { "tray closed" }];
    facts.extend(flags(
        drive,
        &[
            ("locked", "locked by the guest"),
            ("eject-requested", "eject requested"),
            ("asleep", "asleep until a reset"),
            ("reserved", "reserved for another host"),
            ("remove-on-eject", "remove on eject"),
            ("boot-once", "boot once"),
        ],
    ));
    let audio = &drive["audio"];
    let time = minutes(&drive["track-seconds"]).unwrap_or_default();
    let playing = format!("{} in track {} at {time}", text(&audio["state"]), audio["track"]);
    if ["playing", "scanning", "paused"].iter().any(|&state| audio["state"] == state) {
        facts.push(&playing);
    }
    let streaming = format!("AV stream {}", text(&drive["stream"]));
    if drive["stream"].as_str().is_some_and(|state| state != "idle") {
        facts.push(&streaming);
    }
    facts.push(match (drive["connected"] == true, drive["booted"] == true) {
        (false, _) => "no VM attached",
        (true, false) => "VM attached",
        (true, true) => "VM attached and booted",
    });
    let heading = format!("{}: {}", text(&drive["id"]), facts.join(", "));
    if drive["mechanism"] == "tray" {
        return format!("{heading}\n  {}", medium(&drive["medium"]));
    }
    let slot = |slot: &Value| {
        let mark = if slot["slot"] == drive["current-slot"] { '*' } else { ' ' };
        let mut facts = vec![medium(&slot["medium"])];
        facts
            .extend(flags(slot, &[("locked", "locked"), ("changed", "changed")]).map(String::from));
        format!("\n{mark} slot {}: {}", slot["slot"], facts.join(", "))
    };
    let slots: String = list(&drive["slots"]).map(slot).collect();
    format!("{heading}, {} changer{slots}", text(&drive["mechanism"]))
}

fn medium(medium: &Value) -> String {
    let Some(size) = medium["size"].as_u64() else { return "no disc".into() };
    let name = &medium["volume-name"];
    let facts = [
        Some(text(&medium["profile"])),
        Some(binary_size(size)),
        name.is_string().then(|| format!("volume \"{}\"", text(name))),
        minutes(&medium["play-seconds"]).map(|time| format!("play time {time}")),
    ];
    let facts: Vec<String> = facts.into_iter().flatten().collect();
    format!("{} ({})", text(&medium["filename"]), facts.join(", "))
}

/// Formats a time as a CD player does. The time is negative in a track's pre-gap.
fn minutes(seconds: &Value) -> Option<String> {
    let seconds = seconds.as_f64()?.floor() as i64;
    let sign = if seconds < 0 { "-" } else { "" };
    Some(format!("{sign}{}:{:02}", seconds.abs() / 60, seconds.abs() % 60))
}

pub(super) fn event(event: &Value) -> String {
    let data = &event["data"];
    let details = data.as_object().into_iter().flatten();
    let details = details.filter(|(key, _)| !matches!(key.as_str(), "id" | "device"));
    let details: String = details.map(|(key, value)| format!(" {key}={}", text(value))).collect();
    let id = data["id"].as_str().map(|id| format!("{id}: ")).unwrap_or_default();
    format!("{id}{}{details}", text(&event["event"]))
}

pub(super) fn faults(faults: &Value) -> String {
    let word = |(key, value): (&String, &Value)| match value {
        Value::Bool(true) => format!(" {key}"),
        _ => format!(" {key}={value}"),
    };
    let fault = |fault: &Value| {
        let rule: String = fault["rule"].as_object().into_iter().flatten().map(word).collect();
        format!("{}:{rule}; matched {}, fired {}", fault["fault"], fault["matched"], fault["fired"])
    };
    let lines: Vec<String> = list(faults).map(fault).collect();
    if lines.is_empty() { "no faults".into() } else { lines.join("\n") }
}

/// The words for those keys of `object` that are true.
fn flags<'a>(object: &'a Value, words: &'a [(&str, &str)]) -> impl Iterator<Item = &'a str> {
    words.iter().filter(|(key, _)| object[key] == true).map(|&(_, word)| word)
}
