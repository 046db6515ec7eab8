//! A folder as a disc: ISO 9660 (ECMA-119) with Rock Ridge and Joliet, served from the files in
//! place.
//!
//! We lay the volume out ourselves, because crates such as `hadris-iso` write a whole image with
//! the files' contents in it, and we need only the metadata and the address of each file.

mod album;
mod descriptor;
mod directory;
mod fields;
mod fingerprint;
mod hierarchy;
mod label;
mod layout;
mod names;
mod open_files;
mod rock_ridge;
mod scan;
mod source;
mod susp;
mod tree;

use std::path::Path;
use std::sync::Arc;

use super::error::Cause;
use super::opener::Opener;
use super::{Image, OpenOptions, audio_cd};
use crate::disc::Disc;
pub(crate) use label::Label;
use open_files::OpenFiles;
use source::FolderSource;

/// The kind of disc that a folder becomes.
#[derive(Clone, Debug, Default)]
pub(super) enum FolderFormat {
    /// An album is an audio CD. Any other folder is a data disc that is named after it.
    #[default]
    ByContents,
    #[cfg(feature = "backend")]
    Audio,
    #[cfg(feature = "backend")]
    Data(Label),
}

pub(super) fn open(path: &Path, options: &OpenOptions) -> Result<Image, Cause> {
    let mut opener = Opener::new(path, path, options);
    match &options.folder_format {
        #[cfg(feature = "backend")]
        FolderFormat::Audio => open_audio(opener),
        #[cfg(feature = "backend")]
        FolderFormat::Data(label) => open_data(opener, label),
        FolderFormat::ByContents if album::is_album(path, &options.files)? => open_audio(opener)
            .map_err(|cause| {
                Cause::Invalid(format!("{cause}. To serve the files as a data disc, add --label"))
            }),
        FolderFormat::ByContents => {
            let (label, is_cut) = Label::for_folder(&opener.disc_name());
            if is_cut {
                opener.warn(format!(
                    "its name is too long for a label, and is cut to {:?}; choose one with --label",
                    label.as_str()
                ));
            }
            open_data(opener, &label)
        }
    }
}

fn open_audio(mut opener: Opener<'_>) -> Result<Image, Cause> {
    let disc = audio_cd::parse_folder(&mut opener)?;
    Ok(opener.finish(disc, "audio folder"))
}

fn open_data(mut opener: Opener<'_>, label: &Label) -> Result<Image, Cause> {
    let (root, files) = (opener.path.canonicalize()?, opener.options.files.clone());
    let tree = scan::scan(root, &files, &mut |warning| opener.warn(warning))?;
    let (regions, len) = layout::lay_out(&tree, label)?;
    let stamp = tree.stamp();
    let source = FolderSource::new(regions, len, OpenFiles::new(tree, files));
    let disc = Disc::with_one_data_track(Arc::new(source), len)?.labelled(label.as_str());
    let image = opener.finish(disc, "folder");
    Ok(Image { disc: image.disc.stamped(stamp), ..image })
}
