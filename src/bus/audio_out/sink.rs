//! Where played samples go: a WAV file that is valid at every moment, a FIFO, or a player.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};

use crate::bus::output;

const CD_AUDIO: WavSpec = WavSpec {
    channels: 2,
    sample_rate: 44_100,
    bits_per_sample: 16,
    sample_format: SampleFormat::Int,
};
/// A WAV counts its bytes in 32 bits. This is about six and three-quarter hours.
const MAX_WAV_SAMPLES: u32 = u32::MAX / 2 - (1 << 20);

pub(super) enum Sink {
    /// `None` after a failure.
    Wav(Option<WavWriter<BufWriter<File>>>),
    /// The FIFO is open only while it has a reader.
    Pipe(PathBuf, Option<File>),
    /// The input of a player program. `None` once that has ended.
    Player(Option<File>),
}

impl Sink {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        if fs::metadata(path).is_ok_and(|old| !old.is_file() && !old.is_dir()) {
            return Ok(Self::Pipe(path.to_owned(), None));
        }
        let file = output::create(path, "WAV file", |old| WavReader::new(old).is_ok())?;
        let mut writer =
            WavWriter::new(BufWriter::new(file), CD_AUDIO).map_err(io::Error::other)?;
        writer.flush().map_err(io::Error::other)?;
        Ok(Self::Wav(Some(writer)))
    }

    pub(super) fn is_file(&self) -> bool {
        matches!(self, Self::Wav(_))
    }

    pub(super) fn is_listening(&mut self) -> bool {
        match self {
            Self::Wav(writer) => writer.is_some(),
            Self::Player(input) => input.is_some(),
            Self::Pipe(path, file) => {
                *file = file.take().or_else(|| output::open_pipe(path).ok());
                file.is_some()
            }
        }
    }

    pub(super) fn write(&mut self, samples: &[u8]) {
        match self {
            Self::Wav(slot) => {
                if let Some(Err(error)) = slot.as_mut().map(|writer| append(writer, samples)) {
                    log::error!("the audio file ends here, and play goes on: {error}");
                    *slot = None;
                }
            }
            Self::Player(input) => {
                if input.take_if(|input| input.write_all(samples).is_err()).is_some() {
                    log::error!("the host's audio player has ended, and play goes on in silence");
                }
            }
            // If the reader has gone, close the FIFO. It is reopened for the next reader.
            Self::Pipe(_, file) => drop(file.take_if(|file| file.write_all(samples).is_err())),
        }
    }
}

fn append(writer: &mut WavWriter<BufWriter<File>>, bytes: &[u8]) -> hound::Result<()> {
    if writer.len() >= MAX_WAV_SAMPLES {
        return Err(io::Error::other("a WAV holds at most 4 GiB").into());
    }
    let mut batch = writer.get_i16_writer(bytes.len() as u32 / 2);
    bytes
        .chunks_exact(2)
        .for_each(|sample| batch.write_sample(i16::from_le_bytes([sample[0], sample[1]])));
    batch.flush()?;
    writer.flush()
}
