//! Random access to an audio file's samples, through a window on what was last decoded.

use std::io;
use std::sync::Arc;

use super::stream::Stream;
use super::{FRAME_LEN, SAMPLE_RATE};
use crate::image::file::FileSource;

/// Rippers read overlapping ranges, so this many decoded bytes are kept.
const HISTORY_LEN: usize = 512 << 10;
/// Decoding this far ahead is quicker than seeking.
const MAX_DECODE_AHEAD: u64 = SAMPLE_RATE as u64 * FRAME_LEN;

pub(super) struct Decoder {
    file: Arc<FileSource>,
    stream: Stream,
    window: Vec<u8>,
    /// The offset of the window's first byte.
    start: u64,
}

impl Decoder {
    pub(super) fn new(file: &Arc<FileSource>) -> io::Result<Self> {
        Ok(Self {
            file: Arc::clone(file),
            stream: Stream::open(file)?,
            window: Vec::new(),
            start: 0,
        })
    }

    pub(super) fn reads(&self, file: &Arc<FileSource>) -> bool {
        Arc::ptr_eq(&self.file, file)
    }

    /// Returns at least one byte from `offset` on.
    pub(super) fn samples_at(&mut self, offset: u64) -> io::Result<&[u8]> {
        if !(self.start..self.end() + MAX_DECODE_AHEAD).contains(&offset) {
            self.seek(offset / FRAME_LEN)?;
        }
        while self.end() <= offset {
            if self.window.len() > 2 * HISTORY_LEN {
                self.window.drain(..HISTORY_LEN);
                self.start += HISTORY_LEN as u64;
            }
            self.decode_more(offset)?;
        }
        Ok(&self.window[(offset - self.start) as usize..])
    }

    fn end(&self) -> u64 {
        self.start + self.window.len() as u64
    }

    fn seek(&mut self, frame: u64) -> io::Result<()> {
        match frame.saturating_sub(self.stream.pre_roll()) {
            0 => self.stream = Stream::open(&self.file)?,
            earlier => self.stream.seek(earlier)?,
        }
        self.window.clear();
        self.start = frame * FRAME_LEN;
        Ok(())
    }

    /// Samples go where their timestamps say. Any that a lossless file lacks are an error if they
    /// are wanted, and any that a lossy file lacks are silence.
    fn decode_more(&mut self, wanted: u64) -> io::Result<()> {
        let next_frame = (self.end() / FRAME_LEN) as i64;
        let (is_lossy, channels) = (self.stream.is_lossy, self.stream.channels);
        let after_wanted = ((wanted + MAX_DECODE_AHEAD) / FRAME_LEN) as i64;
        let (first_frame, samples) = self.stream.decode_next()?.unwrap_or((after_wanted, &[]));

        if first_frame > next_frame {
            let resumes_at = (first_frame.min(after_wanted) as u64) * FRAME_LEN;
            if is_lossy {
                self.window.resize((resumes_at - self.start) as usize, 0);
            } else if resumes_at <= wanted {
                self.window.clear();
                self.start = resumes_at;
            } else {
                return Err(io::Error::other("the audio file is damaged or cut short here"));
            }
            if first_frame > after_wanted {
                return Ok(());
            }
        }
        let known = usize::try_from(next_frame - first_frame).unwrap_or(0);
        let frames = samples.chunks_exact(channels).skip(known);
        self.window.extend(frames.flat_map(|frame| {
            let ([a, b], [c, d]) = (frame[0].to_le_bytes(), frame[channels - 1].to_le_bytes());
            [a, b, c, d]
        }));
        Ok(())
    }
}
