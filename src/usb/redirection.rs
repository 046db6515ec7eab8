//! One usbredir connection. We are the side that has the device, and QEMU has the host controller.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;

use anyhow::{Context, Result, ensure};
use zerocopy::FromZeros;

use super::buffers::Data;
use super::bulk_only::{Handshake, Reply};
use super::descriptors::{self, BULK, BULK_IN, BULK_OUT, Speed};
use super::device::Device;
use super::packets::{
    self, BulkHeader, ControlHeader, DeviceConnect, EndpointInfo, Hello, IdLen, InterfaceInfo,
    MAX_DATA_LEN, Packet, ROWS, Status, kind,
};
use crate::channel::{Output, Protocol};
use crate::target::UntaggedTarget;

/// The direction in an endpoint's address, and in a request's type.
const IN: u8 = 0x80;
/// More transfers than this, or more data than one packet holds, cannot wait on one endpoint.
const MAX_WAITING: usize = 256;
/// Room for the headers of the longest packet.
const MAX_HEADERS_LEN: usize = 64;

pub(crate) struct Redirection {
    device: Device,
    has_hello: bool,
    /// The IN transfers that the device has no data for yet: the id and length of each.
    reads: VecDeque<(u64, usize)>,
    /// The OUT transfers that the device is not ready for.
    writes: VecDeque<(u64, Vec<u8>)>,
}

impl Redirection {
    pub(crate) fn new(target: UntaggedTarget<Data>, speed: Speed) -> Self {
        let device = Device::new(target, speed);
        Self { device, has_hello: false, reads: VecDeque::new(), writes: VecDeque::new() }
    }

    fn id_len(&self) -> IdLen {
        if self.has_hello { IdLen::Long } else { IdLen::Short }
    }

    fn plug_in(&self, output: &mut Output) {
        const CONTROL: u8 = 0;
        const UNUSED: u8 = 255;

        packets::send(output, kind::HELLO, 0, &Hello::ours());
        let mut interfaces = InterfaceInfo { count: 1.into(), ..FromZeros::new_zeroed() };
        for (column, value) in interfaces.class.iter_mut().zip(descriptors::INTERFACE_CLASS) {
            column[0] = value;
        }
        packets::send(output, kind::INTERFACE_INFO, 0, &interfaces);

        let speed = self.device.speed();
        let (control, bulk) =
            ((CONTROL, speed.control_packet_len()), (BULK, speed.bulk_packet_len()));
        let mut endpoints =
            EndpointInfo { transfer_type: [UNUSED; ROWS], ..FromZeros::new_zeroed() };
        for (address, (transfer_type, len)) in
            [(0, control), (IN, control), (BULK_IN, bulk), (BULK_OUT, bulk)]
        {
            let row = usize::from(address & !IN) + if address & IN == 0 { 0 } else { ROWS / 2 };
            (endpoints.transfer_type[row], endpoints.max_packet_size[row]) =
                (transfer_type, len.into());
        }
        packets::send(output, kind::ENDPOINT_INFO, 0, &endpoints);

        let device = DeviceConnect {
            speed: speed as u8,
            class: [0; 3],
            vendor: descriptors::VENDOR.into(),
            product: descriptors::PRODUCT.into(),
            release: descriptors::RELEASE.into(),
        };
        packets::send(output, kind::DEVICE_CONNECT, 0, &device);
    }

    fn control(&mut self, id: u64, mut header: ControlHeader, output: &mut Output) {
        let (status, mut data) = match self.device.control(&header) {
            Some(data) => (Status::Success, data),
            None => (Status::Stall, Vec::new()),
        };
        data.truncate(header.len.get().into());
        header.status = status as u8;
        // The answer to an OUT transfer has the length that the device has taken.
        if header.request_type & IN != 0 || status == Status::Stall {
            header.len.set(data.len() as u16);
        }
        packets::begin(output, kind::CONTROL, id, &header, data.len());
        output.push(&data);
    }

    fn bulk(&mut self, id: u64, header: &BulkHeader, data: &[u8], output: &mut Output) {
        let waiting_len = || self.writes.iter().map(|(_, data)| data.len()).sum::<usize>();
        let refusal = match header.endpoint {
            BULK_IN if header.len() > MAX_DATA_LEN => Status::Invalid,
            BULK_IN if self.reads.len() < MAX_WAITING => {
                return self.reads.push_back((id, header.len()));
            }
            BULK_OUT if header.len() != data.len() => Status::Invalid,
            BULK_OUT
                if self.writes.len() < MAX_WAITING
                    && waiting_len() + data.len() <= MAX_DATA_LEN =>
            {
                return self.writes.push_back((id, data.into()));
            }
            BULK_IN | BULK_OUT => Status::IoError,
            _ => Status::Invalid,
        };
        end_transfer(output, id, header.endpoint, Err(refusal));
    }

