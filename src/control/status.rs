//! The commands that describe the drives.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::context::Context;
use super::error::QmpResult;
use crate::bus::events::play_end;
use crate::bus::{Bus, TargetId};
use crate::disc::volume::Volume;
use crate::disc::{Disc, FRAMES_PER_SECOND, Lba, Track, Wait};
use crate::drive::{ChangerKind, Drive, DriveStatus, PlayState, Profile, SlotStatus, Time};

const OUTPUT_TIMEOUT: Duration = Duration::from_secs(1);

type Describe = fn(&Bus, TargetId, &DriveStatus) -> Value;

pub(super) fn query_block(context: &Context<'_>, arguments: Arguments) -> QmpResult<Value> {
    arguments.finish()?;
    let bus = context.bus();
    Ok(describe(bus, bus.targets(), block_info))
}

pub(super) fn query_drives(context: &Context<'_>, mut arguments: Arguments) -> QmpResult<Value> {
    let bus = context.bus();
    let chosen = if arguments.0.contains_key("id") { Some(arguments.drive(bus)?) } else { None };
    arguments.finish()?;
    let targets = bus.targets().filter(|&target| chosen.is_none_or(|chosen| chosen == target));
    let drives = describe(bus, targets, drive_info);
    // A script that learns here that play has ended will read the captured audio next.
    bus.catch_up(Some(Instant::now() + OUTPUT_TIMEOUT));
    Ok(drives)
}

fn describe(bus: &Bus, targets: impl Iterator<Item = TargetId>, describe: Describe) -> Value {
    let status = |drive: &mut Drive, now: Time| {
        drive.advance(now);
        drive.status()
    };
    targets.map(|target| describe(bus, target, &bus.with(target, status))).collect()
}

/// QEMU's BlockInfo.
fn block_info(bus: &Bus, target: TargetId, drive: &DriveStatus) -> Value {
    let slot = drive.current_slot();
    let mut info = json!({
        "device": bus.id(target),
        "qdev": bus.id(target),
        "type": "unknown",
        "removable": true,
        "locked": slot.is_locked,
        "tray_open": drive.is_open,
        "io-status": "ok",
    });
    if let Some(disc) = &slot.disc {
        info["inserted"] = block_device_info(disc);
    }
    info
}

/// The members of QEMU's BlockDeviceInfo that are not optional. Zero means no throttling.
fn block_device_info(disc: &Disc) -> Value {
    json!({
        "file": disc.name(),
        "ro": !disc.is_writable(),
        "drv": "raw",
        "image": { "filename": disc.name(), "format": "raw", "virtual-size": disc.size() },
        "cache": { "writeback": true, "direct": false, "no-flush": false },
        "backing_file_depth": 0,
        "encrypted": false,
        "detect_zeroes": "off",
        "write_threshold": 0,
        "bps": 0, "bps_rd": 0, "bps_wr": 0,
        "iops": 0, "iops_rd": 0, "iops_wr": 0,
    })
}

fn drive_info(bus: &Bus, target: TargetId, drive: &DriveStatus) -> Value {
    json!({
        "id": bus.id(target),
        "target": target.number(),
        "serial": drive.config.serial,
        "mechanism": match drive.changer {
            None => "tray",
            Some(ChangerKind::Individual) => "individual",
            Some(ChangerKind::Cartridge) => "cartridge",
        },
        "connected": bus.has_vmm(),
        "booted": bus.is_guest_booted(),
        "tray-open": drive.is_open,
        "locked": drive.current_slot().is_locked,
        "eject-requested": drive.has_eject_request,
        "ready": drive.is_ready,
        "loaded": drive.is_loaded,
        "asleep": drive.is_asleep,
        "reserved": drive.is_reserved_for_other,
        "remove-on-eject": drive.config.remove_on_eject,
        "boot-once": drive.config.boot_once,
        "current-slot": drive.current.0,
        "medium": medium(drive.current_slot()),
        "audio": audio(drive),
        "track-seconds": track_seconds(drive),
        "stream": drive.stream.name(),
        "faults-fired": drive.faults_fired,
        "slots": drive.slots.iter().enumerate().map(slot_info).collect::<Value>(),
    })
}

fn audio(drive: &DriveStatus) -> Value {
    let state = match drive.play {
        PlayState::NeverPlayed => "idle",
        PlayState::Playing => "playing",
        PlayState::Scanning => "scanning",
        PlayState::Paused => "paused",
        PlayState::Ended(end) => play_end(end),
    };
    let track = current_track(drive);
    json!({
        "state": state,
        "lba": drive.position,
        "track": track.map(|track| track.number.0),
        "index": track.map(|track| track.index_at(Lba(drive.position))),
    })
}

fn current_track(drive: &DriveStatus) -> Option<&Track> {
    drive.current_slot().disc.as_ref().and_then(|disc| disc.track_at(Lba(drive.position)))
}

/// The position within an audio track, which is negative in its pre-gap.
fn track_seconds(drive: &DriveStatus) -> Option<f64> {
    let track = current_track(drive).filter(|track| track.is_audio())?;
    Some(seconds(i64::from(drive.position) - i64::from(track.start.0)))
}

fn slot_info((number, slot): (usize, &SlotStatus)) -> Value {
    json!({
        "slot": number,
        "locked": slot.is_locked,
        "changed": slot.is_changed,
        "medium": medium(slot),
    })
}

fn medium(slot: &SlotStatus) -> Value {
    slot.disc.as_ref().map_or(Value::Null, |disc| {
        json!({
            "filename": disc.name(),
            "profile": Profile::of(disc.kind()).name(),
            "size": disc.size(),
            "volume-name": volume_name(disc),
            "play-seconds": play_seconds(disc),
            "tracks": disc.tracks().count(),
            "read": slot.was_read,
        })
    })
}

/// A recordable disc's volume name is read again, as the guest may have written a new one.
fn volume_name(disc: &Disc) -> Option<String> {
    match disc.recording() {
        Some(_) if disc.await_pending_write(Wait::No).is_ok() => Volume::read(disc).ok()?.name,
        _ => disc.volume_name().map(String::from),
    }
}

/// The length of the disc's audio, if it has any.
fn play_seconds(disc: &Disc) -> Option<f64> {
    let audio = disc.tracks().map(|(_, track)| track).filter(|track| track.is_audio());
    let sectors: u32 =
        audio.map(|track| track.end().sectors_after(track.pregap_start().max(Lba::ZERO))).sum();
    (sectors > 0).then(|| seconds(sectors.into()))
}

fn seconds(sectors: i64) -> f64 {
    sectors as f64 / FRAMES_PER_SECOND as f64
}
