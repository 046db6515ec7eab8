//! Counts, errors, latencies and mistakes of a whole trace.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use serde_json::{Value, json};

use super::lines::Line;
use super::mistakes;
use crate::cli::wording::printable;

#[derive(Default)]
pub(super) struct Summary {
    commands: BTreeMap<String, Totals>,
    errors: Tally,
    mistakes: Tally,
    others: Tally,
}

#[derive(Default)]
struct Totals {
    count: u64,
    errors: u64,
    bytes: u64,
    /// How many commands took each number of microseconds.
    durations: BTreeMap<u64, u64>,
}

impl Totals {
    fn percentile(&self, percent: u64) -> u64 {
        let mut left = (self.count * percent).div_ceil(100);
        let reaches = |&(_, &count): &(&u64, &u64)| {
            left = left.saturating_sub(count);
            left == 0
        };
        self.durations.iter().find(reaches).map_or(0, |(&duration, _)| duration)
    }
}

/// For each message, how often it applies and the first line that it applies to.
#[derive(Default)]
struct Tally(BTreeMap<String, (u64, u64)>);

impl Tally {
    fn add(&mut self, message: &str, line: &Line, count: u64) {
        let (total, _) = self.0.entry(printable(message)).or_insert((0, line.number));
        *total = total.saturating_add(count);
    }

    fn to_json(&self) -> Value {
        let entry = |(message, (count, line)): (&String, &(u64, u64))| json!({ "message": message, "count": count, "first_line": line });
        self.0.iter().map(entry).collect()
    }
}

impl Summary {
    pub(super) fn add(&mut self, line: &Line) {
        let name = line.name();
        match &*line.kind {
            "command" => {}
            "mistake" => return self.mistakes.add(&name, line, 1),
            "lost" => return self.others.add("records that were lost", line, line.count),
            _ => return self.others.add(&name, line, 1),
        }
        let totals = self.commands.entry(printable(&name)).or_default();
        totals.count += 1;
        totals.bytes += u64::from(line.transferred);
        *totals.durations.entry(line.duration_us).or_default() += 1;
        if line.status != "good" {
            totals.errors += 1;
            let origin = match (line.is_deferred(), line.faults.is_empty()) {
                (true, _) => ", deferred",
                (false, false) => ", with a fault",
                (false, true) => "",
            };
            let meaning = line.sense_name().map(|name| format!(" [{name}]")).unwrap_or_default();
            self.errors.add(&format!("{name}: {}{origin}{meaning}", line.outcome()), line, 1);
        }
        for mistake in mistakes::find(line) {
            self.mistakes.add(&format!("{name}: {mistake}"), line, 1);
        }
    }

    pub(super) fn to_json(&self) -> Value {
        let command = |(name, totals): (&String, &Totals)| {
            let [median, high, most] = [50, 99, 100].map(|percent| totals.percentile(percent));
            let totals = json!({
                "count": totals.count, "errors": totals.errors, "bytes": totals.bytes,
                "median_us": median, "p99_us": high, "max_us": most,
            });
            (name.clone(), totals)
        };
        json!({
            "commands": Value::Object(self.commands.iter().map(command).collect()),
            "errors": self.errors.to_json(),
            "events": self.others.to_json(),
            "mistakes": self.mistakes.to_json(),
        })
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut row = |name: &str, cells: [&dyn Display; 6]| {
            write!(f, "{name:<30}")?;
            cells.iter().try_for_each(|cell| write!(f, " {cell:>10}"))?;
            writeln!(f)
        };
        row("Command", [&"Count", &"Errors", &"Bytes", &"Median us", &"99% us", &"Most us"])?;
        for (name, totals) in &self.commands {
            let [median, high, most] = [50, 99, 100].map(|percent| totals.percentile(percent));
            row(name, [&totals.count, &totals.errors, &totals.bytes, &median, &high, &most])?;
        }
        let Self { errors, others, mistakes, .. } = self;
        write!(f, "\nErrors:{errors}\n\nTask management and events:{others}\n\nMistakes:{mistakes}")
    }
}

impl Display for Tally {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str(" none");
        }
        self.0.iter().try_for_each(|(message, (count, line))| {
            write!(f, "\n{count:>8} x {message} (first on line {line})")
        })
    }
}
