//! An audio file as a sequence of decoded packets, through Symphonia.

use std::io;
use std::sync::Arc;

use symphonia::core::codecs::audio::well_known::{
    CODEC_ID_FLAC, CODEC_ID_MP3, CODEC_ID_OPUS, CODEC_ID_VORBIS,
};
use symphonia::core::codecs::audio::{AudioDecoder, AudioDecoderOptions};
use symphonia::core::common::Limit;
use symphonia::core::errors::Error;
use symphonia::core::formats::probe::Hint;
use symphonia::core::formats::{FormatOptions, FormatReader, SeekMode, SeekTo, TrackType};
use symphonia::core::io::{MediaSource, MediaSourceStream};
use symphonia::core::meta::MetadataOptions;
use symphonia::core::packet::Packet;
use symphonia::core::units::{Duration, Timestamp};

use super::container::end_of_audio;
use super::opus::Opus;
use crate::image::cursor::FileCursor;
use crate::image::file::FileSource;

/// A lossy decoder needs the packets before the one that is wanted.
const LOSSY_PRE_ROLL_FRAMES: u64 = 8192;
/// Opus predicts each packet from the last, so an error takes longer to fade.
const OPUS_PRE_ROLL_FRAMES: u64 = 24_000;

impl MediaSource for FileCursor {
    fn is_seekable(&self) -> bool {
        true
    }

    fn byte_len(&self) -> Option<u64> {
        Some(self.file_len())
    }
}

enum Codec {
    Symphonia(Box<dyn AudioDecoder>),
    Opus(Box<Opus>),
}

pub(super) struct Stream {
    format: Box<dyn FormatReader>,
    decoder: Codec,
    /// The timestamp of the audio's first frame.
    origin: i64,
    track: u32,
    frames: Option<u64>,
    /// An MP3 without a length header has a count of frames that is only a guess.
    is_estimated: bool,
    pub(super) is_lossy: bool,
    pub(super) sample_rate: u32,
    pub(super) channels: usize,
    pub(super) bits: Option<u32>,
    samples: Vec<i16>,
}

impl Stream {
    pub(super) fn open(file: &Arc<FileSource>) -> io::Result<Self> {
        let cursor = FileCursor::new(file).ending_at(end_of_audio(file)?);
        let source = MediaSourceStream::new(Box::new(cursor), Default::default());
        let metadata = MetadataOptions::default().limit_visual_bytes(Limit::Maximum(0));
        let format = symphonia::default::get_probe()
            .probe(&Hint::new(), source, FormatOptions::default(), metadata)
            .map_err(io::Error::other)?;
        let no_audio = || io::Error::other("it has no audio track");
        let track = format.default_track(TrackType::Audio).ok_or_else(no_audio)?;
        let codec =
            track.codec_params.as_ref().and_then(|codec| codec.audio()).ok_or_else(no_audio)?;
        let (decoder, origin) = if codec.codec == CODEC_ID_OPUS {
            let opus = Opus::new(codec.extra_data.as_deref().unwrap_or_default())?;
            let origin = opus.pre_skip;
            (Codec::Opus(Box::new(opus)), origin)
        } else {
            let decoder = symphonia::default::get_codecs()
                .make_audio_decoder(codec, &AudioDecoderOptions::default());
            (Codec::Symphonia(decoder.map_err(io::Error::other)?), 0)
        };
        let is_lossy = [CODEC_ID_MP3, CODEC_ID_VORBIS, CODEC_ID_OPUS].contains(&codec.codec);
        // A WAV that was written to a pipe states the greatest length that it can.
        let is_plain = !is_lossy && codec.codec != CODEC_ID_FLAC;
        Ok(Self {
            track: track.id,
            frames: track.num_frames.filter(|&frames| !is_plain || frames < file.len()),
            is_estimated: codec.codec == CODEC_ID_MP3 && track.delay.is_none(),
            is_lossy,
            origin: origin.into(),
            sample_rate: codec.sample_rate.unwrap_or(0),
            channels: codec.channels.as_ref().map_or(0, |channels| channels.count()),
            bits: codec.bits_per_sample,
            samples: Vec::new(),
            decoder,
            format,
        })
    }

