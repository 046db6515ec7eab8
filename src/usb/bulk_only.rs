//! The command, data and status phases on the two bulk endpoints (Bulk-Only Transport 1.0, 5.3).
//!
//! The thirteen cases of 6.7 come down to three, as the drive is given buffers of the host's length
//! and direction:
//!
//! | Cases | The drive | The device |
//! |-|-|-|
//! | 1, 6, 12 | Moves all of the data | Sends the status |
//! | 4, 5, 9, 11 | Moves less | Ends data-in early, or discards data-out, and reports a residue |
//! | 2, 3, 7, 8, 10, 13 | Reports an overrun, and has written nothing | Does the same, with a phase error |

use zerocopy::IntoBytes;

use super::buffers::Data;
use super::packets::Status;
use super::wrappers::{CommandStatus, CommandWrapper, StatusWrapper};
use crate::drive::{Direction, HostStage, Request};
use crate::target::{Ended, UntaggedTarget};

/// A command with more data-in than this fails.
const MAX_DATA_IN: usize = 16 << 20;
/// Every speed's packets are a multiple of this, so an OUT transfer of any other length is the last.
const PACKET_UNIT: usize = 64;

enum Phase {
    Command,
    DataOut {
        command: CommandWrapper,
        received: usize,
    },
    /// The drive is still busy with a command that was aborted.
    Queued(CommandWrapper),
    Running(CommandWrapper),
    /// The drive has given `valid` bytes, and zeros follow those up to `end`.
    DataIn {
        status: StatusWrapper,
        sent: usize,
        valid: usize,
        end: usize,
        then_stalls: bool,
    },
    Status(StatusWrapper),
    /// A command was not valid. Both endpoints stall until the host resets the device (6.6.1).
    AwaitingReset,
}

/// What the device sends for an IN transfer: `data`, and then `zeros` bytes of padding.
pub(super) struct Reply<'a> {
    pub(super) data: &'a [u8],
    pub(super) zeros: usize,
}

/// The device's answer to a transfer (USB 2.0 8.4.5).
pub(super) enum Handshake<T> {
    Ack(T),
    /// The transfer has to wait.
    Nak,
    Failed(Status),
}

#[derive(Clone, Copy)]
pub(super) enum Endpoint {
    In,
    Out,
}

pub(super) struct BulkOnly {
    phase: Phase,
    /// The target has it while a command runs.
    data: Data,
    /// The status that is being sent.
    status: Option<StatusWrapper>,
    /// The LUN of the latest command.
    lun: u8,
    /// The halt feature of each [`Endpoint`] (USB 2.0 9.4.5).
    halts: [bool; 2],
}

impl BulkOnly {
    pub(super) fn new() -> Self {
        Self {
            phase: Phase::Command,
            data: Data::default(),
            status: None,
            lun: 0,
            halts: [false; 2],
        }
    }

    pub(super) fn is_halted(&self, endpoint: Endpoint) -> bool {
        self.halts[endpoint as usize]
    }

    pub(super) fn set_halt(&mut self, endpoint: Endpoint, is_halted: bool) {
        self.halts[endpoint as usize] = is_halted || matches!(self.phase, Phase::AwaitingReset);
    }

    /// Aborts any command, and waits for the next. The endpoints keep their halts (3.1).
    pub(super) fn reset(&mut self, target: &mut UntaggedTarget<Data>) {
        self.phase = Phase::Command;
        target.reset_transport();
    }

    /// Takes an OUT transfer.
    pub(super) fn write(
        &mut self,
        bytes: &[u8],
        target: &mut UntaggedTarget<Data>,
    ) -> Handshake<()> {
        self.phase = match self.phase {
            _ if self.is_halted(Endpoint::Out) => return Handshake::Failed(Status::Stall),
            Phase::Command => self.take_command(bytes, target),
            Phase::DataOut { command, received } => {
                self.take_data(command, received, bytes, target)
            }
            _ => return Handshake::Nak,
        };
        self.advance(target);
        Handshake::Ack(())
    }

    fn take_command(&mut self, bytes: &[u8], target: &UntaggedTarget<Data>) -> Phase {
        let Some(command) = CommandWrapper::parse(bytes) else {
            target.trace_mistake(None, "a command wrapper has the wrong length or signature");
            self.halts = [true; 2];
            return Phase::AwaitingReset;
        };
        self.lun = command.lun;
        let in_len = if command.direction() == Direction::In { command.data_len() } else { 0 };
        self.data.reset(in_len.min(MAX_DATA_IN));
        match command.direction() {
            Direction::Out => Phase::DataOut { command, received: 0 },
            _ => Phase::Queued(command),
        }
    }

