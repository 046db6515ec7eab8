//! `vhost-cdrom export IMAGE OUT.iso|OUT.cue`.

use std::fs::{File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::{images, logging};
use crate::disc::Disc;
use crate::image::export;
use crate::staged::{Staged, folder_of, publish};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// A disc image of any format, its URL, or a folder
    image: PathBuf,
    /// The output: an .iso file for a single data track, or a .cue file, which gets a .bin file
    /// beside it
    #[arg(value_name = "OUT", value_parser = output_path)]
    output: PathBuf,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    access: images::Access,
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

fn output_path(text: &str) -> Result<PathBuf> {
    let path = PathBuf::from(text);
    ensure!(
        has_extension(&path, "iso") || has_extension(&path, "cue"),
        "it must end in .iso or .cue"
    );
    Ok(path)
}

pub(super) fn main(arguments: &Arguments) -> Result<ExitCode> {
    let image = arguments.access.options_for(&arguments.image)?.open(&arguments.image)?;
    // A sheet is closed once it is read, and has to count as an input too.
    let _sheet = File::open(&arguments.image);
    images::report_warnings(&image.warnings);
    let (disc, output) = (&image.disc, &arguments.output);
    if disc.recording().is_some() && has_writer(&arguments.image) {
        logging::report(
            "warning: a backend has the disc open for writing; what its guest has not synced is left out",
        );
    }
    ensure!(export::sectors_in_iso(disc) > 0, "nothing has been recorded on {:?}", disc.name());
    ensure!(
        !replaces_file_in(&arguments.image, output),
        "an export to {output:?} would replace a file that is being read; choose another name"
    );
    let write = if has_extension(output, "iso") { write_iso } else { write_cue };
    write(disc, output, arguments.force).with_context(|| format!("cannot export to {output:?}"))?;
    if disc.tracks().any(|(_, track)| track.has_stored_subchannel()) {
        logging::report("warning: the image's sub-channel data has no place in the export");
    }
    Ok(ExitCode::SUCCESS)
}

/// A folder's files are not all open, so [`Staged`] cannot tell that they are inputs.
fn replaces_file_in(folder: &Path, output: &Path) -> bool {
    let mut written = vec![output.to_owned()];
    written.extend(has_extension(output, "cue").then(|| output.with_extension("bin")));
    let places = folder.canonicalize().ok().zip(folder_of(output).canonicalize().ok());
    places.is_some_and(|(folder, place)| place.starts_with(folder))
        && written.iter().any(|path| path.symlink_metadata().is_ok())
}

fn has_writer(path: &Path) -> bool {
    File::open(path)
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

fn write_iso(disc: &Disc, path: &Path, may_replace: bool) -> Result<()> {
    if let Some(obstacle) = export::why_not_iso(disc) {
        bail!("an ISO cannot hold this disc, as {obstacle}; export to a .cue instead");
    }
    let mut iso = Staged::new(path, may_replace)?;
    let bar = progress_bar(export::sectors_in_iso(disc))?;
    export::write_iso(disc, &mut iso.file, &|sectors| bar.inc(sectors.into()))?;
    publish(vec![iso])?;
    if let [_, .., last] = disc.sessions() {
        let start = last.first_track().start;
        logging::report(&format!(
            "warning: an ISO has no sessions; the last one begins at sector {start}, so mount it with -o sbsector={start}"
        ));
    }
    Ok(())
}

fn write_cue(disc: &Disc, path: &Path, may_replace: bool) -> Result<()> {
    ensure!(
        disc.is_cd() || disc.sessions().len() == 1,
        "a cue sheet cannot hold a DVD's sessions; export to an .iso instead"
    );
    let name = |extension: &str| {
        let name = path.with_extension(extension).file_name()?.to_str()?.to_owned();
        (!name.contains(|c: char| c == '"' || c.is_control())).then_some(name)
    };
    let (Some(bin_name), Some(text_name)) = (name("bin"), name("cdt")) else {
        bail!(
            "a cue sheet cannot name a file with a quotation mark or a control character; choose another name"
        );
    };
    let stage = |name: &str| Staged::new(&path.with_file_name(name), may_replace);
    let packs = disc.text().bytes();
    let mut sheet = Staged::new(path, may_replace)?;
    let mut bin = stage(&bin_name)?;
    let mut text = (!packs.is_empty()).then(|| stage(&text_name)).transpose()?;

    let bar = progress_bar(export::sectors_in_bin(disc))?;
    export::write_bin(disc, &mut bin.file, &|sectors| bar.inc(sectors.into()))?;
    text.iter_mut().try_for_each(|text| text.file.write_all(packs))?;
    let lines = export::cue_sheet(disc, &bin_name, text.as_ref().map(|_| &*text_name));
    sheet.file.write_all(lines.as_bytes())?;
    // The sheet comes last, so that it never names a file that is missing.
    publish([Some(bin), text, Some(sheet)].into_iter().flatten().collect())
}

/// The bar is drawn only on a terminal.
fn progress_bar(sectors: u32) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%, {eta} left")?;
    Ok(ProgressBar::new(sectors.into()).with_style(style).with_finish(ProgressFinish::AndClear))
}
