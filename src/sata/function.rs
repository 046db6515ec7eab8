//! One vfio-user connection: a PCI function, with its regions, interrupts and DMA.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use anyhow::{Result, ensure};
use rustix::io::Errno;
use serde_json::json;
use vfio_bindings::bindings::vfio::{
    VFIO_DEVICE_FLAGS_PCI, VFIO_DEVICE_FLAGS_RESET, VFIO_PCI_BAR5_REGION_INDEX as ABAR_REGION,
    VFIO_PCI_CONFIG_REGION_INDEX as CONFIG_REGION, VFIO_PCI_NUM_IRQS, VFIO_PCI_NUM_REGIONS,
    VFIO_REGION_INFO_FLAG_READ, VFIO_REGION_INFO_FLAG_WRITE,
};
use zerocopy::{FromZeros, IntoBytes};

use super::dma::{Dma, MAX_MAPS};
use super::hba::Hba;
use super::interrupts::Interrupts;
use super::messages::{
    DeviceInfo, DmaUnmap, Header, IrqInfo, MAX_DATA_LEN, MAX_MESSAGE_LEN, RegionAccess, RegionInfo,
    Version, command, split,
};
use super::pci::{self, ConfigSpace};
use super::port::ScatterList;
use crate::channel::{Output, Protocol};
use crate::drive::HostStage;
use crate::target::UntaggedTarget;

pub(crate) struct PciFunction {
    config: ConfigSpace,
    hba: Hba,
    dma: Dma,
    interrupts: Interrupts,
    has_version: bool,
}

impl PciFunction {
    pub(crate) fn new(mut target: UntaggedTarget<ScatterList>, ports: u8) -> Self {
        target.driver_started(Some(HostStage::Firmware));
        Self {
            config: ConfigSpace::new(),
            hba: Hba::new(target, ports),
            dma: Dma::default(),
            interrupts: Interrupts::default(),
            has_version: false,
        }
    }

    /// Carries out a command, and returns the body of its reply.
    fn execute(
        &mut self,
        command: u16,
        body: &[u8],
        fd: Option<OwnedFd>,
    ) -> Result<Vec<u8>, Errno> {
        match command {
            command::VERSION => return self.negotiate(&split(body)?.0),
            command::GET_DEVICE_INFO => return Ok(device_info().as_bytes().into()),
            command::GET_REGION_INFO => return Ok(region_info(&split(body)?.0)?.as_bytes().into()),
            command::GET_IRQ_INFO => {
                let IrqInfo { index, .. } = split(body)?.0;
                let (flags, count) = Interrupts::describe(index).ok_or(Errno::INVAL)?;
                let len = size_of::<IrqInfo>() as u32;
                return Ok(IrqInfo { len, flags, index, count }.as_bytes().into());
            }
            command::REGION_READ => return self.read(&split(body)?.0),
            command::REGION_WRITE => {
                let (access, data) = split(body)?;
                return self.write(&access, data).map(|()| access.as_bytes().into());
            }
            command::DMA_UNMAP => {
                let unmap: DmaUnmap = split(body)?.0;
                self.dma.unmap(&unmap);
                return Ok(unmap.as_bytes().into());
            }
            command::DMA_MAP => self.dma.map(&split(body)?.0, fd)?,
            command::SET_IRQS => self.interrupts.set(&split(body)?.0, fd)?,
            command::DEVICE_RESET => self.reset(),
            _ => return Err(Errno::NOTSUP),
        }
        Ok(Vec::new())
    }

    fn negotiate(&mut self, theirs: &Version) -> Result<Vec<u8>, Errno> {
        if theirs.major != 0 {
            return Err(Errno::NOTSUP);
        }
        self.has_version = true;
        let limits = json!({ "max_msg_fds": 1, "max_data_xfer_size": MAX_DATA_LEN, "max_dma_maps": MAX_MAPS });
        let text = format!("{}\0", json!({ "capabilities": limits }));
        Ok([Version { major: 0, minor: theirs.minor.min(1) }.as_bytes(), text.as_bytes()].concat())
    }

    /// The VMM resets the function only with the whole machine, so firmware comes next.
    fn reset(&mut self) {
        self.config = ConfigSpace::new();
        self.hba.reset();
        self.hba.target().driver_started(Some(HostStage::Firmware));
    }

    fn read(&mut self, access: &RegionAccess) -> Result<Vec<u8>, Errno> {
        let offset = checked_offset(access)?;
        let mut data = vec![0; access.count as usize];
        match access.region {
            CONFIG_REGION => self.config.read(offset, &mut data, self.hba.is_interrupting()),
            _ => self.hba.read(offset, &mut data),
        }
        Ok([access.as_bytes(), &data].concat())
    }

