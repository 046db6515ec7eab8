//! Reads the directory of a zip archive, as PKWARE's APPNOTE.TXT describes it.

use rustix::fs::FileType;

use super::codec::Codec;
use super::unpacker::{Stream, Summary};
use crate::image::error::{Cause, refuse};
use crate::image::file::FileSource;
use crate::image::opener::excerpt;

const MAX_ENTRIES: u64 = 10_000;
const MAX_DIRECTORY_LEN: u64 = 4 << 20;

const END_SIGNATURE: &[u8] = b"PK\x05\x06";
const END_LEN: usize = 22;
const MAX_COMMENT_LEN: usize = u16::MAX as usize;
const ZIP64_LOCATOR_SIGNATURE: &[u8] = b"PK\x06\x07";
const ZIP64_LOCATOR_LEN: usize = 20;
const ZIP64_END_SIGNATURE: &[u8] = b"PK\x06\x06";
const ZIP64_END_LEN: usize = 56;
const ZIP64_EXTRA_ID: u16 = 1;
/// A field with this value has its real one in the Zip64 extra field.
const IN_ZIP64_EXTRA: u64 = u32::MAX as u64;
const ENTRY_SIGNATURE: &[u8] = b"PK\x01\x02";
const LOCAL_SIGNATURE: &[u8] = b"PK\x03\x04";
const LOCAL_LEN: usize = 30;
const ENCRYPTED_FLAG: u16 = 1;

/// A file or folder in the archive.
#[derive(Debug)]
pub(super) struct Entry {
    /// The path, with `/` between its parts. Bytes that are not UTF-8 are replaced.
    pub(super) name: String,
    flags: u16,
    method: u16,
    packed_len: u64,
    contents: Summary,
    header_offset: u64,
}

/// The little-endian fields of a record.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8], Cause> {
        self.0.split_off(..len).ok_or_else(bad_directory)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        self.take(N)?.try_into().map_err(|_| bad_directory())
    }

    fn u16(&mut self) -> Result<u16, Cause> {
        self.array().map(u16::from_le_bytes)
    }

    fn u32(&mut self) -> Result<u32, Cause> {
        self.array().map(u32::from_le_bytes)
    }

    fn u64(&mut self) -> Result<u64, Cause> {
        self.array().map(u64::from_le_bytes)
    }

    fn expect(&mut self, signature: &[u8]) -> Result<(), Cause> {
        (self.take(signature.len())? == signature).then_some(()).ok_or_else(bad_directory)
    }
}

fn bad_directory() -> Cause {
    Cause::damaged("its zip directory is not valid")
}

/// The end of central directory record.
struct End {
    disk: u32,
    entries: u64,
    directory_len: u64,
    directory_offset: u64,
}

impl End {
    fn find(file: &FileSource) -> Result<Self, Cause> {
        let tail_len = ZIP64_LOCATOR_LEN + END_LEN + MAX_COMMENT_LEN;
        let tail = file.peek(file.len().saturating_sub(tail_len as u64), tail_len)?;
        let Some(at) = tail.windows(END_LEN).rposition(|end| end.starts_with(END_SIGNATURE)) else {
            return Err(Cause::damaged(
                "it is a zip archive that is cut short, or one part of one",
            ));
        };
        let mut fields = Fields(&tail[at + END_SIGNATURE.len()..]);
        let (disk, _directory_disk, _entries_here) = (fields.u16()?, fields.u16()?, fields.u16()?);
        let locator = &tail[at.saturating_sub(ZIP64_LOCATOR_LEN)..at];
        if let Some(locator) = locator.strip_prefix(ZIP64_LOCATOR_SIGNATURE) {
            return Self::read_zip64(file, Fields(locator));
        }
        Ok(Self {
            disk: disk.into(),
            entries: fields.u16()?.into(),
            directory_len: fields.u32()?.into(),
            directory_offset: fields.u32()?.into(),
        })
    }

    fn read_zip64(file: &FileSource, mut locator: Fields<'_>) -> Result<Self, Cause> {
        let (_disk, offset) = (locator.u32()?, locator.u64()?);
        let record = file.peek(offset, ZIP64_END_LEN)?;
        let mut fields = Fields(&record);
        fields.expect(ZIP64_END_SIGNATURE)?;
        let (_record_len, _versions) = (fields.u64()?, fields.u32()?);
        let (disk, _directory_disk, _entries_here) = (fields.u32()?, fields.u32()?, fields.u64()?);
        Ok(Self {
            disk,
            entries: fields.u64()?,
            directory_len: fields.u64()?,
            directory_offset: fields.u64()?,
        })
    }
}

