//! The least that El Torito 1.0 calls a bootable disc.

pub const CATALOG: u32 = 19;
pub const BOOT_IMAGE: u32 = 20;

/// Adds a volume descriptor, a boot record and a catalog to sectors 16 to 19.
pub fn bootable(mut data: Vec<u8>) -> Vec<u8> {
    data[16 * 2048..20 * 2048].fill(0);
    let mut put = |block: usize, offset: usize, bytes: &[u8]| {
        data[block * 2048 + offset..][..bytes.len()].copy_from_slice(bytes);
    };
    put(16, 0, b"\x01CD001\x01");
    put(17, 0, b"\x00CD001\x01EL TORITO SPECIFICATION");
    put(17, 71, &[CATALOG as u8]);
    put(18, 0, b"\xffCD001\x01");
    put(19, 0, &[1]);
    put(19, 28, &[0xaa, 0x55, 0x55, 0xaa, 0x88, 0, 0, 0, 0, 0, 4, 0, BOOT_IMAGE as u8]);
    data
}