    fn take_data(
        &mut self,
        command: CommandWrapper,
        received: usize,
        bytes: &[u8],
        target: &UntaggedTarget<Data>,
    ) -> Phase {
        let room = Request::MAX_DATA_OUT - self.data.out_len();
        self.data.append(&bytes[..bytes.len().min(room)]);
        let received = received + bytes.len();
        let is_short = bytes.is_empty() || !bytes.len().is_multiple_of(PACKET_UNIT);
        if received == command.data_len() {
            Phase::Queued(command)
        } else if received < command.data_len() && !is_short {
            Phase::DataOut { command, received }
        } else {
            target.trace_mistake(Some(command.lun), "the data is not as long as its wrapper says");
            Phase::Status(command.status(CommandStatus::PhaseError, 0))
        }
    }

    /// Starts a command that waits, and takes the result of one that has ended.
    pub(super) fn advance(&mut self, target: &mut UntaggedTarget<Data>) {
        loop {
            self.phase = match (target.take_ended(), &self.phase) {
                (Some(ended), &Phase::Running(command)) => self.finish(command, ended, target),
                (_, &Phase::Queued(command)) => match command.cdb() {
                    None => {
                        target.trace_mistake(
                            None,
                            "a command wrapper has reserved bits set, or a wrong CDB length",
                        );
                        self.respond(command, CommandStatus::PhaseError, 0, target)
                    }
                    Some(cdb) if target.is_ready(command.lun) => {
                        target.start(command.lun, cdb, std::mem::take(&mut self.data));
                        Phase::Running(command)
                    }
                    Some(_) => return,
                },
                _ => return,
            };
        }
    }

    fn finish(
        &mut self,
        command: CommandWrapper,
        ended: Ended<Data>,
        target: &UntaggedTarget<Data>,
    ) -> Phase {
        self.data = ended.buffers;
        // An overrun of a buffer that we have cut short is no mistake of the host's.
        let limit = match command.direction() {
            Direction::Out => Request::MAX_DATA_OUT,
            _ => MAX_DATA_IN,
        };
        let status = match ended.sense {
            None => CommandStatus::Passed,
            Some(_) if ended.is_overrun && command.data_len() <= limit => CommandStatus::PhaseError,
            Some(_) => CommandStatus::Failed,
        };
        self.respond(command, status, ended.transferred, target)
    }

    fn respond(
        &mut self,
        command: CommandWrapper,
        status: CommandStatus,
        valid: usize,
        target: &UntaggedTarget<Data>,
    ) -> Phase {
        let status = command.status(status, valid);
        // Short data may be padded, or ended with a stall (6.7.2). SeaBIOS cannot clear a stall, and
        // ReactOS takes padding for data.
        let pads = target.host_stage() == Some(HostStage::Firmware);
        let end = if pads { command.data_len() } else { valid };
        let then_stalls = end < command.data_len();
        if command.direction() == Direction::In && end > 0 {
            return Phase::DataIn { status, sent: 0, valid, end, then_stalls };
        }
        self.halts[Endpoint::In as usize] |= command.direction() == Direction::In;
        Phase::Status(status)
    }

    /// Answers an IN transfer of up to `len` bytes.
    pub(super) fn read(
        &mut self,
        len: usize,
        target: &mut UntaggedTarget<Data>,
    ) -> Handshake<Reply<'_>> {
        if self.is_halted(Endpoint::In) {
            return Handshake::Failed(Status::Stall);
        }
        match self.phase {
            Phase::DataIn { status, ref mut sent, valid, end, then_stalls } => {
                let (from, to) = (*sent, end.min(*sent + len));
                *sent = to;
                if to == end {
                    self.phase = Phase::Status(status);
                    self.set_halt(Endpoint::In, then_stalls);
                }
                let data = self.data.get(from.min(valid)..to.min(valid));
                Handshake::Ack(Reply { zeros: to - from - data.len(), data })
            }
            Phase::Status(_) if len < size_of::<StatusWrapper>() => {
                Handshake::Failed(Status::Babble)
            }
            Phase::Status(status) => {
                self.phase = Phase::Command;
                if status.has_passed() {
                    target.confirm_success(self.lun);
                }
                Handshake::Ack(Reply { data: self.status.insert(status).as_bytes(), zeros: 0 })
            }
            _ => Handshake::Nak,
        }
    }
}
