//! Parsers for the options that name an output. By custom, `-` means standard output.

use std::path::{Path, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};

pub(super) fn is_standard_output(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// For an output that is written from start to end.
pub(super) fn stream() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new()
        .map(|path| if is_standard_output(&path) { "/dev/stdout".into() } else { path })
}

/// For an output that needs a name in the file system.
pub(super) fn file() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|path| match is_standard_output(&path) {
        true => {
            Err("this cannot go to standard output; name a file, or write ./- for one called -")
        }
        false => Ok(path),
    })
}
