//! An audio file as a sequence of decoded packets, through Symphonia.

use std::io;
use std::sync::Arc;

use symphonia::core::codecs::audio::well_known::{CODEC_ID_FLAC, CODEC_ID_MP3, CODEC_ID_VORBIS};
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
use crate::image::cursor::FileCursor;
use crate::image::file::FileSource;

impl MediaSource for FileCursor {
    fn is_seekable(&self) -> bool {
        true
    }

    fn byte_len(&self) -> Option<u64> {
        Some(self.file_len())
    }
}

pub(super) struct Stream {
    format: Box<dyn FormatReader>,
    decoder: Box<dyn AudioDecoder>,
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
        let decoder = symphonia::default::get_codecs()
            .make_audio_decoder(codec, &AudioDecoderOptions::default())
            .map_err(io::Error::other)?;
        // A WAV that was written to a pipe states the greatest length that it can.
        let is_plain = ![CODEC_ID_MP3, CODEC_ID_VORBIS, CODEC_ID_FLAC].contains(&codec.codec);
        Ok(Self {
            track: track.id,
            frames: track.num_frames.filter(|&frames| !is_plain || frames < file.len()),
            is_estimated: codec.codec == CODEC_ID_MP3 && track.delay.is_none(),
            is_lossy: [CODEC_ID_MP3, CODEC_ID_VORBIS].contains(&codec.codec),
            sample_rate: codec.sample_rate.unwrap_or(0),
            channels: codec.channels.as_ref().map_or(0, |channels| channels.count()),
            bits: codec.bits_per_sample,
            samples: Vec::new(),
            decoder,
            format,
        })
    }

    /// The file is read to its end only if its header does not say.
    pub(super) fn count_frames(mut self) -> io::Result<u64> {
        if let Some(frames) = self.frames.filter(|_| !self.is_estimated) {
            return Ok(frames);
        }
        let mut last = None;
        while let Some(packet) = self.next_packet()? {
            last = Some(packet);
        }
        let Some(last) = last else { return Ok(0) };
        // The last packet of a WAV may be shorter than it claims.
        let frames = match self.decoder.decode(&last) {
            Ok(audio) if !self.is_lossy => Duration::new(audio.frames() as u64),
            _ => last.dur,
        };
        Ok(last.pts.saturating_add(frames).get().max(0).unsigned_abs())
    }

    /// The next packet begins at or before `frame` or, past an estimated end, a packet after it.
    pub(super) fn seek(&mut self, frame: u64) -> io::Result<()> {
        let estimate = self.frames.filter(|&end| self.is_estimated && end <= frame);
        let reachable = estimate.map_or(frame, |end| end.saturating_sub(1));
        let to = SeekTo::Timestamp { ts: Timestamp::new(reachable as i64), track_id: self.track };
        self.format.seek(SeekMode::Accurate, to).map_err(io::Error::other)?;
        let is_early = |packet: Packet| packet.pts.get() < frame as i64;
        while estimate.is_some() && self.next_packet()?.is_some_and(is_early) {}
        self.decoder.reset();
        Ok(())
    }

    /// The number of the next packet's first frame, and its samples. Mono has one to a frame.
    pub(super) fn decode_next(&mut self) -> io::Result<Option<(i64, &[i16])>> {
        let Some(mut packet) = self.next_packet()? else { return Ok(None) };
        // The caller knows the true end, where Symphonia may have only an estimate.
        packet.trim_end = Duration::ZERO;
        match self.decoder.decode(&packet) {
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
