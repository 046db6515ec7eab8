//! The device's state, and the requests on its control endpoint (USB 3.2 9.4, and Bulk-Only
//! Transport 1.0 section 3).

use super::buffers::Data;
use super::bulk_only::{BulkOnly, Endpoint, Handshake, Reply};
use super::descriptors::{BULK_IN, BULK_OUT, CONFIGURATION, Descriptors, INTERFACE, Speed};
use super::packets::{ControlHeader, Status};
use crate::bus::TargetId;
use crate::drive::{DriveConfig, HostStage};
use crate::target::{Function, UntaggedTarget};

// `bmRequestType`
const TO_DEVICE: u8 = 0x00;
const TO_INTERFACE: u8 = 0x01;
const TO_ENDPOINT: u8 = 0x02;
const FROM_DEVICE: u8 = 0x80;
const FROM_INTERFACE: u8 = 0x81;
const FROM_ENDPOINT: u8 = 0x82;
const TO_CLASS: u8 = 0x21;
const FROM_CLASS: u8 = 0xa1;

// `bRequest`
const GET_STATUS: u8 = 0;
const CLEAR_FEATURE: u8 = 1;
const SET_FEATURE: u8 = 3;
const GET_DESCRIPTOR: u8 = 6;
const SET_SEL: u8 = 48;
const SET_ISOCH_DELAY: u8 = 49;
const GET_MAX_LUN: u8 = 0xfe;
const BULK_ONLY_RESET: u8 = 0xff;

// Features
const ENDPOINT_HALT: u16 = 0;
const FUNCTION_SUSPEND: u16 = 0;
const U1_ENABLE: u16 = 48;
const U2_ENABLE: u16 = 49;

const SELF_POWERED: u16 = 1;
const CONTROL_ENDPOINTS: [u16; 2] = [0x00, 0x80];

pub(super) struct Device {
    pub(super) target: UntaggedTarget<Data>,
    descriptors: Descriptors,
    bulk_only: BulkOnly,
    is_configured: bool,
    /// The bits of the device's status that say which low-power states its link may enter.
    link_states: u16,
    /// The host has read one of the device's names since the last reset.
    has_read_text: bool,
    has_been_reset: bool,
}

impl Device {
    pub(super) fn new(target: UntaggedTarget<Data>, speed: Speed) -> Self {
        let first = target.bus().targets().next();
        let config = first.map(|first| target.bus().peek(first, |drive| drive.config().clone()));
        let DriveConfig { vendor, product, serial, .. } = &config.unwrap_or_default();
        Self {
            target,
            descriptors: Descriptors::new(speed, vendor, product, serial),
            bulk_only: BulkOnly::new(),
            is_configured: false,
            link_states: 0,
            has_read_text: false,
            has_been_reset: false,
        }
    }

    pub(super) fn speed(&self) -> Speed {
        self.descriptors.speed
    }

    /// A reset of the port. Hosts send several while they start, so the drives are left as they are.
    pub(super) fn reset(&mut self) {
        self.target.trace(None, "PORT RESET", "");
        self.reset_interface();
        (self.is_configured, self.link_states, self.has_read_text) = (false, 0, false);
    }

    fn reset_interface(&mut self) {
        self.reset_bulk_only();
        self.bulk_only.set_halt(Endpoint::In, false);
        self.bulk_only.set_halt(Endpoint::Out, false);
    }

    fn reset_bulk_only(&mut self) {
        self.bulk_only.reset(&mut self.target);
        self.has_been_reset = true;
    }

    /// Whether the bulk endpoints have been reset since the last call.
    pub(super) fn take_has_been_reset(&mut self) -> bool {
        std::mem::take(&mut self.has_been_reset)
    }

    pub(super) fn configuration(&self) -> u8 {
        if self.is_configured { CONFIGURATION } else { 0 }
    }

    pub(super) fn set_configuration(&mut self, configuration: u8) -> Status {
        if ![0, CONFIGURATION].contains(&configuration) {
            return Status::Stall;
        }
        self.reset_interface();
        self.is_configured = configuration == CONFIGURATION;
        Status::Success
    }

    pub(super) fn has_interface(&self, interface: u16) -> bool {
        self.is_configured && interface == u16::from(INTERFACE)
    }

    pub(super) fn set_interface(&mut self, interface: u8, alternate_setting: u8) -> Status {
        if !self.has_interface(interface.into()) || alternate_setting != 0 {
            return Status::Stall;
        }
        self.reset_interface();
        Status::Success
    }

