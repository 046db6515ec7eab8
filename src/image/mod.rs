//! Makes discs from files. Each format's parser only describes tracks to the disc's builder.

mod adapters;
mod audio;
mod audio_cd;
#[cfg(feature = "backend")]
mod backend_options;
mod ccd;
mod chd;
#[cfg(feature = "backend")]
mod checksum;
mod cue;
mod cursor;
mod decoded;
mod detect;
mod dispatch;
mod error;
#[cfg(feature = "backend")]
pub(crate) mod export;
mod file;
mod files;
mod folder;
mod foreign;
mod framing;
mod guard;
mod iso;
mod layer_break;
pub(crate) mod link;
pub(crate) mod local;
mod lookup;
mod mds;
mod nrg;
mod opener;
#[cfg(feature = "backend")]
mod packed;
mod packing;
mod placement;
mod playlist;
mod raw;
mod recorded;
mod signs;
mod text;
mod toc;
mod url_opener;
mod wrapped;

use std::path::{Path, PathBuf};

use crate::disc::dvd::LeadIn;
use crate::disc::{Disc, Media, MediumKind};
use error::Cause;
use folder::FolderFormat;
use url_opener::UrlOpener;

#[cfg(feature = "backend")]
pub(crate) use checksum::{Algorithm, Checksum, ImageName};
pub use error::ImageError;
pub(crate) use files::Files;
#[cfg(feature = "backend")]
pub(crate) use packed::{Draft, Store, may_need_store};
pub(crate) use text::Text;
#[cfg(feature = "backend")]
pub(crate) use {
    file::stamp_of, files::OpenFile, folder::Label, foreign::describe_file_type,
    guard::is_catching_panics, playlist::has_playlist_name, recorded::is_recorded_disc,
    recorded::write_blank,
};

/// An opened image.
#[derive(Debug)]
#[non_exhaustive]
pub struct Image {
    /// The disc that it holds.
    pub disc: Disc,
    /// Problems that do not prevent the image from being served. Each message names the file.
    pub warnings: Vec<String>,
    /// The name of its format, such as `ISO` or `CUE`. It is for people, and may change.
    pub format: &'static str,
}

/// Opens an image of any format or a folder, for reading only. A sheet may name files only in or
/// below its own folder.
pub fn open(path: impl AsRef<Path>) -> Result<Image, ImageError> {
    OpenOptions::new().open(path)
}

/// A canonical path, which is the same for every name of an image. `None` if there is no such file.
pub(crate) fn identity(name: &Path) -> Option<PathBuf> {
    #[cfg(feature = "backend")]
    let name = ImageName::parse(name).image;
    link::as_url(name).map_or_else(|| name.canonicalize().ok(), |url| Some(link::shown(url).into()))
}

/// Opens images with more permitted than [`open`] permits.
///
/// ```
/// use vhost_cdrom::disc::MediumKind;
/// use vhost_cdrom::image::OpenOptions;
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("disc.iso");
/// std::fs::write(&path, [0; 20 * 2048])?;
/// let image = OpenOptions::new().allow_recording().open(&path)?;
/// assert_eq!((image.disc.kind(), image.disc.sectors()), (MediumKind::CdRom, 20));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    allowed_folders: Vec<PathBuf>,
    writers: Option<recorded::Writers>,
    /// A disc keeps the record of writes that a crash has lost, for a guest that has outlived it.
    keeps_lost_writes: bool,
    lead_ins: Vec<(PathBuf, LeadIn)>,
    urls: UrlOpener,
    /// Without one, a packed image is refused.
    #[cfg(feature = "backend")]
    store: Option<std::sync::Arc<dyn Store>>,
    files: Files,
    folder_format: FolderFormat,
    media: Option<Media>,
}

impl OpenOptions {
    /// The options that [`open`] uses.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets sheets and playlists name files in or below this folder too.
    pub fn allow_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.allowed_folders.push(folder.into());
        self
    }

    /// Opens a recordable disc for writing, and locks its file against other writers. Without this
    /// it is write-protected. No other kind of image is ever written to.
    pub fn allow_recording(mut self) -> Self {
        self.writers.get_or_insert_default();
        self
    }

    fn with_lead_in(&self, mut image: Image) -> Result<Image, Cause> {
        if self.lead_ins.is_empty() {
            return Ok(image);
        }
        let real = identity(Path::new(image.disc.name())).unwrap_or_default();
        if let Some((_, lead_in)) = self.lead_ins.iter().find(|(path, _)| *path == real) {
            image.disc = image.disc.with_lead_in(lead_in.clone())?;
        }
        Ok(image)
    }

    fn on_chosen_media(&self, mut image: Image) -> Result<Image, Cause> {
        if let Some(media) = self.media {
            let refusal = |why| Cause::Invalid(format!("{why}; leave the choice of media out"));
            image.disc = image.disc.on_media(media).map_err(refusal)?;
        }
        Ok(image)
    }

    /// Opens an image that holds one disc.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Image, ImageError> {
        let path = path.as_ref();
        match <[Image; 1]>::try_from(self.open_all(path)?) {
            Ok([image]) => Ok(image),
            Err(images) => Err(ImageError::new(path, Cause::SeveralDiscs(images.len()))),
        }
    }

    /// Creates the file of a blank recordable disc, and opens it for recording. This fails if the
    /// file exists. To write to the disc in a later run, open it with [`Self::allow_recording`].
    ///
    /// ```
    /// use vhost_cdrom::disc::MediumKind;
    /// use vhost_cdrom::image::OpenOptions;
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("backup.disc");
    /// let image = OpenOptions::new().create_blank(&path, MediumKind::DvdPlusR)?;
    /// assert_eq!((image.disc.kind(), image.disc.sectors()), (MediumKind::DvdPlusR, 0));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn create_blank(
        &self,
        path: impl AsRef<Path>,
        medium: MediumKind,
    ) -> Result<Image, ImageError> {
        let path = path.as_ref();
        recorded::create_blank(path, medium).map_err(|cause| ImageError::new(path, cause))?;
        self.clone().allow_recording().open(path)
    }

    /// Opens an image, or each image in a playlist of them.
    pub fn open_all(&self, path: impl AsRef<Path>) -> Result<Vec<Image>, ImageError> {
        let path = path.as_ref();
        #[cfg(feature = "backend")]
        let opened = checksum::open(path, self);
        #[cfg(not(feature = "backend"))]
        let opened = dispatch::open(path, self);
        let finish = |image: Image| self.on_chosen_media(self.with_lead_in(image)?);
        opened
            .and_then(|all| all.into_iter().map(finish).collect())
            .map_err(|cause| ImageError::new(path, cause))
    }
}