/// The archive's files, without its folders.
pub(super) fn read_directory(file: &FileSource) -> Result<Vec<Entry>, Cause> {
    let end = End::find(file)?;
    if end.disk != 0 {
        refuse!("it is one part of a split zip archive; extract the image from it first");
    }
    if end.entries > MAX_ENTRIES || end.directory_len > MAX_DIRECTORY_LEN {
        refuse!(
            "a zip archive has at most {MAX_ENTRIES} entries, in a directory of {} MiB; extract \
             the image from it first",
            MAX_DIRECTORY_LEN >> 20
        );
    }
    let directory = file.peek(end.directory_offset, end.directory_len as usize)?;
    let mut fields = Fields(&directory);
    let mut entries: Vec<Entry> =
        (0..end.entries).map(|_| Entry::read(&mut fields)).collect::<Result<_, _>>()?;
    entries.retain(|entry| !entry.name.ends_with('/'));
    Ok(entries)
}

impl Entry {
    fn read(fields: &mut Fields<'_>) -> Result<Self, Cause> {
        fields.expect(ENTRY_SIGNATURE)?;
        let (_versions, flags, method) = (fields.u32()?, fields.u16()?, fields.u16()?);
        let (_time, crc) = (fields.u32()?, fields.u32()?);
        let (mut packed_len, mut len) = (fields.u32()?.into(), fields.u32()?.into());
        let (name_len, extra_len, comment_len) = (fields.u16()?, fields.u16()?, fields.u16()?);
        let (_disk, _is_text) = (fields.u16()?, fields.u16()?);
        let (_dos_attributes, unix_mode) = (fields.u16()?, fields.u16()?);
        let mut header_offset = fields.u32()?.into();
        let name = String::from_utf8_lossy(fields.take(name_len.into())?).replace('\\', "/");
        let mut zip64 = zip64_extra(Fields(fields.take(extra_len.into())?)).unwrap_or(Fields(&[]));
        fields.take(comment_len.into())?;
        for field in [&mut len, &mut packed_len, &mut header_offset] {
            if *field == IN_ZIP64_EXTRA {
                *field = zip64.u64()?;
            }
        }
        if leads_outside(&name) {
            let name = excerpt(&name);
            refuse!("it names {name}, a path outside the archive; get the image from elsewhere");
        }
        if FileType::from_raw_mode(unix_mode.into()) == FileType::Symlink {
            let name = excerpt(&name);
            refuse!(
                "its {name} is a link, which may lead outside the archive; pack the file itself"
            );
        }
        Ok(Self { name, flags, method, packed_len, contents: Summary { len, crc }, header_offset })
    }

    /// The last part of the name.
    pub(super) fn file_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    pub(super) fn stream(&self, file: &FileSource) -> Result<Stream, Cause> {
        if self.flags & ENCRYPTED_FLAG != 0 {
            refuse!("it is encrypted; extract it first with `unzip`");
        }
        let header = file.peek(self.header_offset, LOCAL_LEN)?;
        let mut fields = Fields(&header);
        fields.expect(LOCAL_SIGNATURE)?;
        // The directory has these fields too, and has them right if the archive was streamed.
        fields.take(LOCAL_LEN - LOCAL_SIGNATURE.len() - 2 * size_of::<u16>())?;
        let (name_len, extra_len) = (u64::from(fields.u16()?), u64::from(fields.u16()?));
        let start = self.header_offset + LOCAL_LEN as u64 + name_len + extra_len;
        let end = start.checked_add(self.packed_len).filter(|end| *end <= file.len());
        let range = start..end.ok_or_else(bad_directory)?;
        Ok(Stream { codec: self.codec()?, range, expected: Some(self.contents) })
    }

    fn codec(&self) -> Result<Codec, Cause> {
        Ok(match self.method {
            0 => Codec::Stored,
            8 => Codec::Deflate,
            9 => Codec::Deflate64,
            12 => Codec::Bzip2,
            14 => Codec::ZipLzma(self.contents.len),
            93 => Codec::Zstd,
            95 => Codec::Xz,
            other => refuse!("zip method {other} is not supported; extract it first with 7-Zip"),
        })
    }
}

fn zip64_extra(mut extras: Fields<'_>) -> Option<Fields<'_>> {
    loop {
        let (id, len) = (extras.u16().ok()?, extras.u16().ok()?);
        let data = extras.take(len.into()).ok()?;
        if id == ZIP64_EXTRA_ID {
            return Some(Fields(data));
        }
    }
}

fn leads_outside(name: &str) -> bool {
    let has_drive = matches!(name.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic());
    has_drive || name.starts_with('/') || name.split('/').any(|part| part == "..")
}
