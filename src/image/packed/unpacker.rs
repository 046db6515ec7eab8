//! Unpacks the streams of one packed file into the store.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::codec::Codec;
use super::store::{Draft, Store};
use crate::disc::{ByteSource, Wait};
use crate::image::error::{Cause, refuse};
use crate::image::file::FileSource;
use crate::image::guard::catch_panic;
use crate::image::link::{Activity, Progress};
use crate::image::{Files, OpenOptions};

const BUFFER_LEN: usize = 256 << 10;

/// Compressed bytes in the packed file.
#[derive(Clone, Debug)]
pub(super) struct Stream {
    pub(super) codec: Codec,
    pub(super) range: Range<u64>,
    /// What an archive's directory says of the contents.
    pub(super) expected: Option<Summary>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Summary {
    pub(super) len: u64,
    pub(super) crc: u32,
}

/// New files stay drafts until [`Self::publish`], so an image that is refused leaves none.
pub(super) struct Unpacker {
    packed: Arc<FileSource>,
    store: Arc<dyn Store>,
    files: Files,
    progress: Progress,
    work: Mutex<Work>,
}

#[derive(Default)]
struct Work {
    /// Each with its stream, and the key that the stream had when it was begun.
    drafts: Vec<(Box<dyn Draft>, Stream, String)>,
    /// The bytes in the drafts.
    len: u64,
    /// A read failed or the caller left, which says nothing against the file.
    is_interrupted: bool,
}

impl Unpacker {
    pub(super) fn new(
        packed: &Arc<FileSource>,
        store: &Arc<dyn Store>,
        options: &OpenOptions,
    ) -> Self {
        Self {
            packed: Arc::clone(packed),
            store: Arc::clone(store),
            files: options.files.clone(),
            progress: options.urls.progress.clone(),
            work: Mutex::default(),
        }
    }

    /// Differs between any two streams, and between two versions of one.
    fn key(&self, stream: &Stream) -> io::Result<String> {
        let versions = self.packed.stored_files().into_iter().map(version_of);
        let versions = versions.collect::<io::Result<Vec<_>>>()?;
        let expected = stream.expected.map(|Summary { len, crc }| (len, crc));
        Ok(serde_json::json!([versions, stream.range.start, expected]).to_string())
    }

    /// The stream's contents, from the store if they are there.
    pub(super) fn unpack(&self, stream: &Stream) -> Result<File, Cause> {
        let key = self.key(stream)?;
        if let Some(file) = self.store.open(&key, &self.files) {
            return Ok(file);
        }
        let work = &mut *self.work.lock();
        self.check_len(work.len.saturating_add(stream.expected.map_or(0, |known| known.len)))?;
        let mut draft = self.store.create()?;
        let found = self.decode(stream, &mut *draft, work)?;
        if stream.expected.is_some_and(|expected| expected != found) {
            return Err(Cause::damaged("its contents do not match their length and CRC"));
        }
        let file = draft.reader()?;
        work.drafts.push((draft, stream.clone(), key));
        Ok(file)
    }

    fn decode(
        &self,
        stream: &Stream,
        draft: &mut dyn Draft,
        work: &mut Work,
    ) -> Result<Summary, Cause> {
        let Range { start, end } = stream.range;
        let input =
            Input { file: &self.packed, offset: Cell::new(start), end, failure: Cell::new(None) };
        let report = |done: u64| (self.progress.0)(Activity::Unpack, done, Some(end - start));
        let (mut len, mut crc) = (0, crc32fast::Hasher::new());
        let mut keep = |bytes: &[u8]| {
            // Much may still come out once the last byte has been read.
            if !report(input.offset.get().min(end - 1).saturating_sub(start)) {
                work.is_interrupted = true;
                refuse!("nobody waits for it");
            }
            len += bytes.len() as u64;
            if stream.expected.is_some_and(|expected| len > expected.len) {
                return Err(Cause::damaged("it holds more than its directory says"));
            }
            self.check_len(work.len + len)?;
            crc.update(bytes);
            Ok(draft.append(bytes)?)
        };
        let (mut bytes, mut refusal) = (Vec::with_capacity(BUFFER_LEN), None);
        let mut drain = |decoder: &mut dyn Read| {
            while decoder.take(BUFFER_LEN as u64).read_to_end(&mut bytes)? > 0 {
                keep(&bytes).map_err(|cause| {
                    refusal = Some(cause);
                    io::ErrorKind::Other
                })?;
                bytes.clear();
            }
            Ok(())
        };
        let reader = BufReader::with_capacity(BUFFER_LEN, &input);
        let result = catch_panic(|| stream.codec.decode(reader, &mut drain));
        report(end - start);
        if let Some(failure) = input.failure.take() {
            work.is_interrupted = true;
            return Err(failure.into());
        }
        result.map_err(|error| refusal.unwrap_or_else(|| explain(&error)))?;
        work.len += len;
        Ok(Summary { len, crc: crc.finalize() })
    }

    fn check_len(&self, len: u64) -> Result<(), Cause> {
        if len > self.store.limit() {
            let limit = self.store.limit() >> 20;
            refuse!("unpacked, it does not fit in the cache's {limit} MiB; raise --cache-size");
        }
        Ok(())
    }

    pub(super) fn publish(&self) -> io::Result<()> {
        self.work.lock().drafts.drain(..).try_for_each(|(draft, stream, first_key)| {
            // A download's bytes are those of its last mirror. A local file that has changed
            // meanwhile must not get these bytes under its new key.
            let key = if self.packed.remote().is_some() { self.key(&stream)? } else { first_key };
            draft.publish(&key)
        })
    }

    /// Removes a refused file's download. That of an interrupted one is kept for the next attempt.
    pub(super) fn discard(&self) {
        if self.work.lock().is_interrupted {
            return;
        }
        for fetched in self.packed.stored_files().into_iter().filter_map(FileSource::remote) {
            fetched.cached.iter().for_each(|download| download.discard());
        }
    }
}

fn version_of(stored: &FileSource) -> io::Result<String> {
    if let Some(download) = stored.remote().and_then(|fetched| fetched.cached.as_ref()) {
        return Ok(download.key());
    }
    let file = stored.file()?.metadata()?;
    let times = [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
    Ok(serde_json::json!([file.dev(), file.ino(), stored.len(), times]).to_string())
}

fn explain(error: &io::Error) -> Cause {
    match error.kind() {
        io::ErrorKind::OutOfMemory => Cause::Invalid(
            "its dictionary needs more memory than is allowed; unpack it first".into(),
        ),
        io::ErrorKind::UnexpectedEof => Cause::damaged("its compressed data is cut short"),
        _ => Cause::damaged(format!("its compressed data is not valid ({error})")),
    }
}

/// Reads a range of the packed file. It keeps a failed read's error, which a decoder would make
/// look like damage.
struct Input<'a> {
    file: &'a FileSource,
    offset: Cell<u64>,
    end: u64,
    failure: Cell<Option<io::Error>>,
}

impl Read for &Input<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let offset = self.offset.get();
        let len = (self.end - offset).min(bytes.len() as u64) as usize;
        let source = self.file as &dyn ByteSource;
        if let Err(error) = source.read_exact(offset, &mut bytes[..len], Wait::Yes) {
            self.failure.set(Some(error));
            return Err(io::ErrorKind::Other.into());
        }
        self.offset.set(offset + len as u64);
        Ok(len)
    }
}
