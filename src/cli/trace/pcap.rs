//! A trace as a capture of iSCSI (RFC 7143), with a TCP connection for each drive. Wireshark has
//! no link type for bare SCSI.

use std::collections::HashMap;
use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use etherparse::PacketBuilder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use super::lines::Line;
use crate::bus::trace::MAX_DATA;
use crate::names::named;
use crate::scsi::{Cdb, Reply, Status, flags};

const LOOPBACK: [u8; 4] = [127, 0, 0, 1];
const ISCSI_PORT: u16 = 3260;
const FIRST_INITIATOR_PORT: u16 = 49_152;

const SCSI_COMMAND: u8 = 0x01;
const MANAGEMENT_REQUEST: u8 = 0x02;
const SCSI_RESPONSE: u8 = 0x21;
const DATA_IN: u8 = 0x25;
/// Set in the opcodes that the target sends.
const FROM_TARGET: u8 = 0x20;
const FINAL: u8 = 0x80;
/// The part of a header after the task's tag.
const SPECIFIC_LEN: usize = 28;

const FUNCTIONS: [(&str, u8); 6] = [
    ("ABORT TASK", 1),
    ("ABORT TASK SET", 2),
    ("CLEAR ACA", 3),
    ("CLEAR TASK SET", 4),
    ("LOGICAL UNIT RESET", 5),
    ("I_T NEXUS RESET", 6),
];

pub(super) struct Capture<W: Write> {
    writer: PcapWriter<W>,
    /// For each drive, the initiator's port and the next sequence numbers of the initiator and the
    /// target.
    connections: HashMap<String, (u16, [u32; 2])>,
    tag: u32,
}

impl<W: Write> Capture<W> {
    pub(super) fn new(out: W) -> Result<Self> {
        let header = PcapHeader { datalink: DataLink::RAW, ..PcapHeader::default() };
        Ok(Self {
            writer: PcapWriter::with_header(out, header)?,
            connections: HashMap::new(),
            tag: 0,
        })
    }

    pub(super) fn add(&mut self, line: &Line) -> Result<()> {
        let function =
            named(&FUNCTIONS, "function", &line.name()).ok().filter(|_| line.kind == "management");
        if !line.is_command() && function.is_none() {
            return Ok(());
        }
        if !self.connections.contains_key(&line.drive) {
            self.open_connection(line)?;
        }
        self.tag = self.tag.wrapping_add(1);
        match function {
            Some(function) => {
                self.send(line, [MANAGEMENT_REQUEST, FINAL | function, 0, 0], Reply::new(), &[])
            }
            None => self.command(line),
        }
    }

    /// Wireshark picks its command set by the device type, which it learns from INQUIRY.
    fn open_connection(&mut self, first: &Line) -> Result<()> {
        const INQUIRY: [u8; 6] = [0x12, 0, 0, 0, 36, 0];
        const CD_DVD_DEVICE: [u8; 5] = [0x05, 0x80, 0x05, 0x02, 31];

        let port = FIRST_INITIATOR_PORT.wrapping_add(self.connections.len() as u16);
        self.connections.insert(first.drive.clone(), (port, [1, 1]));
        let mut line = Line::default();
        (line.kind, line.status, line.cdb) = ("command".into(), "good".into(), INQUIRY.into());
        (line.drive, line.time_us) = (first.drive.clone(), first.time_us);
        line.data = Reply::new()
            .bytes(&CD_DVD_DEVICE)
            .zeros(3)
            .text("MADE UP FOR WIRESHARK", 28)
            .into_bytes();
        (line.buffer_in, line.transferred) = (line.data.len() as u32, line.data.len() as u32);
        self.add(&line)
    }

    fn command(&mut self, line: &Line) -> Result<()> {
        const READS: u8 = 0x40;
        const WRITES: u8 = 0x20;
        const SIMPLE_TASK: u8 = 0x01;
        const UNDERFLOW: u8 = 0x02;
        const TARGET_FAILURE: u8 = 0x01;

        let (buffer, data) =
            (line.buffer_in.max(line.buffer_out), &line.data[..line.data.len().min(MAX_DATA)]);
        let (sent, received) = if line.buffer_out > 0 { (data, &[][..]) } else { (&[][..], data) };
        let kind = FINAL
            | SIMPLE_TASK
            | flags([(READS, line.buffer_in > 0), (WRITES, line.buffer_out > 0)]);
        let cdb = Reply::new().bytes(&line.cdb).cut_to(Cdb::MAX_LEN);
        self.send(
            line,
            [SCSI_COMMAND, kind, 0, 0],
            Reply::new().u32(buffer).u32(self.tag).zeros(4).append(cdb),
            sent,
        )?;
        if line.response == "unfinished" {
            return Ok(());
        }
        if !received.is_empty() {
            self.send(line, [DATA_IN, FINAL, 0, 0], Reply::new().u32(u32::MAX), received)?;
        }

        let residual = buffer.saturating_sub(line.transferred);
        let (response, status) = named(&Status::ALL, "status", &line.status)
            .map_or((TARGET_FAILURE, 0), |status| (0, status as u8));
        let sense = match line.sense_data.is_empty() {
            true => Reply::new(),
            false => Reply::new().sized_u16(Reply::new().bytes(&line.sense_data).cut_to(MAX_DATA)),
        };
        let head = [SCSI_RESPONSE, FINAL | flags([(UNDERFLOW, residual > 0)]), response, status];
        self.send(
            line,
            head,
            Reply::new().zeros(SPECIFIC_LEN - size_of::<u32>()).u32(residual),
            &sense.into_bytes(),
        )
    }

    /// One PDU in one packet.
    fn send(&mut self, line: &Line, head: [u8; 4], specific: Reply, data: &[u8]) -> Result<()> {
        const TIME_TO_LIVE: u8 = 64;

        let pdu =
            Reply::new().bytes(&head).u32(data.len() as u32).u16(line.lun).zeros(6).u32(self.tag);
        let data = Reply::new().bytes(data).zeros_up_to(data.len().next_multiple_of(4));
        let pdu = pdu.append(specific.zeros_up_to(SPECIFIC_LEN)).append(data).into_bytes();

        let is_answer = head[0] & FROM_TARGET != 0;
        let (own, other) = (usize::from(is_answer), usize::from(!is_answer));
        let (port, sequence) = self.connections.entry(line.drive.clone()).or_default();
        let ports = [*port, ISCSI_PORT];
        let mut packet = Vec::new();
        PacketBuilder::ipv4(LOOPBACK, LOOPBACK, TIME_TO_LIVE)
            .tcp(ports[own], ports[other], sequence[own], u16::MAX)
            .ack(sequence[other])
            .write(&mut packet, &pdu)?;
        sequence[own] = sequence[own].wrapping_add(pdu.len() as u32);

        let time = line.time_us.saturating_add(if is_answer { line.duration_us } else { 0 });
        self.writer.write_packet(&PcapPacket::new(
            Duration::from_micros(time),
            packet.len() as u32,
            &packet,
        )?)?;
        Ok(())
    }
}