    /// Answers a control transfer with its data, which may be too long. `None` is a stall.
    pub(super) fn control(&mut self, setup: &ControlHeader) -> Option<Vec<u8>> {
        let (value, index, len) = (setup.value.get(), setup.index.get(), setup.len.get());
        let (is_super, is_set) = (self.speed() == Speed::Super, setup.request == SET_FEATURE);
        let status = |bits: u16| Some(bits.to_le_bytes().into());
        match (setup.request_type, setup.request, value) {
            (FROM_DEVICE, GET_DESCRIPTOR, _) => {
                self.has_read_text |= Descriptors::is_text(value);
                return self.descriptors.get(value);
            }
            (FROM_DEVICE, GET_STATUS, 0) => return status(SELF_POWERED | self.link_states),
            (FROM_INTERFACE, GET_STATUS, 0) if self.has_interface(index) => return status(0),
            (FROM_ENDPOINT, GET_STATUS, 0) if CONTROL_ENDPOINTS.contains(&index) => {
                return status(0);
            }
            (FROM_ENDPOINT, GET_STATUS, 0) => {
                return status(self.bulk_only.is_halted(self.endpoint(index)?).into());
            }
            (FROM_CLASS, GET_MAX_LUN, 0) if self.has_interface(index) && len == 1 => {
                self.note_new_driver();
                return Some(vec![self.target.bus().targets().last().map_or(0, TargetId::number)]);
            }
            (TO_CLASS, BULK_ONLY_RESET, 0) if self.has_interface(index) && len == 0 => {
                self.reset_drives()
            }
            (TO_ENDPOINT, CLEAR_FEATURE, ENDPOINT_HALT) if CONTROL_ENDPOINTS.contains(&index) => {}
            (TO_ENDPOINT, SET_FEATURE | CLEAR_FEATURE, ENDPOINT_HALT) => {
                self.bulk_only.set_halt(self.endpoint(index)?, is_set)
            }
            (TO_DEVICE, SET_FEATURE | CLEAR_FEATURE, U1_ENABLE | U2_ENABLE) if is_super => {
                const U1_IN_STATUS: u16 = 1 << 2;
                let bit = U1_IN_STATUS << (value - U1_ENABLE);
                self.link_states = self.link_states & !bit | if is_set { bit } else { 0 };
            }
            // The device uses no power, and never wakes its host.
            (TO_INTERFACE, SET_FEATURE | CLEAR_FEATURE, FUNCTION_SUSPEND) if is_super => {}
            // These give the latencies of the link, which a device needs only for isochronous data.
            (TO_DEVICE, SET_SEL | SET_ISOCH_DELAY, _) if is_super => {}
            _ => return None,
        }
        Some(Vec::new())
    }

    fn endpoint(&self, address: u16) -> Option<Endpoint> {
        match u8::try_from(address).ok().filter(|_| self.is_configured)? {
            BULK_IN => Some(Endpoint::In),
            BULK_OUT => Some(Endpoint::Out),
            _ => None,
        }
    }

    /// A driver asks for the number of LUNs when it starts, and not when it recovers from an error.
    /// Operating systems have read the device's names by then. SeaBIOS and edk2 have not.
    fn note_new_driver(&mut self) {
        self.target.driver_started((!self.has_read_text).then_some(HostStage::Firmware));
    }

    /// The bulk-only reset is the device reset of MMC-2 4.1.3.3, which loses no disc, lock or track.
    fn reset_drives(&mut self) {
        self.target.trace(None, "BULK-ONLY RESET", "");
        self.reset_bulk_only();
        for drive in self.target.bus().targets().collect::<Vec<TargetId>>() {
            self.target.manage(drive.number(), Function::AbortTaskSet);
        }
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> Handshake<()> {
        match self.is_configured {
            true => self.bulk_only.write(bytes, &mut self.target),
            false => Handshake::Failed(Status::Stall),
        }
    }

    pub(super) fn read(&mut self, len: usize) -> Handshake<Reply<'_>> {
        match self.is_configured {
            true => self.bulk_only.read(len, &mut self.target),
            false => Handshake::Failed(Status::Stall),
        }
    }

    pub(super) fn advance(&mut self) {
        self.bulk_only.advance(&mut self.target);
    }
}
