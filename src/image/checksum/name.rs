//! Splits the name of an image from the checksum that follows its `#`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::digest::Algorithm;
use crate::image::link::as_url;

const LIST_KEY: &str = "checksums";

pub(crate) struct ImageName<'a> {
    /// The path or URL alone.
    pub(crate) image: &'a Path,
    pub(super) fragment: Option<Fragment<'a>>,
}

#[derive(Clone, Copy)]
pub(super) enum Fragment<'a> {
    /// All that follows the `#`.
    Checksum(&'a OsStr),
    /// The path or URL of a list of checksums.
    List(&'a Path),
}

impl<'a> ImageName<'a> {
    /// The name of a file that exists is never split.
    pub(crate) fn parse(name: &'a Path) -> Self {
        let url = as_url(name);
        let bytes = url.map_or(name.as_os_str().as_bytes(), str::as_bytes);
        let mut marks = (0..bytes.len()).filter(|&at| bytes[at] == b'#');
        let split = |at: usize| {
            let fragment = Some(Fragment::parse(&bytes[at + 1..])?);
            Some(Self { image: OsStr::from_bytes(&bytes[..at]).as_ref(), fragment })
        };
        let found = match url {
            Some(_) => marks.next().and_then(split),
            None if name.symlink_metadata().is_ok() => None,
            None => marks.filter_map(split).min_by_key(|own| !own.image.exists()),
        };
        found.unwrap_or(Self { image: name, fragment: None })
    }

    /// The list of checksums. One that is not in the working directory is beside a local image.
    pub(crate) fn list(&self) -> Option<PathBuf> {
        let Some(Fragment::List(list)) = self.fragment else { return None };
        let is_as_given = as_url(list).is_some() || as_url(self.image).is_some() || list.exists();
        let beside = self.image.parent().unwrap_or(Path::new("")).join(list);
        Some(if is_as_given || !beside.exists() { list.into() } else { beside })
    }

    /// The whole name, with `image` in place of its own. A list that lies in `folder` gets its
    /// path there.
    pub(crate) fn relocated(&self, image: &Path, folder: &Path) -> PathBuf {
        let mut name = image.as_os_str().to_owned();
        match self.fragment {
            Some(Fragment::Checksum(text)) => name.extend(["#".as_ref(), text]),
            Some(Fragment::List(list)) => {
                let here = Some(folder.join(list)).filter(|path| path.is_file());
                name.push(format!("#{LIST_KEY}="));
                name.push(here.as_deref().unwrap_or(list));
            }
            None => {}
        }
        name.into()
    }
}

impl<'a> Fragment<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let (key, rest) = text.split_at(text.iter().position(|&byte| byte == b'=')?);
        let is_key = |own: &str| key.eq_ignore_ascii_case(own.as_bytes());
        if is_key(LIST_KEY) && rest.len() > 1 {
            return Some(Self::List(OsStr::from_bytes(&rest[1..]).as_ref()));
        }
        let is_known =
            is_key(LIST_KEY) || Algorithm::ALL.map(Algorithm::key).into_iter().any(is_key);
        is_known.then(|| Self::Checksum(OsStr::from_bytes(text)))
    }
}
