//! What the device says of itself (USB 3.2 9.6, and Bulk-Only Transport 1.0 section 4).

/// No company has this vendor's number. It is "vh" in ASCII, and the product's is "cd".
pub(super) const VENDOR: u16 = 0x7668;
pub(super) const PRODUCT: u16 = 0x6364;
pub(super) const RELEASE: u16 = 0x0100;
/// Mass storage, the SCSI transparent command set, and the bulk-only transport.
pub(super) const INTERFACE_CLASS: [u8; 3] = [0x08, 0x06, 0x50];

pub(super) const CONFIGURATION: u8 = 1;
pub(super) const INTERFACE: u8 = 0;
pub(super) const BULK_IN: u8 = 0x81;
pub(super) const BULK_OUT: u8 = 0x02;
pub(super) const BULK: u8 = 2;

mod kind {
    pub(super) const DEVICE: u8 = 1;
    pub(super) const CONFIGURATION: u8 = 2;
    pub(super) const STRING: u8 = 3;
    pub(super) const INTERFACE: u8 = 4;
    pub(super) const ENDPOINT: u8 = 5;
    pub(super) const DEVICE_QUALIFIER: u8 = 6;
    pub(super) const OTHER_SPEED_CONFIGURATION: u8 = 7;
    pub(super) const BOS: u8 = 15;
    pub(super) const DEVICE_CAPABILITY: u8 = 16;
    pub(super) const ENDPOINT_COMPANION: u8 = 48;
}

const LANGUAGES: u8 = 0;
const MANUFACTURER_STRING: u8 = 1;
const PRODUCT_STRING: u8 = 2;
const SERIAL_STRING: u8 = 3;
const US_ENGLISH: u16 = 0x0409;

const USB_2_0: u16 = 0x0200;
const USB_3_0: u16 = 0x0300;
const FULL_SPEED_PACKET_LEN: u16 = 64;
const HIGH_SPEED_CONTROL_PACKET_LEN: u8 = 64;

/// The speed at which the device connects. usbredir does not tell it that of the port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Speed {
    /// USB 2.0, for EHCI or xHCI
    High = 2,
    /// USB 3.0, for xHCI
    Super = 3,
}

impl Speed {
    pub(super) fn control_packet_len(self) -> u16 {
        if self == Self::Super { 512 } else { HIGH_SPEED_CONTROL_PACKET_LEN.into() }
    }

    pub(super) fn bulk_packet_len(self) -> u16 {
        if self == Self::Super { 1024 } else { 512 }
    }
}

pub(super) struct Descriptors {
    pub(super) speed: Speed,
    /// The manufacturer, the product and the serial number.
    strings: [String; 3],
}

impl Descriptors {
    /// The arguments are those of the first drive's INQUIRY data.
    pub(super) fn new(speed: Speed, vendor: &str, product: &str, serial: &str) -> Self {
        // A serial number has at least 12 hexadecimal digits (4.1.1).
        let serial = format!("{:0>12}", hex::encode_upper(serial));
        Self { speed, strings: [vendor.into(), product.into(), serial] }
    }

    /// Whether this `wValue` of GET_DESCRIPTOR asks for text, and not for the list of languages.
    pub(super) fn is_text(value: u16) -> bool {
        let [kind, index] = value.to_be_bytes();
        kind == kind::STRING && index != LANGUAGES
    }

    /// The descriptor that GET_DESCRIPTOR names with this `wValue`.
    pub(super) fn get(&self, value: u16) -> Option<Vec<u8>> {
        let [kind, index] = value.to_be_bytes();
        Some(match (kind, index, self.speed) {
            (kind::DEVICE, _, _) => self.device(),
            (kind::CONFIGURATION, 0, speed) => self.configuration(kind, speed.bulk_packet_len()),
            (kind::STRING, LANGUAGES, _) => descriptor(kind, &[&US_ENGLISH.to_le_bytes()]),
            (kind::STRING, _, _) => string(self.strings.get(usize::from(index) - 1)?),
            (kind::DEVICE_QUALIFIER, _, Speed::High) => descriptor(
                kind,
                &[&USB_2_0.to_le_bytes(), &[0, 0, 0, HIGH_SPEED_CONTROL_PACKET_LEN, 1, 0]],
            ),
            (kind::OTHER_SPEED_CONFIGURATION, 0, Speed::High) => {
                self.configuration(kind, FULL_SPEED_PACKET_LEN)
            }
            (kind::BOS, _, Speed::Super) => binary_object_store(),
            _ => return None,
        })
    }

