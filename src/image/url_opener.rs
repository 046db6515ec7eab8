//! Opens the files of an image that is named by a URL.

use std::sync::Arc;

use super::error::{Cause, refuse};
use super::file::FileSource;
use super::link::{Fetcher, Progress};

#[derive(Clone, Debug, Default)]
pub(super) struct UrlOpener {
    pub(super) fetcher: Option<Arc<dyn Fetcher>>,
    pub(super) progress: Progress,
}

impl UrlOpener {
    fn fetcher(&self) -> Result<&dyn Fetcher, Cause> {
        match &self.fetcher {
            Some(fetcher) => Ok(&**fetcher),
            None => refuse!("URLs are not enabled; start the backend with --allow-urls"),
        }
    }

    pub(super) fn open(&self, url: &str) -> Result<FileSource, Cause> {
        self.fetcher()?.fetch(url, &self.progress).map(FileSource::fetched).map_err(Cause::Invalid)
    }

    /// Only the last part of `name` counts, so a sheet reaches nothing outside its folder.
    pub(super) fn open_beside(&self, sheet: &str, name: &str) -> Result<FileSource, Cause> {
        let last = name.rsplit(['/', '\\']).next().unwrap_or_default();
        let found = match last {
            "" | "." | ".." => None,
            _ => {
                self.fetcher()?.fetch_beside(sheet, last, &self.progress).map_err(Cause::Invalid)?
            }
        };
        found.map(FileSource::fetched).ok_or(Cause::NamedFileMissing(last.to_owned()))
    }
}
