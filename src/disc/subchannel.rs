//! The sub-channels P to W (MMC-2 4.2.7).

use std::io;
use std::sync::Arc;

use crc::{CRC_16_GSM, Crc};
use serde::{Deserialize, Serialize};

use super::address::bcd;
use super::sector::RAW_LEN;
use super::{ByteSource, Catalog, Disc, Isrc, Lba, Msf, Track, Wait};

/// One byte for each of a sector's 96 frames: P in bit 7, Q in bit 6, and R to W below.
pub(crate) const SUBCHANNEL_LEN: usize = 96;
/// A whole sector, and then its sub-channel.
pub(crate) const WITH_SUBCHANNEL_LEN: usize = RAW_LEN + SUBCHANNEL_LEN;
/// The bytes of one channel.
const CHANNEL_LEN: usize = SUBCHANNEL_LEN / 8;
/// Q, three zeros, and a byte with P in its top bit.
pub(crate) const FORMATTED_Q_LEN: usize = 16;
const P_BIT: u8 = 0x80;
const Q_BIT: u8 = 0x40;
const R_TO_W: u8 = 0x3f;

pub(crate) const ADR_POSITION: u8 = 1;
pub(crate) const ADR_CATALOG: u8 = 2;
pub(crate) const ADR_ISRC: u8 = 3;
pub(crate) const ADR_POINTER: u8 = 5;

/// The entries of a lead-in that are no track (MMC-2 table 146).
pub(crate) mod points {
    pub(crate) const FIRST_TRACK: u8 = 0xa0;
    pub(crate) const LAST_TRACK: u8 = 0xa1;
    pub(crate) const LEAD_OUT: u8 = 0xa2;
    pub(crate) const NEXT_SESSION: u8 = 0xb0;
    pub(crate) const FIRST_LEAD_IN: u8 = 0xc0;
}

/// The catalogue number and the ISRC each take the Q of one sector in a hundred, at these phases.
const CODE_PERIOD: i32 = 100;
const CATALOG_PHASE: i32 = 43;
const ISRC_PHASE: i32 = 93;

/// x^16 + x^12 + x^5 + 1, inverted. CD-TEXT uses the same CRC.
pub(super) const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_GSM);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SubchannelFormat {
    /// The channels are interleaved, as on the disc.
    Raw,
    /// All of P, then all of Q, and so on.
    Planar,
    /// R to W only, as four packs that have yet to be interleaved.
    Packs,
}

