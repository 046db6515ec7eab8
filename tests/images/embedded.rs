//! The discs that a program which embeds the library makes without an image file.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use vhost_cdrom::disc::{CdBuilder, Disc, DiscError, MediumKind, Storage};
use vhost_cdrom::image::{self, OpenOptions};

use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::*;

const READ_ERROR: Code = (3, 0x11, 0);

/// Gives at most 1000 bytes for each call, and fails from `fails_from` on.
struct ShortReads {
    bytes: Vec<u8>,
    fails_from: AtomicU64,
}

impl ShortReads {
    fn new(bytes: Vec<u8>) -> Arc<Self> {
        Arc::new(Self { bytes, fails_from: u64::MAX.into() })
    }
}

impl Storage for ShortReads {
    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        assert!(offset + buffer.len() as u64 <= self.size());
        if offset >= self.fails_from.load(Ordering::Relaxed) {
            return Err(io::ErrorKind::TimedOut.into());
        }
        let len = buffer.len().min(1000);
        buffer[..len].copy_from_slice(&self.bytes[offset as usize..][..len]);
        Ok(len)
    }
}

#[test]
fn a_disc_over_storage_has_its_bytes_and_a_padded_last_sector() {
    let mut bytes = pattern(0..40);
    bytes.truncate(bytes.len() - 100);
    let mut host = Host::with(Disc::from_storage(ShortReads::new(bytes.clone())).unwrap());
    bytes.resize(40 * 2048, 0);
    assert!(host.good(&read_10(0, 40)) == bytes);
    assert!(host.raw(7..8)[16..][..2048] == pattern(7..8));
    assert!(matches!(Disc::from_storage(ShortReads::new(Vec::new())), Err(DiscError::Empty)));
}

#[test]
fn a_failure_of_the_storage_is_a_medium_error_until_it_recovers() {
    let storage = ShortReads::new(pattern(0..40));
    let mut host = Host::with(Disc::from_storage(Arc::clone(&storage)).unwrap());
    storage.fails_from.store(30 * 2048, Ordering::Relaxed);
    assert_eq!(host.attempt(&read_10(28, 4)).0, Some((READ_ERROR, 30)));
    storage.fails_from.store(u64::MAX, Ordering::Relaxed);
    assert!(host.good(&read_10(28, 4)) == pattern(28..32));
}

#[test]
fn storage_that_claims_more_bytes_than_it_was_asked_for_is_a_medium_error() {
    struct Overcounting;

    impl Storage for Overcounting {
        fn size(&self) -> u64 {
            20 * 2048
        }

        fn read_at(&self, buffer: &mut [u8], _: u64) -> io::Result<usize> {
            Ok(buffer.len() + 1)
        }
    }
    let mut host = Host::with(Disc::from_storage(Overcounting).unwrap());
    assert_eq!(host.error(&read_10(0, 1)), READ_ERROR);
}

#[test]
fn a_built_cd_has_its_tracks_and_a_pregap_where_the_mode_changes() {
    let disc = CdBuilder::new()
        .data_track(pattern(0..20))
        .audio_track(vec![1; 10 * 2352])
        .audio_track(vec![2; 2352 + 4])
        .data_track(pattern(5..8));
    let mut host = Host::with(disc.build().unwrap());
    assert_eq!(host.toc(), [(1, 4, 0), (2, 0, 170), (3, 0, 180), (4, 4, 332), (0xaa, 4, 335)]);
    assert!(host.good(&read_10(0, 20)) == pattern(0..20));
    assert!(host.raw(169..171) == [[0; 2352], [1; 2352]].concat());
    assert!(host.raw(181..182) == [&[2; 4][..], &[0; 2348]].concat());
    assert!(host.good(&read_10(332, 3)) == pattern(5..8));
}

#[test]
fn a_built_cd_keeps_to_the_limits_of_a_cd() {
    let tracks = |count| (0..count).fold(CdBuilder::new(), |cd, _| cd.audio_track(vec![0; 4]));
    assert!(matches!(tracks(0).build(), Err(DiscError::Empty)));
    assert_eq!(tracks(99).build().unwrap().sectors(), 99);
    assert!(matches!(tracks(100).build(), Err(DiscError::TooManyTracks)));
    assert!(matches!(tracks(1).data_track(Vec::new()).build(), Err(DiscError::EmptyTrack(2))));

    // These zeros are never touched, so they take no memory.
    let data = |sectors: usize| CdBuilder::new().data_track(vec![0; sectors * 2048]).build();
    assert_eq!(data(449_849).unwrap().kind(), MediumKind::CdRom);
    assert!(matches!(data(449_850), Err(DiscError::TooLongForCd)));
}

/// Writes 32 sectors at address 0, and flushes them.
fn burn(disc: &Disc) -> Host {
    let mut host = Host::with(disc.clone());
    if disc.kind() == MediumKind::DvdPlusRw {
        host.good(&hex("04 00*5"));
    }
    if disc.kind() == MediumKind::DvdR {
        let mut page = host.page(5);
        page[2] = 0;
        assert_eq!(host.send(&hex("15 10 00 00 38 00"), &[&[0; 4], &page[..]].concat()), None);
    }
    assert_eq!(host.send(&write_10(0, 32), &pattern(0..32)), None, "{:?}", disc.kind());
    host.good(SYNCHRONIZE_CACHE);
    host
}

#[test]
fn each_blank_medium_in_memory_keeps_what_is_written_for_the_next_drive() {
    use MediumKind::*;

    for medium in [CdR, CdRw, DvdR, DvdPlusR, DvdPlusRw, DvdRam] {
        let disc = Disc::blank(medium).unwrap();
        assert!(burn(&disc).good(&read_10(0, 32)) == pattern(0..32), "{medium:?}");
        assert!(Host::with(disc).good(&read_10(3, 20)) == pattern(3..23), "{medium:?}");
    }
    assert!(matches!(Disc::blank(DvdRom), Err(DiscError::NotRecordable)));
}

#[test]
fn formatting_a_disc_in_memory_erases_its_sectors() {
    let mut host = burn(&Disc::blank(MediumKind::DvdPlusRw).unwrap());
    host.good(&hex("04 00*5"));
    assert!(host.good(&read_10(0, 32)) == [0; 32 * 2048]);
}

#[test]
fn a_created_disc_file_keeps_what_is_written_and_is_never_replaced() {
    let scratch = Scratch::new();
    let create = |name, medium| OpenOptions::new().create_blank(scratch.path(name), medium);
    let disc = create("disc", MediumKind::DvdPlusR).unwrap().disc;
    assert_eq!(disc.name(), scratch.path("disc").to_str().unwrap());
    drop((burn(&disc), disc));

    assert!(create("disc", MediumKind::CdR).unwrap_err().to_string().contains("it exists"));
    let mut host = Host::with(image::open(scratch.path("disc")).unwrap().disc);
    assert!(host.good(&read_10(0, 32)) == pattern(0..32));

    assert!(create("pressed", MediumKind::CdRom).is_err());
    assert!(!scratch.path("pressed").exists());
}
