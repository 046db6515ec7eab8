//! Decodes the packets of an Ogg Opus stream (RFC 7845), for which Symphonia has no decoder.

use std::io;

use opus_pure::OpusDecoder;

use crate::disc::binary::le_u16;

const SAMPLE_RATE: i32 = 48_000;
/// A packet holds at most 120 ms.
const MAX_PACKET_FRAMES: usize = 5760;

const CHANNEL_COUNT: usize = 9;
const PRE_SKIP: usize = 10;
const OUTPUT_GAIN: usize = 16;
const MAPPING_FAMILY: usize = 18;

pub(super) struct Opus {
    decoder: OpusDecoder,
    /// The frames at the start of the stream that are no part of the audio.
    pub(super) pre_skip: u16,
}

impl Opus {
    /// `header` is the stream's identification header.
    pub(super) fn new(header: &[u8]) -> io::Result<Self> {
        if header.get(MAPPING_FAMILY) != Some(&0) {
            return Err(io::Error::other("its Opus channels are not plain mono or stereo"));
        }
        let mut decoder = OpusDecoder::new(SAMPLE_RATE, header[CHANNEL_COUNT].into())
            .map_err(io::Error::other)?;
        decoder.gain_q8 = le_u16(header, OUTPUT_GAIN).cast_signed().into();
        Ok(Self { decoder, pre_skip: le_u16(header, PRE_SKIP) })
    }

    /// Forgets the packets so far, as after a seek.
    pub(super) fn reset(&mut self) -> io::Result<()> {
        let gain = self.decoder.gain_q8;
        self.decoder.reset_state().map_err(io::Error::other)?;
        self.decoder.gain_q8 = gain;
        Ok(())
    }

    /// Replaces `samples` with the packet's. A bad packet has none.
    pub(super) fn decode(&mut self, packet: &[u8], samples: &mut Vec<i16>) {
        let channels = self.decoder.channels();
        samples.resize(MAX_PACKET_FRAMES * channels, 0);
        let frames = match packet {
            [] => 0,
            _ => self.decoder.decode_s16(packet, MAX_PACKET_FRAMES, samples).unwrap_or(0),
        };
        samples.truncate(frames * channels);
    }
}
