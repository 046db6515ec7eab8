//! A line of a trace, for people.

use serde_json::Value;

use super::lines::Line;
use crate::cli::wording::{printable, text};

pub(super) fn render(line: &Line) -> String {
    if line.kind == "lost" {
        return format!("{} records were lost here, as the file was too slow", line.count);
    }
    let mut words = vec![format!("{:12.6}", line.time_us as f64 / 1e6)];
    words.extend((!line.drive.is_empty()).then(|| line.drive.clone()));
    words.extend((line.kind == "mistake").then(|| "mistake:".into()));
    words.extend((line.lun != 0).then(|| format!("LUN {}", line.lun)));
    words.push(line.name());
    words.extend(line.fields.iter().map(|(name, value)| field(name, value)));
    words.extend((!line.outcome().is_empty()).then(|| format!("-> {}", line.outcome())));
    words.extend(line.is_deferred().then(|| "deferred".into()));
    if line.is_command() {
        let buffer = line.buffer_in.max(line.buffer_out);
        words.extend((buffer > 0).then(|| format!("{}/{buffer} bytes", line.transferred)));
        words.push(format!("{} us", line.duration_us));
        words.extend(line.faults.iter().map(|id| format!("[fault {id}]")));
        words.extend(line.sense_name().map(|name| format!("({name})")));
    }
    printable(&words.join(" "))
}

fn field(name: &str, value: &Value) -> String {
    match value.as_u64().map(u64::to_be_bytes) {
        Some([.., minute, second, frame]) if name.ends_with("_msf") => {
            format!("{name}={minute:02}:{second:02}:{frame:02}")
        }
        Some([.., code]) if matches!(name, "page" | "selection" | "classes") => {
            format!("{name}={code:02X}h")
        }
        _ => format!("{name}={}", text(value)),
    }
}
