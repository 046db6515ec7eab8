//! Turns the TOML parser's messages into messages that say how to fix the error.

/// The names that other programs use for the `image` key.
const IMAGE_SYNONYMS: [&str; 5] = ["path", "iso", "file", "filename", "disc"];
/// An unknown top-level key that is less similar than this to every valid key probably belongs in a
/// `[[drive]]` table.
const LIKELY_TYPO: f64 = 0.8;

/// `line` is the line that the message is about.
pub(super) fn explain(message: &str, line: &str) -> String {
    let message =
        &without_url(message.trim_end()).replace("expected usize", "expected a whole number");
    let line = &without_url(line);
    let hint = if let Some(explained) = unknown_name(message) {
        return explained;
    } else if matches!(
        line.trim(),
        "[drive]" | "[model]" | "[disc]" | "[drive.fault]" | "[disc.title]"
    ) {
        &format!("write [{}], with two brackets", line.trim())
    } else if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
        "use straight quotation marks"
    } else if line.chars().any(|c| c.is_whitespace() && !c.is_ascii()) {
        "replace the line's non-breaking space with a plain one"
    } else if line.contains('\\') {
        "write a path with forward slashes, or in single quotes"
    } else {
        return format!("{message}, in {:?}", line.trim().chars().take(80).collect::<String>());
    };
    format!("{message}; {hint}")
}

/// Cuts the text at its first URL. A URL may hold a password, and its end cannot be found reliably
/// in a malformed line.
fn without_url(text: &str) -> String {
    text.split_once("://").map_or(text.into(), |(before, _)| format!("{before}://..."))
}

/// serde says: unknown field `x`, expected one of `a`, `b`.
fn unknown_name(message: &str) -> Option<String> {
    let kinds = [("unknown field `", "key"), ("unknown variant `", "value")];
    let (rest, kind) =
        kinds.into_iter().find_map(|(start, kind)| Some((message.strip_prefix(start)?, kind)))?;
    let (name, expected) = rest.rsplit_once("`, expected")?;
    let known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
    let name: String = name.chars().take(80).collect();
    let meant = if IMAGE_SYNONYMS.contains(&&*name) { "image".into() } else { name.to_lowercase() };
    let likeness = |other: &str| strsim::jaro_winkler(&meant, other);
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))?;
    if known.contains(&"drive") && likeness(nearest) < LIKELY_TYPO {
        return Some(format!("unknown key {name:?}; if it is a drive's, put [[drive]] above it"));
    }
    Some(format!(
        "unknown {kind} {name:?}; did you mean {nearest:?}? (known: {})",
        known.join(", ")
    ))
}