    /// A transfer that has been answered already needs nothing: QEMU drops that answer.
    fn cancel(&mut self, is_chosen: impl Fn(u64) -> bool, output: &mut Output) {
        let reads = self.reads.iter().map(|&(id, _)| (id, BULK_IN));
        let writes = self.writes.iter().map(|&(id, _)| (id, BULK_OUT));
        for (id, endpoint) in reads.chain(writes).filter(|&(id, _)| is_chosen(id)) {
            end_transfer(output, id, endpoint, Err(Status::Cancelled));
        }
        self.reads.retain(|&(id, _)| !is_chosen(id));
        self.writes.retain(|&(id, _)| !is_chosen(id));
    }

    /// Returns whether the device has taken or refused the oldest OUT transfer.
    fn try_write(&mut self, output: &mut Output) -> bool {
        let Some((id, data)) = self.writes.front() else { return false };
        match self.device.write(data) {
            Handshake::Nak => return false,
            Handshake::Failed(status) => end_transfer(output, *id, BULK_OUT, Err(status)),
            Handshake::Ack(()) => end_transfer(output, *id, BULK_OUT, Ok(data.len())),
        }
        self.writes.pop_front();
        true
    }

    /// Returns whether the device has answered the oldest IN transfer.
    fn try_read(&mut self, output: &mut Output) -> bool {
        let Some(&(id, len)) = self.reads.front() else { return false };
        match self.device.read(len) {
            Handshake::Nak => return false,
            Handshake::Failed(status) => end_transfer(output, id, BULK_IN, Err(status)),
            Handshake::Ack(Reply { data, zeros }) => {
                let header = BulkHeader::new(BULK_IN, Status::Success, data.len() + zeros);
                packets::begin(output, kind::BULK, id, &header, header.len());
                output.push(data);
                output.push_zeros(zeros);
            }
        }
        self.reads.pop_front();
        true
    }
}

/// Answers a transfer with no data: with the length that the device has taken, or with a failure.
fn end_transfer(output: &mut Output, id: u64, endpoint: u8, result: Result<usize, Status>) {
    let status = result.err().unwrap_or(Status::Success);
    packets::send(output, kind::BULK, id, &BulkHeader::new(endpoint, status, result.unwrap_or(0)));
}

impl Protocol for Redirection {
    type Buffers = Data;

    fn message_len(&self, input: &[u8]) -> Result<Option<usize>> {
        let Some((kind, len)) = Packet::peek(input, self.id_len()) else { return Ok(None) };
        ensure!(
            self.has_hello || kind == kind::HELLO,
            "it has not begun with usbredir's hello. Attach this socket with `-device usb-redir`, or \
             choose another --bus. A VM that has migrated finds the drives again if its chardev reconnects"
        );
        ensure!(
            len <= MAX_DATA_LEN + MAX_HEADERS_LEN,
            "it has sent a packet of over {} MiB",
            MAX_DATA_LEN >> 20
        );
        Ok(Some(len))
    }

    fn handle(&mut self, message: &[u8], _: Vec<OwnedFd>, output: &mut Output) -> Result<()> {
        let packet = Packet::parse(message, self.id_len()).context("its packet is cut short")?;
        let (id, device) = (packet.id, &mut self.device);
        let mut configuration_status = |status: Status, device: &Device| {
            packets::send(
                output,
                kind::CONFIGURATION_STATUS,
                id,
                &[status as u8, device.configuration()],
            )
        };
        match packet.kind {
            kind::HELLO if !self.has_hello => {
                packet.split::<Hello>()?.0.check()?;
                self.has_hello = true;
                self.plug_in(output);
            }
            kind::RESET => device.reset(),
            kind::SET_CONFIGURATION => {
                configuration_status(device.set_configuration(packet.split()?.0), device)
            }
            kind::GET_CONFIGURATION => configuration_status(Status::Success, device),
            kind::SET_ALT_SETTING => {
                let [interface, setting]: [u8; 2] = packet.split()?.0;
                let status = device.set_interface(interface, setting);
                packets::send(output, kind::ALT_SETTING_STATUS, id, &[status as u8, interface, 0]);
            }
            kind::GET_ALT_SETTING => {
                let interface: u8 = packet.split()?.0;
                let exists = device.has_interface(interface.into());
                let status = if exists { Status::Success } else { Status::Stall };
                packets::send(output, kind::ALT_SETTING_STATUS, id, &[status as u8, interface, 0]);
            }
            kind::CANCEL => self.cancel(|other| other == id, output),
            kind::CONTROL => self.control(id, packet.split()?.0, output),
            kind::BULK => {
                let (header, data) = packet.split()?;
                self.bulk(id, &header, data, output);
            }
            // These are for kinds of endpoint and for capabilities that we have not announced.
            other => log::debug!("ignored a usbredir packet of type {other}"),
        }
        // A command that has waited since before a reset must not run after it.
        if self.device.take_has_been_reset() {
            self.cancel(|_| true, output);
        }
        Ok(())
    }

    fn advance(&mut self, output: &mut Output) {
        self.device.advance();
        while !output.is_full() && (self.try_write(output) || self.try_read(output)) {}
    }

    fn target(&mut self) -> &mut UntaggedTarget<Data> {
        &mut self.device.target
    }
}