    fn write(&mut self, access: &RegionAccess, data: &[u8]) -> Result<(), Errno> {
        let offset = checked_offset(access)?;
        let data = data.get(..access.count as usize).ok_or(Errno::INVAL)?;
        match access.region {
            CONFIG_REGION => self.config.write(offset, data),
            _ => self.hba.write(offset, data, self.config.is_bus_master()),
        }
        Ok(())
    }
}

fn device_info() -> DeviceInfo {
    let (len, flags) =
        (size_of::<DeviceInfo>() as u32, VFIO_DEVICE_FLAGS_RESET | VFIO_DEVICE_FLAGS_PCI);
    DeviceInfo { len, flags, regions: VFIO_PCI_NUM_REGIONS, irq_kinds: VFIO_PCI_NUM_IRQS }
}

fn region_len(index: u32) -> u64 {
    match index {
        ABAR_REGION => pci::ABAR_LEN.into(),
        CONFIG_REGION => pci::LEN as u64,
        _ => 0,
    }
}

fn region_info(&RegionInfo { index, .. }: &RegionInfo) -> Result<RegionInfo, Errno> {
    let (len, size) = (size_of::<RegionInfo>() as u32, region_len(index));
    let flags = if size > 0 { VFIO_REGION_INFO_FLAG_READ | VFIO_REGION_INFO_FLAG_WRITE } else { 0 };
    let info = RegionInfo { len, flags, index, size, ..FromZeros::new_zeroed() };
    if index < VFIO_PCI_NUM_REGIONS { Ok(info) } else { Err(Errno::INVAL) }
}

fn checked_offset(&RegionAccess { offset, region, count }: &RegionAccess) -> Result<usize, Errno> {
    let len = if region == CONFIG_REGION { pci::EXTENDED_LEN as u64 } else { region_len(region) };
    let is_inside = offset.checked_add(count.into()).is_some_and(|end| end <= len);
    let is_valid = is_inside && (1..=MAX_DATA_LEN).contains(&(count as usize));
    if is_valid { Ok(offset as usize) } else { Err(Errno::INVAL) }
}

impl Protocol for PciFunction {
    type Buffers = ScatterList;

    fn message_len(&self, input: &[u8]) -> Result<Option<usize>> {
        let Ok((header, _)) = split::<Header>(input) else { return Ok(None) };
        ensure!(
            self.has_version || header.command == command::VERSION,
            "it has not begun with vfio-user's version. Attach this socket with QEMU's \
             vfio-user-pci or cloud-hypervisor's --user-device, or choose another --bus"
        );
        let len = header.len as usize;
        ensure!(
            (size_of::<Header>()..=MAX_MESSAGE_LEN).contains(&len),
            "it has sent a vfio-user message of {len} bytes"
        );
        Ok(Some(len))
    }

    fn handle(&mut self, message: &[u8], fds: Vec<OwnedFd>, output: &mut Output) -> Result<()> {
        let (header, body) = split::<Header>(message)?;
        ensure!(header.is_command(), "it has sent a reply, and we have asked for nothing");
        let result = self.execute(header.command, body, fds.into_iter().next());
        if let Err(error) = result {
            log::debug!("refused vfio-user command {}: {error}", header.command);
        }
        header.reply(result.as_deref().map_err(|&error| error), output);
        Ok(())
    }

    fn advance(&mut self, _: &mut Output) {
        self.hba.advance(Some(self.dma.memory()).filter(|_| self.config.is_bus_master()));
        let is_asserted = self.hba.is_interrupting() && self.config.allows_intx();
        self.interrupts.update(is_asserted, self.hba.take_message());
    }

    fn target(&mut self) -> &mut UntaggedTarget<ScatterList> {
        self.hba.target()
    }

    fn watched_fd(&self) -> Option<Arc<OwnedFd>> {
        self.interrupts.unmask_fd()
    }
}

/// The input is a guest memory at address 0, and then the client's messages.
#[cfg(feature = "fuzzing")]
pub(crate) fn fuzz(target: UntaggedTarget<ScatterList>, input: &[u8]) {
    use std::io::Write;

    const GIVEN_LEN: usize = 2048;
    const MEMORY_LEN: u64 = 64 << 10;

    let (contents, messages) = input.split_at(input.len().min(GIVEN_LEN));
    let mut memory = tempfile::tempfile().unwrap();
    memory.write_all(contents).and_then(|()| memory.set_len(MEMORY_LEN)).unwrap();
    let mut map = super::messages::DmaMap::new_zeroed();
    (map.flags, map.size) = (u32::MAX, MEMORY_LEN);
    let mut function = PciFunction::new(target, super::MIN_PORTS);
    function.dma.map(&map, Some(memory.into())).unwrap();
    crate::channel::fuzz(&mut function, messages);
}
