//! Makes discs from files.

mod boot;
mod error;
mod file;
mod foreign;
mod iso;
mod text;
mod volume;

use std::path::Path;

use crate::disc::Disc;

pub(crate) use boot::{BootEntry, boot_entries};
pub use error::ImageError;
pub(crate) use text::Text;
pub(crate) use volume::Volume;

/// An opened image.
#[derive(Debug)]
#[non_exhaustive]
pub struct Image {
    /// The disc that it holds.
    pub disc: Disc,
    /// What is wrong with it, but does not stop it from being served. Each names the file.
    pub warnings: Vec<String>,
}

/// Opens an ISO file or a block device, for reading only.
pub fn open(path: impl AsRef<Path>) -> Result<Image, ImageError> {
    let path = path.as_ref();
    let image = iso::open(path).map_err(|cause| ImageError::new(path, cause))?;
    let name = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    Ok(Image { disc: image.disc.named(&name.to_string_lossy()), ..image })
}
