//! Audio files as the bytes of CD audio: 44.1 kHz, 16 bits, stereo, little-endian.

mod container;
mod decoder;
mod opus;
mod resampler;
mod stream;

use std::io::{self, BufReader, Seek};
use std::sync::Arc;

use parking_lot::Mutex;

use super::adapters::Piece;
use super::cursor::FileCursor;
use super::decoded::{self, Decode};
use super::error::{Cause, refuse};
use super::file::FileSource;
use super::{foreign, guard};
use crate::disc::Buffer;
pub(super) use container::has_signature;
use decoder::Decoder;
use stream::Stream;

const SAMPLE_RATE: u32 = 44_100;
/// One sample for each of two channels.
pub(super) const FRAME_LEN: u64 = 4;
/// A disc keeps one decoder for playing and one for reading, however many files it has.
const MAX_DECODERS: usize = 2;

pub(super) const EXTENSIONS: &[&str] = &["wav", "flac", "ogg", "oga", "mp3", "aiff", "aif", "opus"];
/// The extensions of audio files, including formats that cannot be decoded here.
pub(super) const OTHER_EXTENSIONS: &[&str] =
    &["wav", "flac", "ogg", "mp3", "aiff", "aif", "m4a", "aac", "ape", "wv", "wma", "tta", "opus"];

/// An MP3 may begin with arbitrary bytes, so its extension is accepted in place of a signature.
pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(has_signature(file)? || file.has_extension(&["mp3"]))
}

/// Returns the samples, and whether the file holds less than its header promises.
pub(super) fn open(
    file: &Arc<FileSource>,
    decoders: &Arc<Decoders>,
) -> Result<(Piece, bool), Cause> {
    if let Some(declared) = plain_wav(file) {
        let present =
            declared.part(0, file.len().saturating_sub(declared.offset) / FRAME_LEN * FRAME_LEN);
        let is_cut_short = present.len < declared.len;
        return Ok((present, is_cut_short));
    }
    foreign::refuse_by_signature(&file.peek(0, foreign::HEAD_LEN)?)?;
    if file.is_wrapped() {
        refuse!("it is audio that has been packed or split; unpack it, or join its parts");
    }
    if container::is_chained(file)? {
        refuse!(
            "it holds several streams, one after another; convert it with `oggdec` or `opusdec`, or split it"
        );
    }
    let unreadable = |error: io::Error| {
        Cause::Invalid(format!(
            "it cannot be read as WAV, AIFF, FLAC, Ogg Vorbis, Opus or MP3 ({error}); convert it to one \
             of them"
        ))
    };
    let stream = guard::catch_panic(|| Stream::open(file)).map_err(unreadable)?;
    let (rate, channels) = (stream.sample_rate, stream.channels);
    if !resampler::RATES.contains(&rate) || !(1..=2).contains(&channels) {
        let bits = stream.bits.map(|bits| format!("{bits}-bit, ")).unwrap_or_default();
        refuse!(
            "it is {rate} Hz, {bits}{channels}-channel audio, and only mono or stereo at {} to {} \
             Hz can be played; convert it with `sox IN -r 44100 -c 2 -b 16 OUT.flac`",
            resampler::RATES.start(),
            resampler::RATES.end()
        );
    }
    let len =
        guard::catch_panic(|| stream.count_frames()).map_err(unreadable)?.saturating_mul(FRAME_LEN);
    let source = Encoded { file: Arc::clone(file), decoders: Arc::clone(decoders) };
    Ok((resampler::resampled(decoded::piece(source, len), rate), false))
}

/// The samples of a WAV that needs no decoding.
fn plain_wav(file: &Arc<FileSource>) -> Option<Piece> {
    let reader =
        guard::catch_panic(|| Ok(hound::WavReader::new(BufReader::new(FileCursor::new(file)))));
    let reader = reader.ok()?.ok()?;
    let (spec, len) = (reader.spec(), u64::from(reader.duration()) * FRAME_LEN);
    let offset = reader.into_inner().stream_position().ok()?;
    let is_plain = (spec.sample_rate, spec.channels, spec.bits_per_sample) == (SAMPLE_RATE, 2, 16);
    is_plain.then(|| Piece::new(file.clone(), offset, len))
}

/// The decoders of one disc that are not in use, the most recently used last.
#[derive(Default)]
pub(super) struct Decoders(Mutex<Vec<Decoder>>);

struct Encoded {
    file: Arc<FileSource>,
    decoders: Arc<Decoders>,
}

impl Decode for Encoded {
    fn decode(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
    ) -> io::Result<usize> {
        let idle = self.take_decoder();
        // A decoder that fails is dropped, and the next read starts afresh.
        let (decoder, len) = guard::catch_panic(|| {
            let mut decoder = idle.map_or_else(|| Decoder::new(&self.file), Ok)?;
            let samples = decoder.samples_at(offset)?;
            let len = samples.len().min(len);
            buffer.write(at, &samples[..len]);
            Ok((decoder, len))
        })?;
        let mut idle = self.decoders.0.lock();
        if idle.len() == MAX_DECODERS {
            idle.remove(0);
        }
        idle.push(decoder);
        Ok(len)
    }
}

impl Encoded {
    fn take_decoder(&self) -> Option<Decoder> {
        let mut idle = self.decoders.0.lock();
        let position = idle.iter().rposition(|decoder| decoder.reads(&self.file))?;
        Some(idle.remove(position))
    }
}