    fn device(&self) -> Vec<u8> {
        const CLASS_BY_INTERFACE: [u8; 3] = [0; 3];
        const CONFIGURATIONS: u8 = 1;

        let (version, packet_len) = match self.speed {
            Speed::High => (USB_2_0, HIGH_SPEED_CONTROL_PACKET_LEN),
            Speed::Super => (USB_3_0, self.speed.control_packet_len().ilog2() as u8),
        };
        descriptor(
            kind::DEVICE,
            &[
                &version.to_le_bytes(),
                &CLASS_BY_INTERFACE,
                &[packet_len],
                [VENDOR, PRODUCT, RELEASE].map(u16::to_le_bytes).as_flattened(),
                &[MANUFACTURER_STRING, PRODUCT_STRING, SERIAL_STRING, CONFIGURATIONS],
            ],
        )
    }

    fn configuration(&self, kind: u8, packet_len: u16) -> Vec<u8> {
        const INTERFACES: u8 = 1;
        const ENDPOINTS: u8 = 2;
        const NO_STRING: u8 = 0;
        const SELF_POWERED: u8 = 0xc0;
        const MAX_BURST: u8 = 15;

        let mut parts = descriptor(
            kind::INTERFACE,
            &[&[INTERFACE, 0, ENDPOINTS], &INTERFACE_CLASS, &[NO_STRING]],
        );
        for address in [BULK_IN, BULK_OUT] {
            let fields: [&[u8]; 3] = [&[address, BULK], &packet_len.to_le_bytes(), &[0]];
            parts.extend(descriptor(kind::ENDPOINT, &fields));
            if self.speed == Speed::Super {
                parts.extend(descriptor(kind::ENDPOINT_COMPANION, &[&[MAX_BURST, 0, 0, 0]]));
            }
        }
        with_parts(kind, &[INTERFACES, CONFIGURATION, NO_STRING, SELF_POWERED, 0], &parts)
    }
}

fn binary_object_store() -> Vec<u8> {
    const CAPABILITIES: u8 = 2;
    const USB_2_EXTENSION: u8 = 2;
    const LINK_POWER_MANAGEMENT: u32 = 1 << 1;
    const SUPERSPEED: u8 = 3;
    const FULL_HIGH_AND_SUPER: u16 = 0b1110;
    const WORKS_FROM_FULL_SPEED: u8 = 1;
    const EXIT_LATENCIES: [u8; 3] = [0; 3];

    let capability = |fields: &[&[u8]]| descriptor(kind::DEVICE_CAPABILITY, fields);
    let usb_2 = capability(&[&[USB_2_EXTENSION], &LINK_POWER_MANAGEMENT.to_le_bytes()]);
    let speeds = FULL_HIGH_AND_SUPER.to_le_bytes();
    let usb_3 = capability(&[&[SUPERSPEED, 0], &speeds, &[WORKS_FROM_FULL_SPEED], &EXIT_LATENCIES]);
    with_parts(kind::BOS, &[CAPABILITIES], &[usb_2, usb_3].concat())
}

/// The longest text of a drive, in hexadecimal, fits.
fn string(text: &str) -> Vec<u8> {
    let units: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    descriptor(kind::STRING, &[&units])
}

fn descriptor(kind: u8, fields: &[&[u8]]) -> Vec<u8> {
    let mut bytes = [&[0, kind], &fields.concat()[..]].concat();
    bytes[0] = bytes.len() as u8;
    bytes
}

/// A descriptor whose first field is its length together with the descriptors that follow it.
fn with_parts(kind: u8, fields: &[u8], parts: &[u8]) -> Vec<u8> {
    let head = |total: usize| descriptor(kind, &[&(total as u16).to_le_bytes(), fields]);
    [&head(head(0).len() + parts.len()), parts].concat()
}
