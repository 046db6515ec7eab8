//! The config space (virtio 1.2, 5.6.4).

use vhost::vhost_user::VhostUserFrontend;
use vhost::vhost_user::message::VhostUserConfigFlags;

use crate::attached;
use crate::support::cdb::*;
use crate::support::vmm::*;

const FLAGS: VhostUserConfigFlags = VhostUserConfigFlags::WRITABLE;

fn read(vmm: &mut Vmm, offset: u32, len: u32) -> Vec<u8> {
    vmm.frontend.get_config(offset, len, FLAGS, &vec![0; len as usize]).unwrap().1
}

#[test]
fn any_part_can_be_read() {
    let (_backend, mut vmm) = attached(64);
    let expected = hex("01 00 00 00  7e 00 00 00  ff ff 00 00  80 00 00 00  10 00 00 00
         60 00 00 00  20 00 00 00  00 00  ff 00  01 00 00 00");
    assert_eq!(read(&mut vmm, 0, 36), expected);
    assert_eq!(read(&mut vmm, 30, 2), expected[30..32]);
    assert_eq!(read(&mut vmm, 32, 8), hex("01 00*7"));
}

#[test]
fn written_sizes_shape_the_requests_and_other_fields_stay() {
    let (_backend, mut vmm) = attached(64);
    vmm.frontend.set_config(16, FLAGS, &hex("ff*4  0e 00 00 00  0c 00 00 00  ff*20")).unwrap();
    assert_eq!(read(&mut vmm, 16, 14), hex("10 00 00 00  0e 00 00 00  0c 00 00 00  00 00"));

    (vmm.sense_size, vmm.cdb_size) = (14, 12);
    assert_eq!(vmm.scsi(READ_CAPACITY, 8).good(), hex("00 00 00 3f 00 00 08 00"));
    let answer = vmm.scsi(&read_10(64, 1), 2048);
    assert_eq!((answer.sense.len(), answer.sense_code()), (14, (5, 0x21, 0)));

    vmm.frontend.set_config(20, FLAGS, &hex("ff*8")).unwrap();
    let chain = vmm.chain_for(&Scsi::new(TEST_UNIT_READY, 0));
    let sent = vmm.send_chain(REQUEST, &chain);
    assert_eq!(vmm.collect(sent).0[11], FAILURE);
}