impl SubchannelFormat {
    /// The format of one sector's 96 bytes. They are planar if that gives Q a valid CRC.
    pub(crate) fn detect(bytes: &[u8]) -> Self {
        let (q, crc) = bytes[CHANNEL_LEN..][..CHANNEL_LEN].split_at(CHANNEL_LEN - size_of::<u16>());
        if CRC.checksum(q).to_be_bytes() == crc { Self::Planar } else { Self::Raw }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct StoredSubchannel {
    pub(crate) source: Arc<dyn ByteSource>,
    pub(crate) offset: u64,
    pub(crate) stride: usize,
    pub(crate) format: SubchannelFormat,
}

impl StoredSubchannel {
    pub(super) fn offset_of(&self, sector: u32) -> u64 {
        self.offset.saturating_add(u64::from(sector) * self.stride as u64)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Subchannel(pub(crate) [u8; SUBCHANNEL_LEN]);

impl Subchannel {
    pub(super) const EMPTY: Self = Self([0; SUBCHANNEL_LEN]);

    /// An initiator may leave the CRC zero, for the drive to make.
    pub(super) fn from_formatted_q(bytes: &[u8]) -> Self {
        let q = std::array::from_fn(|index| bytes[index]);
        let q = if q.ends_with(&[0, 0]) { with_crc(q) } else { q };
        Self::EMPTY.with_p_and_q(bytes[FORMATTED_Q_LEN - 1] & P_BIT != 0, &q)
    }

    fn with_p_and_q(self, is_pause: bool, q: &[u8]) -> Self {
        let p = if is_pause { P_BIT } else { 0 };
        Self(std::array::from_fn(|frame| (self.0[frame] & R_TO_W) | p | (bit(q, frame) * Q_BIT)))
    }

    pub(super) fn control(&self) -> u8 {
        self.q()[0] >> 4
    }

    pub(super) fn adr(&self) -> u8 {
        self.q()[0] & 0x0f
    }

    pub(crate) fn is_pause(&self) -> bool {
        self.0[0] & P_BIT != 0
    }

    pub(crate) fn q(&self) -> [u8; CHANNEL_LEN] {
        let bits = |byte: usize| self.0[8 * byte..][..8].iter();
        std::array::from_fn(|byte| {
            bits(byte).fold(0, |q, frame| q << 1 | u8::from(frame & Q_BIT != 0))
        })
    }

    pub(crate) fn r_to_w(&self) -> [u8; SUBCHANNEL_LEN] {
        self.0.map(|frame| frame & R_TO_W)
    }
}

impl Disc {
    /// Reads the stored sub-channel. P and Q are generated if the image has no Q.
    pub(crate) fn read_subchannel(&self, lba: Lba, wait: Wait) -> io::Result<Subchannel> {
        let mut subchannel = Subchannel(match self.stored_subchannel(lba, wait)? {
            (_, Some(SubchannelFormat::Packs)) => self.interleaved_packs(lba, wait)?,
            (bytes, Some(SubchannelFormat::Planar)) => interleave_planes(&bytes),
            (bytes, _) => bytes,
        });
        if subchannel.q() == [0; CHANNEL_LEN] {
            let (track, _) = self.locate(lba)?;
            subchannel = subchannel.with_p_and_q(lba < track.start, &self.generate_q(track, lba));
        }
        Ok(subchannel)
    }

    fn stored_subchannel(
        &self,
        lba: Lba,
        wait: Wait,
    ) -> io::Result<([u8; SUBCHANNEL_LEN], Option<SubchannelFormat>)> {
        let mut bytes = [0; SUBCHANNEL_LEN];
        let Ok((_, extent)) = self.locate(lba) else { return Ok((bytes, None)) };
        let stored = extent.run.stored.as_ref().and_then(|stored| stored.subchannel.as_ref());
        let Some(stored) = stored else { return Ok((bytes, None)) };
        stored.source.read_exact(
            stored.offset_of(lba.sectors_after(extent.start)),
            &mut bytes,
            wait,
        )?;
        Ok((bytes, Some(stored.format)))
    }

    /// On the disc three pairs of each pack's symbols change places, and each symbol is then
    /// delayed by up to seven packs (IEC 60908).
    fn interleaved_packs(&self, lba: Lba, wait: Wait) -> io::Result<[u8; SUBCHANNEL_LEN]> {
        const PACK_LEN: usize = 24;
        const SECTORS_BACK: u32 = 2;

        let mut packs = Vec::new();
        for back in (0..=SECTORS_BACK).rev() {
            packs.extend(self.stored_subchannel(lba - back, wait)?.0);
        }
        Ok(std::array::from_fn(|frame| {
            let place = frame % PACK_LEN;
            let symbol = match place {
                1 => 18,
                18 => 1,
                2 => 5,
                5 => 2,
                3 => 23,
                23 => 3,
                other => other,
            };
            let pack_start = SECTORS_BACK as usize * SUBCHANNEL_LEN + frame - place;
            packs[pack_start - place % 8 * PACK_LEN + symbol] & R_TO_W
        }))
    }

    fn generate_q(&self, track: &Track, lba: Lba) -> [u8; CHANNEL_LEN] {
        let absolute = Msf::from(lba).to_bcd();
        // The first sector of an index always carries its position, and never a code.
        let is_free = lba > track.pregap_start() && track.index_at(lba - 1) == track.index_at(lba);
        let (adr, data) = match (lba.0.rem_euclid(CODE_PERIOD), self.catalog(), track.isrc) {
            (CATALOG_PHASE, Some(code), _) if is_free => (ADR_CATALOG, catalog_bits(code)),
            (ISRC_PHASE, _, Some(code)) if is_free => (ADR_ISRC, isrc_bits(code)),
            _ => {
                let [m, s, f] = Msf::lasting(lba.sectors_after(track.start)).to_bcd();
                let (number, index) = (bcd(track.number.0), bcd(track.index_at(lba)));
                (ADR_POSITION, [number, index, m, s, f, 0, absolute[0], absolute[1]])
            }
        };
        let mut q = [0; CHANNEL_LEN];
        q[0] = track.control() << 4 | adr;
        q[1..9].copy_from_slice(&data);
        q[9] = absolute[2];
        with_crc(q)
    }
}

fn with_crc(mut q: [u8; CHANNEL_LEN]) -> [u8; CHANNEL_LEN] {
    let crc = CRC.checksum(&q[..10]);
    q[10..].copy_from_slice(&crc.to_be_bytes());
    q
}

pub(super) fn catalog_in(q: &[u8]) -> Option<Catalog> {
    Catalog::parse(&digits_in(q, 0, 4, 13))
}

pub(super) fn isrc_in(q: &[u8]) -> Option<Isrc> {
    Isrc::parse(&(digits_in(q, 0, 6, Isrc::LETTERS) + &digits_in(q, 32, 4, 7)))
}

/// The reverse of `append_digits`, from bit `first` of a Q's data.
fn digits_in(q: &[u8], first: usize, width: usize, count: usize) -> String {
    let value =
        |from: usize| (from..from + width).fold(0, |value, at| value << 1 | bit(&q[1..], at));
    (0..count).map(|index| char::from(b'0' + value(first + index * width))).collect()
}

/// Thirteen digits, and twelve zero bits.
fn catalog_bits(code: Catalog) -> [u8; 8] {
    (append_digits(0, &code.0, 4) << 12).to_be_bytes()
}

/// Five characters of six bits, two zero bits, seven digits, and four zero bits.
fn isrc_bits(code: Isrc) -> [u8; 8] {
    let (letters, digits) = code.0.split_at(Isrc::LETTERS);
    (append_digits(append_digits(0, letters, 6) << 2, digits, 4) << 4).to_be_bytes()
}

fn append_digits(bits: u64, characters: &[u8], width: u32) -> u64 {
    characters.iter().fold(bits, |bits, character| bits << width | u64::from(character - b'0'))
}

fn bit(channel: &[u8], frame: usize) -> u8 {
    (channel[frame / 8] >> (7 - frame % 8)) & 1
}

fn interleave_planes(planes: &[u8; SUBCHANNEL_LEN]) -> [u8; SUBCHANNEL_LEN] {
    let channels = || planes.chunks_exact(CHANNEL_LEN);
    std::array::from_fn(|frame| channels().fold(0, |byte, channel| byte << 1 | bit(channel, frame)))
}
