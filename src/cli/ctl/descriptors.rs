//! Opens files for a backend whose sandbox does not let it, and passes it the descriptors.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use rustix::fs::{Mode, OFlags};
use serde_json::json;

use crate::cli::urls::progress_bar;
use crate::cli::wording::list;
use crate::control::{Client, ClientError};
use crate::image::link::as_url;
use crate::image::{Files, ImageName, Label, OpenFile, OpenOptions, is_recorded_disc};
use crate::remote::UnpackedFiles;
use crate::state;

/// Notes each file that a parser asks for, and how. A missing one may be unpacked later.
#[derive(Debug, Default)]
struct OpenedFiles(Mutex<HashMap<PathBuf, OFlags>>);

impl OpenFile for OpenedFiles {
    fn open(&self, path: &Path, flags: OFlags) -> io::Result<File> {
        self.0.lock().insert(path.into(), flags);
        Files::default().open(path, flags)
    }
}

pub(super) struct FilePasser<'a> {
    client: &'a mut Client,
    /// The backend's options, so that this process opens the same files.
    options: OpenOptions,
}

impl<'a> FilePasser<'a> {
    /// Returns `None` if the backend opens files itself, as every older release does.
    pub(super) fn if_needed(client: &'a mut Client) -> Result<Option<Self>> {
        let backend = match client.execute("query-backend", json!({})) {
            Err(ClientError::Refused(_)) => return Ok(None),
            result => result?,
        };
        let allowed = list(&backend["allow-paths"]).filter_map(|folder| folder.as_str());
        let mut options = allowed.fold(OpenOptions::new(), OpenOptions::allow_folder);
        if let Some(limit) = backend["cache-size"].as_u64() {
            let store = UnpackedFiles::new(backend["cache"].as_str().map(PathBuf::from), limit);
            options = options.unpacking_to(Arc::new(store)).reporting_to(progress_bar());
        }
        Ok((backend["needs-descriptors"] == true).then_some(Self { client, options }))
    }

    /// Opens the image here, to learn which files belong to it. A packed one is unpacked into the
    /// backend's cache.
    fn pass_image(&mut self, image: &Path, options: OpenOptions) -> Result<()> {
        let name = ImageName::parse(image);
        let list = name.list();
        if as_url(image).is_some() {
            let list = list.filter(|list| list.is_file()).into_iter().flat_map(File::open);
            return Ok(self.client.pass_files(list)?);
        }
        // Only the backend fetches a list.
        let image = if list.as_deref().and_then(as_url).is_some() { name.image } else { image };
        let opened = Arc::new(OpenedFiles::default());
        options.with_files(Files::through(opened.clone())).open_all(image)?;
        let paths = std::mem::take(&mut *opened.0.lock());
        // A file that cannot be opened now is left to the backend, which reports it.
        let files = paths.into_iter().flat_map(|(path, flags)| {
            let is_recordable = !image.is_dir() && is_recorded_disc(&path);
            let open = |flags: OFlags| Files::default().open(&path, flags).ok();
            [open(flags), is_recordable.then(|| open(OFlags::RDWR)).flatten()]
        });
        Ok(self.client.pass_files(files.flatten())?)
    }

    /// Passes a saved state's file, and the images that the state names.
    pub(super) fn pass_state(&mut self, path: &Path) -> Result<()> {
        let mut pass = || -> Result<()> {
            let document = state::read(path, &Files::default())?;
            for (image, options) in document.images(self.options.clone()) {
                self.pass_image(image, options)?;
            }
            Ok(self.client.pass_files([File::open(path)?].into_iter())?)
        };
        pass().with_context(|| format!("cannot restore {path:?}"))
    }

    /// Passes an output file without truncating it. The backend checks the contents first.
    pub(super) fn pass_output(&mut self, path: &Path) -> Result<()> {
        const MODE: Mode = Mode::from_raw_mode(0o666);

        let flags = match path.metadata() {
            Ok(old) if !old.is_file() => OFlags::WRONLY | OFlags::NONBLOCK,
            _ => OFlags::RDWR | OFlags::CREATE,
        };
        let file = rustix::fs::open(path, flags | OFlags::CLOEXEC, MODE).map_err(io::Error::from);
        let file = file.with_context(|| format!("cannot write to {path:?}"))?;
        Ok(self.client.pass_files([file.into()].into_iter())?)
    }
}

/// Passes the image's files if the backend needs that, and returns the name to use in the next
/// command.
pub(super) fn prepare_image(
    client: &mut Client,
    image: &Path,
    label: Option<Label>,
) -> Result<String> {
    let given = ImageName::parse(image);
    let place =
        as_url(given.image).map_or_else(|| super::absolute(given.image), |url| Ok(url.into()))?;
    let name = given.relocated(place.as_ref(), &std::env::current_dir().unwrap_or_default());
    let name = name.to_string_lossy().into_owned();
    if let Some(mut passer) = FilePasser::if_needed(client)? {
        passer.pass_image(name.as_ref(), passer.options.clone().with_label(label))?;
    }
    Ok(name)
}
