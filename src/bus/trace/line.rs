//! A record as one line of JSON. docs/traces.md has the format.

use std::io;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::{Arrival, Names, Record};
use crate::bus::{TargetId, events};
use crate::drive::{Completion, Description, Time, describe};
use crate::names::name_of;
use crate::scsi::{Cdb, Status};

pub(crate) const VERSION: u64 = 1;
/// How every line begins.
pub(super) const START: &[u8; 5] = b"{\"v\":";

pub(super) fn write(out: &mut Vec<u8>, record: &Record, ids: &mut Names) -> io::Result<()> {
    let id = |target: &TargetId| ids.get(target).map_or("", String::as_str);
    let line = |kind: &str, time: &Time, target: Option<&TargetId>| json!({ "v": VERSION, "kind": kind, "time_us": micros(*time), "drive": target.map_or("", id) });
    let mut other: Value;
    match record {
        Record::Command(arrival, end, result) => {
            serde_json::to_writer(
                &mut *out,
                &Command::new(arrival, id(&arrival.target), *end, result),
            )?;
            out.push(b'\n');
            return Ok(());
        }
        Record::Management { time, target, function, response } => {
            other = line("management", time, Some(target));
            (other["name"], other["response"]) = (json!(function), json!(response));
        }
        Record::Bus { time, target, name, response } => {
            other = line("bus", time, target.as_ref());
            other["name"] = json!(name);
            if !response.is_empty() {
                other["response"] = json!(response);
            }
        }
        Record::Mistake { time, target, mistake } => {
            other = line("mistake", time, target.as_ref());
            other["name"] = json!(mistake);
        }
        Record::DriveEvent(time, target, event) => {
            let Some((name, fields)) = events::name_and_data(event) else { return Ok(()) };
            other = line("event", time, Some(target));
            (other["name"], other["fields"]) = (json!(name), fields);
        }
        Record::Named(target, id) => {
            ids.insert(*target, id.clone());
            return Ok(());
        }
        Record::Lost(count) => other = json!({ "v": VERSION, "kind": "lost", "count": count }),
    }
    serde_json::to_writer(&mut *out, &other)?;
    out.push(b'\n');
    Ok(())
}

fn micros(time: Time) -> u64 {
    u64::try_from(time.since_power_on().as_micros()).unwrap_or(u64::MAX)
}

#[derive(Serialize)]
struct Command<'a> {
    v: u64,
    kind: &'static str,
    time_us: u64,
    drive: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    lun: Option<u16>,
    cdb: Hex<'a>,
    name: Option<&'static str>,
    fields: Fields,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    response: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sense: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sense_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sense_data: Option<String>,
    buffer_in: usize,
    buffer_out: usize,
    transferred: usize,
    duration_us: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    faults: Vec<u64>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    forged: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Hex<'a>>,
}

impl<'a> Command<'a> {
    fn new(
        arrival: &'a Arrival,
        drive: &'a str,
        end: Time,
        result: &Result<Completion, &'static str>,
    ) -> Self {
        let (description, completion) = (describe(&arrival.cdb), result.ok());
        let sense = completion.and_then(|completion| completion.sense);
        Self {
            v: VERSION,
            kind: "command",
            time_us: micros(arrival.time),
            drive,
            lun: Some(arrival.lun).filter(|&lun| lun != 0),
            cdb: Hex(&arrival.cdb[..Cdb::len_for(arrival.cdb[0]).into()]),
            name: description.map(|description| description.name()),
            fields: Fields(description),
            status: completion.map(|completion| name_of(&Status::ALL, completion.status)),
            response: result.err(),
            sense: sense.map(|sense| sense.to_string()),
            sense_name: sense.map(|sense| sense.name()),
            sense_data: sense.map(|sense| hex::encode(sense.to_fixed_format())),
            buffer_in: arrival.buffer_in,
            buffer_out: arrival.buffer_out,
            transferred: completion.map_or(0, |done| done.data_in_len + done.data_out_len),
            duration_us: micros(end).saturating_sub(micros(arrival.time)),
            faults: arrival.faults.iter().map(|firing| firing.id.0).collect(),
            forged: arrival.faults.iter().any(|firing| firing.mimics_guest_error),
            data: (!arrival.data.is_empty()).then_some(Hex(&arrival.data)),
        }
    }
}

struct Hex<'a>(&'a [u8]);

impl Serialize for Hex<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // Most are CDBs, which need no allocation.
        let mut room = [0; 2 * Cdb::MAX_LEN];
        let digits = room.get_mut(..2 * self.0.len());
        let digits =
            digits.and_then(|digits| hex::encode_to_slice(self.0, digits).ok().map(|()| &*digits));
        match digits.and_then(|digits| str::from_utf8(digits).ok()) {
            Some(digits) => serializer.serialize_str(digits),
            None => serializer.serialize_str(&hex::encode(self.0)),
        }
    }
}

/// Serializes the fields of a CDB that are not zero.
struct Fields(Option<Description>);

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let fields = self.0.into_iter().flat_map(Description::fields);
        serializer.collect_map(fields.filter(|&(_, value)| value != 0))
    }
}
