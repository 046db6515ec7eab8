//! ECM: records of literal bytes, and of CD sectors without the fields that can be computed.

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use super::chunks::{self, Chunk, DecodeChunk, damaged};
use crate::disc::BLOCK_LEN;
use crate::disc::sector::{HEADER, RAW_LEN, Sector, SectorKind};
use crate::image::adapters::Piece;
use crate::image::cursor::FileCursor;
use crate::image::error::{Cause, refuse};
use crate::image::file::FileSource;

const SIGNATURE: &[u8] = b"ECM\0";
const ADDRESS_LEN: usize = 3;
/// Only one of the sub-header's two copies is stored.
const SUB_HEADER_LEN: usize = 4;
const FORM_2_DATA_LEN: usize = 2324;
/// A checksum of the whole decoded file follows the last record.
const CHECKSUM_LEN: u64 = 4;

/// This much is decoded at a time, and the index has at most one entry for this much.
const CHUNK_LEN: u64 = 32 << 10;
const BUFFER_LEN: usize = 32 << 10;
const MAX_LEN: u64 = 16 << 30;

/// A run of items of one kind.
struct Record {
    /// `None` if each item is one literal byte.
    sector: Option<SectorKind>,
    count: u64,
}

impl Record {
    /// `None` is the end mark.
    fn read(reader: &mut impl Read) -> io::Result<Option<Self>> {
        const KINDS: [Option<SectorKind>; 4] =
            [None, Some(SectorKind::Mode1), Some(SectorKind::Form1), Some(SectorKind::Form2)];
        const MORE: u8 = 0x80;
        const BITS_PER_BYTE: usize = 7;
        const MAX_BYTES: usize = 5;
        const END: u64 = u32::MAX as u64;

        let mut value = 0;
        for index in 0..MAX_BYTES {
            let mut byte = [0];
            reader.read_exact(&mut byte)?;
            value |= u64::from(byte[0] & !MORE) << (index * BITS_PER_BYTE);
            if byte[0] & MORE == 0 {
                let (last, kind) = (value / KINDS.len() as u64, value as usize % KINDS.len());
                return Ok((last != END).then_some(Self { sector: KINDS[kind], count: last + 1 }));
            }
        }
        Err(damaged("an ECM record's count is too long"))
    }

    /// The length of one item as it is stored, and once it is decoded.
    fn item_lens(&self) -> (u64, u64) {
        let (stored, decoded) = match self.sector {
            None => (1, 1),
            Some(SectorKind::Mode1) => (ADDRESS_LEN + BLOCK_LEN, RAW_LEN),
            Some(SectorKind::Form1) => (SUB_HEADER_LEN + BLOCK_LEN, RAW_LEN - HEADER.end),
            Some(_) => (SUB_HEADER_LEN + FORM_2_DATA_LEN, RAW_LEN - HEADER.end),
        };
        (stored as u64, decoded as u64)
    }

    /// Appends what some whole items decode to.
    fn decode(&self, stored: &[u8], decoded: &mut Vec<u8>) {
        let Some(kind) = self.sector else { return decoded.extend_from_slice(stored) };
        for item in stored.chunks_exact(self.item_lens().0 as usize) {
            match item.split_first_chunk::<ADDRESS_LEN>() {
                Some((address, data)) if kind == SectorKind::Mode1 => {
                    decoded.extend_from_slice(&Sector::from_fields(kind, *address, data).bytes);
                }
                _ => {
                    let body = [&item[..SUB_HEADER_LEN], item].concat();
                    let sector = Sector::from_fields(kind, [0; ADDRESS_LEN], &body);
                    decoded.extend_from_slice(&sector.bytes[HEADER.end..]);
                }
            }
        }
    }
}

/// Where a record begins in the ECM file, and in the decoded file.
#[derive(Clone, Copy)]
struct IndexEntry {
    stored: u64,
    decoded: u64,
}

struct Ecm {
    file: Arc<FileSource>,
    index: Vec<IndexEntry>,
    len: u64,
}

pub(super) fn recognise(file: &FileSource) -> io::Result<bool> {
    Ok(file.peek(0, SIGNATURE.len())? == SIGNATURE)
}

/// The format has no index and does not state its length, so this visits every record.
pub(super) fn open(file: &Arc<FileSource>) -> Result<Piece, Cause> {
    let cut_short = || Cause::damaged("its ECM records are cut short");
    let mut reader = reader_at(file, SIGNATURE.len() as u64)?;
    let (mut index, mut len) = (Vec::<IndexEntry>::new(), 0);
    loop {
        if index.last().is_none_or(|last| len - last.decoded >= CHUNK_LEN) {
            index.push(IndexEntry { stored: reader.stream_position()?, decoded: len });
        }
        let record = match Record::read(&mut reader) {
            Ok(Some(record)) => record,
            Ok(None) => break,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(cut_short()),
            Err(error) => return Err(error.into()),
        };
        let (stored_len, decoded_len) = record.item_lens();
        reader.seek_relative((record.count * stored_len) as i64)?;
        len += record.count * decoded_len;
        if len > MAX_LEN {
            refuse!("it is an ECM of over {} GiB; unpack it first with `unecm`", MAX_LEN >> 30);
        }
    }
    if reader.stream_position()? + CHECKSUM_LEN > file.len() {
        return Err(cut_short());
    }
    Ok(chunks::decoded(Ecm { file: Arc::clone(file), index, len }, len))
}

fn reader_at(file: &Arc<FileSource>, offset: u64) -> io::Result<BufReader<FileCursor>> {
    let mut reader = BufReader::with_capacity(BUFFER_LEN, FileCursor::new(file));
    reader.seek(SeekFrom::Start(offset))?;
    Ok(reader)
}

impl DecodeChunk for Ecm {
    /// The chunk begins with the item that holds `offset`.
    fn decode(&mut self, offset: u64) -> io::Result<Chunk> {
        let entry = self.index[self.index.partition_point(|entry| entry.decoded <= offset) - 1];
        let mut reader = reader_at(&self.file, entry.stored)?;
        let end = self.len.min(offset + CHUNK_LEN);
        let (mut position, mut bytes, mut stored) = (entry.decoded, Vec::new(), Vec::new());
        while position < end {
            let record = Record::read(&mut reader)?.ok_or_else(|| damaged("it has changed"))?;
            let (stored_len, decoded_len) = record.item_lens();
            let skipped = record.count.min(offset.saturating_sub(position) / decoded_len);
            let reached = record.count.min((end - position).div_ceil(decoded_len));
            reader.seek_relative((skipped * stored_len) as i64)?;
            stored.resize(((reached - skipped) * stored_len) as usize, 0);
            reader.read_exact(&mut stored)?;
            record.decode(&stored, &mut bytes);
            position += reached * decoded_len;
        }
        Ok(Chunk { start: position - bytes.len() as u64, bytes })
    }
}