    /// How many frames have to be decoded before one that is sought.
    pub(super) fn pre_roll(&self) -> u64 {
        match self.decoder {
            Codec::Opus(_) => OPUS_PRE_ROLL_FRAMES,
            Codec::Symphonia(_) if self.is_lossy => LOSSY_PRE_ROLL_FRAMES,
            Codec::Symphonia(_) => 0,
        }
    }

    /// The file is read to its end only if its header does not say.
    pub(super) fn count_frames(mut self) -> io::Result<u64> {
        if let Some(frames) = self.frames.filter(|_| !self.is_estimated) {
            return Ok(frames.saturating_add_signed(-self.origin));
        }
        let mut last = None;
        while let Some(packet) = self.next_packet()? {
            last = Some(packet);
        }
        let Some(last) = last else { return Ok(0) };
        // The last packet of a WAV may be shorter than it claims.
        let frames = match &mut self.decoder {
            Codec::Symphonia(decoder) if !self.is_lossy => {
                decoder.decode(&last).map_or(last.dur, |audio| Duration::new(audio.frames() as u64))
            }
            _ => last.dur,
        };
        Ok(last.pts.saturating_add(frames).get().saturating_sub(self.origin).max(0).unsigned_abs())
    }

    /// The next packet begins at or before `frame` or, past an estimated end, a packet after it.
    pub(super) fn seek(&mut self, frame: u64) -> io::Result<()> {
        let estimate = self.frames.filter(|&end| self.is_estimated && end <= frame);
        let reachable = estimate.map_or(frame, |end| end.saturating_sub(1));
        let ts = Timestamp::new(reachable as i64 + self.origin);
        let to = SeekTo::Timestamp { ts, track_id: self.track };
        self.format.seek(SeekMode::Accurate, to).map_err(io::Error::other)?;
        let is_early = |packet: Packet| packet.pts.get() < frame as i64;
        while estimate.is_some() && self.next_packet()?.is_some_and(is_early) {}
        match &mut self.decoder {
            Codec::Symphonia(decoder) => decoder.reset(),
            Codec::Opus(opus) => opus.reset()?,
        }
        Ok(())
    }

    /// The number of the next packet's first frame, and its samples. Mono has one to a frame.
    pub(super) fn decode_next(&mut self) -> io::Result<Option<(i64, &[i16])>> {
        let Some(mut packet) = self.next_packet()? else { return Ok(None) };
        let decoder = match &mut self.decoder {
            Codec::Symphonia(decoder) => decoder,
            Codec::Opus(opus) => {
                opus.decode(&packet.data, &mut self.samples);
                return Ok(Some((packet.pts.get().saturating_sub(self.origin), &self.samples)));
            }
        };
        // The caller knows the true end, where Symphonia may have only an estimate.
        packet.trim_end = Duration::ZERO;
        match decoder.decode(&packet) {
            Ok(audio) if audio.spec().channels().count() == self.channels => {
                audio.copy_to_vec_interleaved(&mut self.samples);
            }
            // As a player would, pass over a bad packet of a lossy file.
            Ok(_) | Err(Error::DecodeError(_)) if self.is_lossy => self.samples.clear(),
            Ok(_) => return Err(io::Error::other("the number of channels changes")),
            Err(error) => return Err(io::Error::other(error)),
        }
        Ok(Some((packet.pts.saturating_add(packet.trim_start).get(), &self.samples)))
    }

    fn next_packet(&mut self) -> io::Result<Option<Packet>> {
        loop {
            match self.format.next_packet() {
                Ok(Some(packet)) if packet.track_id != self.track => {}
                Ok(packet) => return Ok(packet),
                Err(Error::IoError(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    return Ok(None);
                }
                Err(error) => return Err(io::Error::other(error)),
            }
        }
    }
}
