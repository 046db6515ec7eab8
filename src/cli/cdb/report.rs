//! A command and its answer, for people or as JSON.

use serde_json::json;

use super::decode::{Decoded, Fields, decode};
use super::host::Answer;
use crate::cli::wording::printable;
use crate::drive::{Model, describe};

const BYTES_PER_ROW: usize = 16;

pub(super) fn result(answer: &Answer) -> String {
    let Some(sense) = answer.sense() else { return answer.outcome().into() };
    let information = sense.information().map(|value| format!(", information {}", value as i32));
    let deferred = if sense.is_deferred() { ", deferred" } else { "" };
    let (outcome, name) = (answer.outcome(), sense.name());
    format!("{outcome} {sense} ({name}){}{deferred}", information.unwrap_or_default())
}

pub(super) fn text(cdb: &[u8], answer: &Answer, model: &Model) -> String {
    let name = describe(cdb).map_or("an unknown command", |command| command.name());
    let mut facts = vec![result(answer)];
    let taken = answer.completion.map_or(0, |done| done.data_out_len);
    facts.extend((taken > 0).then(|| format!("{taken} bytes out")));
    facts.extend((!answer.data.is_empty()).then(|| format!("{} bytes in", answer.data.len())));
    let time = answer.duration.as_secs_f64();
    facts.extend((time > 0.0).then(|| format!("after {time:.3} s")));
    let mut lines = vec![format!("{name} [{}] -> {}", spaced(cdb), facts.join(", "))];
    lines.extend(dump(&answer.data));
    show_fields(&decode(cdb, &answer.data, model), &mut lines);
    lines.join("\n")
}

pub(super) fn json(cdb: &[u8], answer: &Answer, model: &Model) -> String {
    let sense = answer.sense();
    let line = json!({
        "name": describe(cdb).map(|command| command.name()),
        "cdb": hex::encode(cdb),
        "status": answer.outcome(),
        "sense": sense.map(|sense| sense.to_string()),
        "sense_name": sense.map(|sense| sense.name()),
        "sense_data": sense.map(|sense| hex::encode(sense.to_fixed_format())),
        "time_us": answer.sent_at.since_power_on().as_micros() as u64,
        "duration_us": answer.duration.as_micros() as u64,
        "bytes_out": answer.completion.map_or(0, |done| done.data_out_len),
        "data": hex::encode(&answer.data),
        "reply": decode(cdb, &answer.data, model),
    });
    line.to_string()
}

fn spaced(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<String>>().join(" ")
}

/// As in hexdump(1), a star stands for rows that repeat the one before.
fn dump(data: &[u8]) -> Vec<String> {
    let (mut lines, mut previous) = (Vec::new(), None);
    for (index, row) in data.chunks(BYTES_PER_ROW).enumerate() {
        if previous.replace(row) != Some(row) {
            let letter = |&byte: &u8| if (b' '..=b'~').contains(&byte) { byte.into() } else { '.' };
            let letters: String = row.iter().map(letter).collect();
            lines.push(format!("  {:04x}  {:<47}  {letters}", index * BYTES_PER_ROW, spaced(row)));
        } else if lines.last().is_some_and(|last| last != "  *") {
            lines.push("  *".into());
        }
    }
    lines
}

/// Each field has a line, and so has each entry of a list.
fn show_fields(fields: &Fields, lines: &mut Vec<String>) {
    for (name, value) in &fields.0 {
        lines.push(format!("  {name}: {}", shown(value)).trim_end().into());
        if let Decoded::List(entries) = value {
            lines.extend(entries.iter().map(|entry| {
                let word = |(name, value): &(&str, Decoded)| format!("{name}={}", shown(value));
                format!("    {}", entry.0.iter().map(word).collect::<Vec<String>>().join(" "))
            }));
        }
    }
}

fn shown(value: &Decoded) -> String {
    match value {
        Decoded::Number(number) => number.to_string(),
        Decoded::Code(code) => format!("{code:02X}h"),
        Decoded::Text(text) => printable(text),
        Decoded::List(_) => String::new(),
    }
}
