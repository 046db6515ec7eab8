//! Images that are named by a URL. Whoever opens them supplies the fetching.

use std::fmt::{self, Debug};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::disc::{ByteSource, Stamp};

/// Replaces the secret parts of a URL in names and messages.
pub(crate) const REDACTED: &str = "redacted";

pub(crate) trait Fetcher: Debug + Send + Sync {
    /// `url` may also be the name of an earlier result.
    fn fetch(&self, url: &str, progress: &Progress) -> Result<Fetched, String>;

    /// A file in the folder of the sheet that has this name. `None` if the server lacks it.
    fn fetch_beside(
        &self,
        sheet: &str,
        name: &str,
        progress: &Progress,
    ) -> Result<Option<Fetched>, String>;
}

#[derive(Clone, Debug)]
pub(crate) struct Fetched {
    /// The URL, as [`shown`].
    pub(crate) name: String,
    pub(crate) source: Arc<dyn ByteSource>,
    pub(crate) len: u64,
    pub(crate) stamp: Stamp,
    /// The URL came with a checksum, which this file has passed.
    pub(crate) is_verified: bool,
    /// `None` for a file that was not downloaded.
    #[cfg(feature = "backend")]
    pub(crate) cached: Option<Arc<dyn Cached>>,
}

/// What the cache has of a download.
#[cfg(feature = "backend")]
pub(crate) trait Cached: Debug + Send + Sync {
    /// The name of the version that has been read so far. It changes with the mirror.
    fn key(&self) -> String;

    /// Ends the download, and removes it from the cache.
    fn discard(&self);
}

/// What is being done to a whole file before it can be served.
#[cfg(feature = "backend")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Activity {
    #[default]
    Download,
    Check,
    Unpack,
}

#[cfg(feature = "backend")]
type Listener = dyn Fn(Activity, u64, Option<u64>) -> bool + Send + Sync;

/// A callback that gets the bytes done and their total. It returns `false` to cancel the work.
#[derive(Clone)]
#[cfg_attr(not(feature = "backend"), derive(Default))]
pub(crate) struct Progress(#[cfg(feature = "backend")] pub(crate) Arc<Listener>);

#[cfg(feature = "backend")]
impl Default for Progress {
    fn default() -> Self {
        Self(Arc::new(|_, _, _| true))
    }
}

impl Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Progress")
    }
}

/// A name is a URL if it begins with a scheme, whether or not that scheme is supported.
pub(crate) fn as_url(name: &Path) -> Option<&str> {
    let text = name.to_str()?.trim();
    let (scheme, _) = text.split_once("://")?;
    (scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric())).then_some(text)
}

/// A URL without its user, password, query and any fragment but a checksum. A checksum of the query
/// keeps two URLs apart.
pub(crate) fn shown(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or(("", url));
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    // A password with a bare slash in it ends the authority early, and looks like a bad port.
    let port = authority.rsplit_once(':').map_or("0", |(_, port)| port);
    let is_valid = port.ends_with(']') || port.parse::<u16>().is_ok();
    let end_of_user = authority.rfind('@').or(rest.rfind('@').filter(|_| !is_valid));
    let (user, rest) = match end_of_user {
        Some(at) => (REDACTED, &rest[at..]),
        None => ("", rest),
    };
    let (rest, fragment) = rest.split_at(rest.find('#').unwrap_or(rest.len()));
    let has_key = |key: &&str| fragment.to_lowercase().starts_with(key);
    let fragment = if ["#sha256=", "#sha512="].iter().any(has_key) { fragment } else { "" };
    let (place, query) = match rest.split_once('?') {
        Some((place, query)) if !query.starts_with(REDACTED) => {
            (place, format!("?{REDACTED}-{:08x}", crc32fast::hash(query.as_bytes())))
        }
        _ => (rest, String::new()),
    };
    format!("{scheme}://{user}{place}{query}{fragment}")
}

/// The name of an image as messages may show it.
pub(crate) fn shown_path(name: &Path) -> PathBuf {
    as_url(name).map(shown).or_else(|| shown_if_mistyped(name)).map_or(name.into(), PathBuf::from)
}

/// Redacts a name that holds a URL with a slash missing, or with text before it.
pub(super) fn shown_if_mistyped(name: &Path) -> Option<String> {
    const SEPARATOR: &str = "://";

    let text = name.to_str().filter(|_| as_url(name).is_none())?;
    let after = |mark: &str| Some(text.to_ascii_lowercase().find(mark)? + mark.len());
    let rest =
        text[[SEPARATOR, "http:", "https:"].into_iter().find_map(after)?..].trim_start_matches('/');
    let start = &text[..text.len() - rest.len()];
    Some(shown(&format!("{SEPARATOR}{rest}")).replacen(SEPARATOR, start, 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shown_url_has_no_secret_and_stays_as_it_is() {
        for (url, expected) in [
            ("http://host:80/a@b.iso#sha256=0", "http://host:80/a@b.iso#sha256=0"),
            ("http://host/a.iso#token=secret", "http://host/a.iso"),
            ("http://[::1]/a@b.iso", "http://[::1]/a@b.iso"),
            ("http://secret@host/a.iso", "http://redacted@host/a.iso"),
            ("http://me:se@cret@host:80/a.iso", "http://redacted@host:80/a.iso"),
            ("http://me:se/c?r#et@host/a.iso", "http://redacted@host/a.iso"),
        ] {
            assert_eq!((&*shown(url), &*shown(expected)), (expected, expected));
        }
        let [one, other] = ["http://host/a?secret=1", "http://host/a?secret=2"].map(shown);
        assert!(one != other && !one.contains("secret") && shown(&one) == one);
    }
}
