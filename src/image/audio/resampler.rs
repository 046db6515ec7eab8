//! Converts stereo samples to 44.1 kHz by band-limited interpolation with a windowed sinc.
//!
//! Each output frame depends only on its position, so a sector has the same bytes after any seek.
//! A streaming resampler, as the crates offer, keeps state and would not give that.

use std::f64::consts::PI;
use std::io;
use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, LazyLock};

use super::{FRAME_LEN, SAMPLE_RATE};
use crate::disc::{Buffer, ByteSource, Wait};
use crate::image::adapters::Piece;

pub(super) const RATES: RangeInclusive<u32> = 4_000..=384_000;

/// The kernel has this many on each side.
const ZERO_CROSSINGS: usize = 64;
/// The table has this many values between two zero crossings.
const STEPS: usize = 512;
/// As a share of the lower Nyquist frequency. The stop band then begins at that frequency.
const CUTOFF: f64 = 0.94;
const BLACKMAN_HARRIS: [f64; 4] = [0.35875, 0.48829, 0.14128, 0.01168];
const MAX_FRAMES_PER_READ: u64 = 4096;

/// One half of the kernel, from its centre on.
static KERNEL: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let value = |step: usize| {
        let angle = PI * step as f64 / STEPS as f64;
        let term =
            |(k, weight): (usize, &f64)| weight * (k as f64 * angle / ZERO_CROSSINGS as f64).cos();
        let window: f64 = BLACKMAN_HARRIS.iter().enumerate().map(term).sum();
        if step == 0 { 1.0 } else { (window * angle.sin() / angle) as f32 }
    };
    (0..=ZERO_CROSSINGS * STEPS).map(value).collect()
});

/// `input` has `rate` frames a second.
pub(super) fn resampled(input: Piece, rate: u32) -> Piece {
    if rate == SAMPLE_RATE {
        return input;
    }
    let (from, to) = (u64::from(rate), u64::from(SAMPLE_RATE));
    let frames = ((input.len / FRAME_LEN).saturating_mul(to).saturating_add(from / 2)) / from;
    let scale = CUTOFF * (to as f64 / from as f64).min(1.0);
    let reach = (ZERO_CROSSINGS as f64 / scale).ceil() as u64;
    let resampler = Resampler { input, rate: from, frames, scale: scale as f32, reach };
    Piece::new(Arc::new(resampler), 0, frames * FRAME_LEN)
}

#[derive(Debug)]
struct Resampler {
    input: Piece,
    rate: u64,
    /// The length of the output.
    frames: u64,
    /// The kernel's zero crossings per input frame.
    scale: f32,
    /// How many input frames the kernel covers on each side.
    reach: u64,
}

impl Resampler {
    /// The output frames that hold these bytes.
    fn frames_of(&self, offset: u64, len: usize) -> Range<u64> {
        let end = offset.saturating_add(len as u64).div_ceil(FRAME_LEN);
        (offset / FRAME_LEN).min(self.frames)..end.min(self.frames)
    }

    /// The input frame at or before an output frame, and the fraction of a frame between them.
    fn position(&self, frame: u64) -> (u64, f32) {
        let (ticks, to) = (frame * self.rate, u64::from(SAMPLE_RATE));
        (ticks / to, (ticks % to) as f32 / to as f32)
    }

    /// The input that some output frames depend on, and the number of its first frame.
    fn input_for(&self, frames: &Range<u64>) -> (Piece, u64) {
        let first = self.position(frames.start).0.saturating_sub(self.reach);
        let end = self.position(frames.end).0 + self.reach + 1;
        (self.input.part(first * FRAME_LEN, (end - first) * FRAME_LEN), first)
    }

    /// `input` begins with frame `first`. Frames that it lacks are silence.
    fn interpolate(&self, frame: u64, input: &[[u8; FRAME_LEN as usize]], first: u64) -> [i16; 2] {
        let (kernel, (centre, fraction)) = (&KERNEL[..], self.position(frame));
        let (centre, reach) = ((centre - first) as usize, self.reach as usize);
        let (mut left, mut right) = (0.0, 0.0);
        let taps = input.iter().enumerate().take(centre + reach + 1);
        for (index, &[a, b, c, d]) in taps.skip(centre.saturating_sub(reach)) {
            let distance = (index as f32 - centre as f32 - fraction).abs();
            let place = distance * self.scale * STEPS as f32;
            let step = place as usize;
            if let Some(&[low, high]) = kernel.get(step..step + 2) {
                let weight = low + (high - low) * (place - step as f32);
                left += weight * f32::from(i16::from_le_bytes([a, b]));
                right += weight * f32::from(i16::from_le_bytes([c, d]));
            }
        }
        // The cast clips what overshoots.
        [left, right].map(|sum: f32| (sum * self.scale).round() as i16)
    }
}

impl ByteSource for Resampler {
    fn decode_ahead(&self, offset: u64, len: usize) -> bool {
        let (input, _) = self.input_for(&self.frames_of(offset, len));
        input.source.decode_ahead(input.offset, input.len as usize)
    }

    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        if wait == Wait::No {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let frames = self.frames_of(offset, len.min((MAX_FRAMES_PER_READ * FRAME_LEN) as usize));
        let (input, first) = self.input_for(&frames);
        let mut bytes = vec![0; input.len as usize];
        input.source.read_exact(input.offset, &mut bytes, wait)?;
        let samples = frames.flat_map(|frame| self.interpolate(frame, bytes.as_chunks().0, first));
        let output: Vec<u8> = samples.flat_map(i16::to_le_bytes).collect();
        output.read(offset % FRAME_LEN, len, buffer, at, wait)
    }
}
