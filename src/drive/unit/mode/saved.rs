//! The mode values in format version 1.

use serde::{Deserialize, Serialize};

use super::write_parameters::PAGE_LEN;
use super::{BlockLen, Mixer, ModeValues, Port, Recovery, Reporting, Timer, WriteParameters};

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(in crate::drive::unit) struct ModeV1 {
    error_recovery: u8,
    read_retries: u8,
    verifying: RecoveryV1,
    block_len: usize,
    immediate_play: bool,
    stop_on_track_crossing: bool,
    mixer: [PortV1; 2],
    /// Page 05h in hex.
    write: String,
    caches_writes: bool,
    inactivity: u8,
    idle: TimerV1,
    standby: TimerV1,
    reporting: ReportingV1,
    heeds_time_out: bool,
    time_out: u16,
    is_write_protected: bool,
    is_disabled: bool,
}

#[derive(Serialize, Deserialize)]
struct RecoveryV1 {
    error_recovery: u8,
    read_retries: u8,
}

#[derive(Serialize, Deserialize)]
struct PortV1 {
    channels: u8,
    volume: u8,
}

#[derive(Serialize, Deserialize)]
struct TimerV1 {
    is_on: bool,
    tenths: u32,
}

#[derive(Serialize, Deserialize)]
struct ReportingV1 {
    forbids_delays: bool,
    is_disabled: bool,
    is_test: bool,
    method: u8,
    tenths: u32,
    count: u32,
}

impl Default for ModeV1 {
    fn default() -> Self {
        ModeValues::default().into()
    }
}

impl From<ModeValues> for ModeV1 {
    fn from(values: ModeValues) -> Self {
        let timer = |Timer { is_on, tenths }: Timer| TimerV1 { is_on, tenths };
        let Reporting { forbids_delays, is_disabled, is_test, method, tenths, count } =
            values.reporting;
        Self {
            error_recovery: values.reading.bits,
            read_retries: values.reading.retries,
            verifying: RecoveryV1 {
                error_recovery: values.verifying.bits,
                read_retries: values.verifying.retries,
            },
            block_len: values.block_len.get(),
            immediate_play: values.immediate_play,
            stop_on_track_crossing: values.stop_on_track_crossing,
            mixer: values.mixer.0.map(|Port { channels, volume }| PortV1 { channels, volume }),
            write: hex::encode(values.write.0),
            caches_writes: values.caches_writes,
            inactivity: values.inactivity,
            idle: timer(values.idle),
            standby: timer(values.standby),
            reporting: ReportingV1 { forbids_delays, is_disabled, is_test, method, tenths, count },
            heeds_time_out: values.heeds_time_out,
            time_out: values.time_out,
            is_write_protected: values.is_write_protected,
            is_disabled: values.is_disabled,
        }
    }
}

impl TryFrom<ModeV1> for ModeValues {
    type Error = &'static str;

    fn try_from(saved: ModeV1) -> Result<Self, Self::Error> {
        let timer = |TimerV1 { is_on, tenths }: TimerV1| Timer { is_on, tenths };
        let ReportingV1 { forbids_delays, is_disabled, is_test, method, tenths, count } =
            saved.reporting;
        let page = hex::decode(saved.write).ok().filter(|page| page.len() == PAGE_LEN);
        let write = page.and_then(|page| WriteParameters::decode(&page).ok());
        Ok(Self {
            reading: Recovery { bits: saved.error_recovery, retries: saved.read_retries },
            verifying: Recovery {
                bits: saved.verifying.error_recovery,
                retries: saved.verifying.read_retries,
            },
            block_len: BlockLen::new(saved.block_len).ok_or("no block has this length")?,
            immediate_play: saved.immediate_play,
            stop_on_track_crossing: saved.stop_on_track_crossing,
            mixer: Mixer(saved.mixer.map(|PortV1 { channels, volume }| Port { channels, volume })),
            write: write.ok_or("these are no write parameters")?,
            caches_writes: saved.caches_writes,
            inactivity: saved.inactivity,
            idle: timer(saved.idle),
            standby: timer(saved.standby),
            reporting: Reporting { forbids_delays, is_disabled, is_test, method, tenths, count },
            heeds_time_out: saved.heeds_time_out,
            time_out: saved.time_out,
            is_write_protected: saved.is_write_protected,
            is_disabled: saved.is_disabled,
        })
    }
}
