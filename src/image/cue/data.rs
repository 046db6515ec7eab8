//! Opens the file of a FILE line, whose type word is often wrong.

use std::path::Path;
use std::sync::Arc;

use super::sheet::{FileLine, Track};
use crate::disc::sector::RAW_LEN;
use crate::disc::subchannel::SubchannelFormat;
use crate::disc::{BLOCK_LEN, SectorFormat, Stored, TrackMode};
use crate::image::adapters::{Piece, swap_samples};
use crate::image::error::{Cause, Locate, refuse};
use crate::image::file::FileSource;
use crate::image::framing::Framing;
use crate::image::opener::Opener;
use crate::image::{audio, foreign, iso, nrg};

pub(super) struct Data {
    pub(super) file: Arc<FileSource>,
    pub(super) bytes: Piece,
    is_decoded: bool,
    is_big_endian: bool,
}

impl Data {
    /// `first` is the first track that begins in the file.
    pub(super) fn open(
        opener: &mut Opener<'_>,
        line: &FileLine,
        first: &Track,
    ) -> Result<Self, Cause> {
        let file = find(opener, &line.name)?;
        // A cue sheet's last track would take in the footer.
        if nrg::recognise(&file)? {
            refuse!("{:?} is a Nero image; open it without this sheet", file.path());
        }
        // Samples can look like any signature, so a binary file is audio only if its name agrees.
        let is_decoded = if matches!(&*line.kind, "BINARY" | "MOTOROLA") {
            file.has_extension(audio::EXTENSIONS) && audio::has_signature(&file)?
        } else {
            let may_be_raw = first.mode != TrackMode::Audio || file.len() % RAW_LEN as u64 == 0;
            let is_foreign =
                foreign::refuse_by_signature(&file.peek(0, foreign::HEAD_LEN)?).is_err();
            audio::recognise(&file)? || is_foreign || !may_be_raw
        };
        if !is_decoded && first.mode != TrackMode::Audio && !iso::recognise(&file)? {
            foreign::refuse_by_signature(&file.peek(0, foreign::HEAD_LEN)?).in_file(file.path())?;
        }
        let bytes =
            if is_decoded { opener.audio(&file)? } else { Piece::new(file.clone(), 0, file.len()) };
        Ok(Self { file, bytes, is_decoded, is_big_endian: line.kind == "MOTOROLA" && !is_decoded })
    }

    /// The sectors of `track` from byte `offset` on.
    pub(super) fn sectors(&self, track: &Track, offset: u64) -> Stored {
        let format = if self.is_decoded { SectorFormat::Raw } else { track.format };
        let subchannel =
            (track.has_subchannel && !self.is_decoded).then_some(SubchannelFormat::Raw);
        let stored =
            |piece: Piece| Stored::new(piece.source, piece.offset, format).followed_by(subchannel);
        let piece = self.bytes.part(offset, u64::MAX);
        if self.is_big_endian && track.mode == TrackMode::Audio {
            let stride = stored(piece.clone()).stride() as usize;
            return stored(piece.transformed(stride, swap_samples));
        }
        stored(piece)
    }

    /// Refuses a data track whose stated sector size is plainly not the file's.
    pub(super) fn check_format(&self, track: &Track) -> Result<(), Cause> {
        if track.mode == TrackMode::Audio || self.is_decoded {
            return Ok(());
        }
        let stated = (track.format, self.sectors(track, 0).stride());
        Framing::require(&self.file, 0, track.number, stated, |stride| match stride {
            BLOCK_LEN => "the mode MODE1/2048".into(),
            _ => format!("a mode with /{stride}"),
        })
    }
}

/// A rip is often compressed after its sheet was written.
fn find(opener: &mut Opener<'_>, name: &str) -> Result<Arc<FileSource>, Cause> {
    let missing = match opener.open_data(name) {
        Err(missing @ Cause::NamedFileMissing(_)) => missing,
        result => return result,
    };
    let extension = Path::new(name).extension().unwrap_or_default().to_ascii_lowercase();
    if !audio::OTHER_EXTENSIONS.iter().any(|audio| extension == *audio) {
        return Err(missing);
    }
    let stem = &name[..name.len() - extension.len()];
    let others = audio::EXTENSIONS.iter().map(|extension| format!("{stem}{extension}"));
    match &others.filter_map(|other| opener.lookup.open(&other).ok()).collect::<Vec<_>>()[..] {
        [only] => Ok(Arc::clone(only)),
        _ => Err(missing),
    }
}
