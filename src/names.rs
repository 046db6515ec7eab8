//! The words that people and files use for values.

#[cfg(feature = "backend")]
use std::{ops::RangeInclusive, str::FromStr};

pub(crate) fn name_of<T: PartialEq>(table: &[(&'static str, T)], value: T) -> &'static str {
    table.iter().find(|(_, other)| *other == value).map_or("unknown", |&(name, _)| name)
}

/// Letter case, and spaces or underscores in place of hyphens, do not matter. The error lists the
/// valid names.
pub(crate) fn named<T: Clone>(table: &[(&str, T)], what: &str, name: &str) -> Result<T, String> {
    let fold = |name: &str| name.trim().to_lowercase().replace([' ', '_'], "-");
    let found = table.iter().find(|(other, _)| fold(other) == fold(name));
    found.map(|(_, value)| value.clone()).ok_or_else(|| {
        let known: Vec<&str> = table.iter().map(|&(name, _)| name).collect();
        format!("{name:?} is no {what}; choose from {}", known.join(", "))
    })
}

/// One address, or the first and the last with two dots between.
#[cfg(feature = "backend")]
pub(crate) fn address_range<T: FromStr>(text: &str) -> Result<RangeInclusive<T>, String> {
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first), Ok(last)) => Ok(first..=last),
        _ => Err(format!("{text:?} is no address range; write it like 1000 or 1000..1015")),
    }
}
