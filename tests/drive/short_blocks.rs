//! What old workstations ask for: blocks of 512 bytes, and mode page 0.

use vhost_cdrom::drive::fault::{Depth, Effect};
use vhost_cdrom::drive::{ModelName, Reset};

use crate::burner::Burner;
use crate::cdb::*;
use crate::fixtures::pattern;
use crate::host::*;

const BLOCKS_OF_512: &str = "00 00 00 08  00*6 02 00";
const CAPACITY: &str = "25 00*9";

#[test]
fn any_run_of_blocks_is_that_part_of_the_image() {
    let (mut host, image) = (Host::with(cd()), pattern(0..300));
    for (list, len) in [(BLOCKS_OF_512, 512), ("00 00 00 08  00*6 04 00", 1024)] {
        host.select(list);
        let blocks = image.len() / len;
        let capacity = [blocks as u32 - 1, len as u32].map(u32::to_be_bytes).concat();
        assert_eq!(host.good(&hex(CAPACITY)), capacity);
        for first in (0..9).chain([blocks - 200]) {
            for count in (0..10).chain([200]) {
                let read = host.good(&read_10(first as u32, count as u16));
                assert!(read == image[first * len..][..count * len], "{len} {first} {count}");
            }
        }
        assert!(host.good(&hex("08 00 00 03 00 00")) == image[3 * len..][..256 * len]);
        host.good(&verify_12(blocks as u32 - 3, 3));
        let beyond = host.attempt(&read_10(blocks as u32 - 1, 2));
        assert_eq!(beyond, (Some((OUT_OF_RANGE, blocks as u32)), vec![]));
    }
}

#[test]
fn a_dvd_has_them_too_until_a_reset() {
    let mut host = Host::with(dvd());
    host.select(BLOCKS_OF_512);
    host.expect(CAPACITY, "00 3f ff ff  00 00 02 00");
    host.expect("28 00 00 3f ff ff 00 00 01 00", "00*512");
    host.good(&hex("2b 00 00 3f ff ff 00*4"));
    host.refuses("2b 00 00 40 00 00 00*4", OUT_OF_RANGE);
    host.drive.reset(Reset::PowerOn, host.now);
    host.settle().expect(CAPACITY, "00 0f ff ff  00 00 08 00");
}

#[test]
fn a_fault_names_a_sector_and_its_sense_names_a_block() {
    const UNRECOVERED: Code = (3, 0x11, 0);

    let mut host = Host::with(cd());
    host.select(BLOCKS_OF_512);
    host.fault(Effect::Scratch(Depth::Unreadable), |rule| rule.sectors = Some(10..=10));
    host.good(&read_10(10, 30));
    assert_eq!(host.attempt(&hex("34 00*4 27 00 00 02 00")).0, Some((UNRECOVERED, 40)));
    assert_eq!(host.attempt(&hex("34 00*3 04 af 00 00 02 00")).0, Some((OUT_OF_RANGE, 1200)));
    assert_eq!(host.attempt(&hex("2b 00*3 04 b1 00*4")).0, Some((OUT_OF_RANGE, 1201)));
    let (error, data) = host.attempt(&read_10(37, 8));
    assert_eq!(error, Some((UNRECOVERED, 40)));
    assert!(data == pattern(9..10)[512..]);
    assert_eq!(host.attempt(&read_10(42, 1)), (Some((UNRECOVERED, 42)), vec![]));
}

#[test]
fn short_blocks_are_not_written() {
    let mut disc = Burner::new("dvd+r");
    disc.select(BLOCKS_OF_512);
    disc.rejects(&write_10(0, 4), &pattern(0..4), ILLEGAL_MODE);
    assert_eq!(disc.next(), 0);
}

#[test]
fn page_0_is_the_header_and_the_block_descriptor() {
    let mut host = Host::with(cd());
    host.expect("1a 00 00 00 ff 00", "0b 00 00 08  00*6 08 00");
    host.expect("1a 08 00 00 ff 00", "03 00 00 00");
    host.select(BLOCKS_OF_512);
    host.expect("5a 00 00 00*4 00 ff 00", "00 0e 00*5 08  00*6 02 00");
    let atapi = Host::model(ModelName::Atapi, Some(cd())).good(&hex("5a 00*7 ff 00*3"));
    assert_eq!((atapi.len(), atapi[7]), (8, 0));
}
