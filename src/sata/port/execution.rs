//! A command's way through a port: from its slot to the device, and its frames back (AHCI 1.3.1, 5.3).

use std::sync::Arc;

use super::command_list::{BusError, Command};
use super::registers::{FIS_BASE, LIST_BASE, interrupt};
use super::{Port, ScatterList, Target};
use crate::drive::{Direction, describe};
use crate::sata::atapi::{Answer, Device, IDENTIFY_LEN, IDENTIFY_PACKET_DEVICE, PACKET};
use crate::sata::dma::GuestRam;
use crate::sata::fis::HostRequest;
use crate::scsi::Cdb;
use crate::target::Ended;

impl Port {
    /// Posts what has been received and starts a command, and returns whether it has started one.
    pub(in crate::sata) fn advance(
        &mut self,
        memory: Option<&Arc<GuestRam>>,
        target: &mut Target,
    ) -> bool {
        self.update_link(target);
        let Some(memory) = memory else { return false };
        self.try_advance(memory, target).unwrap_or_else(|BusError(mistake)| {
            target.trace_mistake(Some(self.number), mistake);
            if memory.ranges().next().is_none() {
                log::error!(
                    "the guest's memory is not shared with the backend. Give QEMU `-object \
                     memory-backend-memfd,id=mem,size=SIZE,share=on -machine memory-backend=mem`"
                );
            }
            self.fail(interrupt::HOST_BUS_FATAL_ERROR);
            self.device.abort(target);
            false
        })
    }

    fn try_advance(
        &mut self,
        memory: &Arc<GuestRam>,
        target: &mut Target,
    ) -> Result<bool, BusError> {
        if self.is_receiving() {
            self.receiver.post(memory, self.base(FIS_BASE))?;
        }
        if !self.link.is_up() {
            return Ok(false);
        }
        let Some(slot) = self.engine.select() else { return Ok(false) };
        let mut command = Command::fetch(memory, self.base(LIST_BASE), slot)?;
        // A reset does not wait for a write that is still running, as drivers give it little time.
        if matches!(command.fis().request(), Some(HostRequest::Command))
            && !target.is_ready(self.number)
        {
            return Ok(false);
        }
        command.mistakes().for_each(|mistake| target.trace_mistake(Some(self.number), mistake));
        self.receiver.set_busy();
        let answer = match command.fis().request() {
            Some(HostRequest::Command) => self.send_command(&mut command, target)?,
            Some(HostRequest::Control { resets }) => {
                Some(self.send_control(resets, &command, target))
            }
            None => {
                target.trace_mistake(Some(self.number), "a command table holds no Register FIS");
                None
            }
        };
        let is_over =
            command.clears_busy() && answer.as_ref().is_some_and(|own| own.frames.is_empty());
        self.engine.run(command);
        match answer {
            None => self.fail(interrupt::INTERFACE_FATAL_ERROR),
            Some(_) if is_over && !self.device.is_running() => {
                self.receiver.clear_busy();
                self.engine.complete();
            }
            Some(answer) => self.take_answer(answer, target),
        }
        Ok(true)
    }

    /// `None` if the device waits for a packet that the port will not send.
    fn send_command(
        &mut self,
        command: &mut Command,
        target: &mut Target,
    ) -> Result<Option<Answer>, BusError> {
        let fis = *command.fis();
        let report = |mistake| target.trace_mistake(Some(self.number), mistake);
        if fis.command != PACKET {
            let len = if fis.command == IDENTIFY_PACKET_DEVICE { IDENTIFY_LEN } else { 0 };
            let list = command.scatter_list(Direction::In, len, report)?;
            return Ok(Some(self.device.execute(&fis, list, target)));
        }
        let Some(packet) = command.packet() else {
            report("the header of a PACKET command lacks the ATAPI bit");
            return Ok(None);
        };
        let known = describe(&packet);
        let padding = packet.get(Cdb::len_for(packet[0]).into()..).unwrap_or_default();
        if known.is_some() && padding.iter().any(|&byte| byte != 0) {
            report("a packet has bytes set after the end of its CDB");
        }
        let direction = known.map_or(Direction::None, |known| known.direction());
        let most = known.map_or(Some(0), |known| known.data_len()).unwrap_or(u32::MAX.into());
        let list = command.scatter_list(direction, most as usize, report)?;
        Ok(Some(self.device.start_packet(&fis, &packet, direction, list, target)))
    }

    /// A software reset is two frames: one that sets SRST, and one that clears it (10.4.1).
    fn send_control(&mut self, resets: bool, command: &Command, target: &mut Target) -> Answer {
        if resets {
            if !command.clears_busy() {
                let mistake = "the first header of a software reset lacks the clear-busy bit";
                target.trace_mistake(Some(self.number), mistake);
            }
            target.trace(Some(self.number), "SOFTWARE RESET", "");
            self.device.reset(target);
            self.receiver.expect_signature();
            return Answer::default();
        }
        Answer { frames: vec![Device::signature()], ..Answer::default() }
    }

    pub(in crate::sata) fn end_packet(&mut self, ended: &Ended<ScatterList>, target: &mut Target) {
        if ended.sense.is_none() {
            target.confirm_success(self.number);
        }
        let answer = self.device.end(ended);
        self.take_answer(answer, target);
    }

    fn take_answer(
        &mut self,
        Answer { frames, transferred, is_overflow, is_forged }: Answer,
        target: &Target,
    ) {
        let Some(command) = self.engine.running() else { return };
        if is_overflow && !is_forged && !command.has_wrong_direction() {
            target.trace_mistake(Some(self.number), "a scatter table is too short for its command");
        }
        let mut raise =
            |holds: bool, bit: u32| self.interrupt_status |= if holds { bit } else { 0 };
        for frame in frames {
            let bit = if frame.is_pio_setup() {
                interrupt::PIO_SETUP_FIS
            } else {
                interrupt::REGISTER_FIS
            };
            raise(frame.interrupts(), bit);
            self.receiver.receive(frame);
        }
        if self.receiver.is_busy() {
            return;
        }
        raise(command.set_transferred(transferred), interrupt::DESCRIPTOR_PROCESSED);
        raise(is_overflow, interrupt::OVERFLOW);
        match self.receiver.has_error() {
            true => self.fail(interrupt::TASK_FILE_ERROR),
            false => self.engine.complete(),
        }
    }

    /// The command stays issued, so that the driver can see which one has failed (6.2.2.1).
    fn fail(&mut self, interrupt: u32) {
        self.interrupt_status |= interrupt;
        self.engine.halt();
    }
}
