//! Takes a reply apart into its named fields. A reply that was cut short has fewer of them.

mod format;
mod mode_pages;
mod replies;

use serde::{Serialize, Serializer};

use crate::disc::Msf;
use crate::drive::Model;
use format::{Entries, Item, Kind, Size};

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Decoded {
    Number(i64),
    /// A number that the standards write in hex.
    Code(u64),
    Text(String),
    List(Vec<Fields>),
}

/// In the order in which they lie in the reply.
#[derive(Default)]
pub(super) struct Fields(pub(super) Vec<(&'static str, Decoded)>);

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

/// There are no fields for sector data, or for a reply whose format is not known.
pub(super) fn decode(cdb: &[u8], data: &[u8], model: &Model) -> Fields {
    let Some(format) = replies::format_of(cdb, data, model) else { return Fields::default() };
    let mut fields = decode_items(format.header, data, format.has_msf);
    for list in format.lists.iter().filter(|list| list.start < data.len().min(list.end)) {
        let entries =
            decode_list(list, &data[list.start..list.end.min(data.len())], format.has_msf);
        fields.0.push((list.name, Decoded::List(entries)));
    }
    fields
}

fn decode_list(list: &Entries, mut rest: &[u8], has_msf: bool) -> Vec<Fields> {
    let mut entries = Vec::new();
    while !rest.is_empty() {
        let len = match list.size {
            Size::Fixed(len) => len,
            Size::AfterByte(at) => at + 1 + usize::from(rest.get(at).copied().unwrap_or(0)),
        };
        let entry;
        (entry, rest) = rest.split_at(len.min(rest.len()));
        entries.push(decode_items(&(list.items)(entry), entry, has_msf));
    }
    entries
}

fn decode_items(items: &[Item], bytes: &[u8], has_msf: bool) -> Fields {
    let decode = |&Item(name, kind): &Item| Some((name, decode_value(kind, bytes, has_msf)?));
    Fields(items.iter().filter_map(decode).collect())
}

fn decode_value(kind: Kind, bytes: &[u8], has_msf: bool) -> Option<Decoded> {
    Some(match kind {
        Kind::Number(field) => Decoded::Number(field.find_in(bytes)? as i64),
        Kind::Code(field) => Decoded::Code(field.find_in(bytes)?),
        Kind::Address(field) if !has_msf => Decoded::Number((field.find_in(bytes)? as i32).into()),
        Kind::Address(field) | Kind::Time(field) => {
            let [.., minute, second, frame] = field.find_in(bytes)?.to_be_bytes();
            let time = Msf::new(minute, second, frame).map(|time| time.to_string());
            Decoded::Text(time.unwrap_or_else(|| hex::encode([minute, second, frame])))
        }
        Kind::Text(first, last) => {
            let text = String::from_utf8_lossy(bytes.get(first..=last)?);
            Decoded::Text(text.trim_end_matches([' ', '\0']).into())
        }
        Kind::Rest(first) => {
            Decoded::Text(hex::encode(bytes.get(first..).filter(|own| !own.is_empty())?))
        }
    })
}
