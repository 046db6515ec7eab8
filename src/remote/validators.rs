//! What a server says to tell versions of a file apart (RFC 9110, 8.8).

use ureq::http::header::{DATE, ETAG, LAST_MODIFIED};
use url::Origin;

use super::http::Response;

/// A weak ETag may stay the same when the bytes change (RFC 9110, 8.8.1).
const WEAK_PREFIX: &str = "W/";

/// Equal validators mean equal bytes. Unequal ones settle nothing, as each server makes its own.
#[derive(PartialEq, Eq)]
pub(super) struct Validators {
    pub(super) origin: Origin,
    pub(super) etag: Option<String>,
    pub(super) modified: Option<String>,
}

impl Validators {
    pub(super) fn of(response: &Response) -> Self {
        let etag = response.header(ETAG).map(|tag| tag.trim_start_matches(WEAK_PREFIX).to_owned());
        Self { origin: response.url().origin(), etag, modified: response.header(LAST_MODIFIED) }
    }
}

/// Whether the response has a validator that would show a change of the file. A date that is the
/// response's own would not (RFC 9110, 8.8.2.2).
pub(super) fn has_strong_validator(response: &Response) -> bool {
    response.header(ETAG).is_some_and(|tag| !tag.starts_with(WEAK_PREFIX))
        || response.header(LAST_MODIFIED).is_some_and(|date| Some(date) != response.header(DATE))
}
