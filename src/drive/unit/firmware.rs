//! The firmware's state: its revision, its test buffer and its last diagnostic results.

#[derive(Debug, Default)]
pub(crate) struct Firmware {
    /// The revision of a microcode that was downloaded and not saved.
    pub(super) trial_revision: Option<String>,
    /// INQUIRY claims the older standard.
    pub(super) is_scsi_2: bool,
    /// The test buffer, as far as it has been written.
    pub(super) buffer: Vec<u8>,
    /// The page that the last SEND DIAGNOSTIC has prepared.
    pub(super) diagnostic_page: u8,
    /// The codes of the parts that failed the last self-test.
    pub(super) failed_parts: Vec<u8>,
}

impl Firmware {
    pub(crate) fn reset(&mut self) {
        *self = Self::default();
    }

    pub(crate) fn trial_revision(&self) -> Option<&str> {
        self.trial_revision.as_deref()
    }

    pub(crate) fn set_trial_revision(&mut self, revision: Option<String>) {
        self.trial_revision = revision;
    }

    pub(crate) fn is_scsi_2(&self) -> bool {
        self.is_scsi_2
    }

    pub(crate) fn set_scsi_2(&mut self, is_scsi_2: bool) {
        self.is_scsi_2 = is_scsi_2;
    }

    /// The written part of the test buffer. The rest reads as zeros.
    pub(crate) fn buffer(&self) -> &[u8] {
        &self.buffer
    }

    pub(crate) fn write_buffer(&mut self, offset: usize, data: &[u8]) {
        let end = offset + data.len();
        self.buffer.resize(self.buffer.len().max(end), 0);
        self.buffer[offset..end].copy_from_slice(data);
    }

    pub(crate) fn diagnostic_page(&self) -> u8 {
        self.diagnostic_page
    }

    pub(crate) fn prepare_diagnostic_page(&mut self, page: u8) {
        self.diagnostic_page = page;
    }

    pub(crate) fn failed_parts(&self) -> &[u8] {
        &self.failed_parts
    }

    pub(crate) fn set_failed_parts(&mut self, parts: Vec<u8>) {
        self.failed_parts = parts;
    }
}
