//! The command table. Dispatch, its checks and docs/conformance.md all come from these rows.

use super::audio::{play, subchannel};
use super::command::Handler::{Medium, Unit};
use super::command::{Command, row};
use super::disc::{disc_info, dvd, toc, track_info};
use super::read::{blocks as read, cd as read_cd, speed};
use super::unit::{
    buffer, configuration, diagnostics, event_status, identify, log, reserve, status,
};
use super::write::{blocks as write, format, session};
use super::{av, keys, loader, mode};
use crate::drive::model::Feature::{
    self, AudioPlay, AvStreams, CdMastering, CdRead, Changer, Core, DvdPlusR, DvdRWrite, DvdRead,
    Formattable, Incremental, MultiRead, RandomReadable, RandomWritable, RemovableMedium,
    RestrictedOverwrite, Streaming,
};

/// A handler that runs with or without a disc. Its first arguments are chosen from the parts `p`.
macro_rules! unit {
    (|$p:pat_param| $($handler:ident)::+($($argument:expr),*)) => {
        Unit(|$p, call| $($handler)::+($($argument,)* call))
    };
}

/// As `unit`, for a handler that needs a ready disc. The disc follows the chosen arguments.
macro_rules! medium {
    (|$p:pat_param| $($handler:ident)::+($($argument:expr),*)) => {
        Medium(|$p, disc, call| $($handler)::+($($argument,)* disc, call))
    };
}

const SEQUENTIAL: &[Feature] = &[Incremental, DvdPlusR];
const WRITING: &[Feature] = &[RandomWritable, Incremental, DvdPlusR];

/// In the order of their opcodes.
#[rustfmt::skip]
pub(super) static COMMANDS: &[Command] = &[
    row(0x00, "TEST UNIT READY", &[Core], medium!(|_| status::test_unit_ready())),
    row(0x01, "REZERO UNIT", &[RandomReadable], medium!(|p| read::rezero(p.pickup)))
        .stops_play().not_in_atapi(),
    row(0x03, "REQUEST SENSE", &[Core],
        unit!(|p| status::request_sense(p.unit, p.player, p.recorder.progress(p.now))))
        .has(status::REQUEST_SENSE_CDB).replies(4, 4).passes_attention()
        .without_unit(status::request_sense_without_unit),
    row(0x04, "FORMAT UNIT", &[Formattable], medium!(|p| format::format_unit(p.writing())))
        .has(format::FORMAT_UNIT_CDB).takes_counted().stops_play(),
    row(0x08, "READ (6)", &[RandomReadable], medium!(|p| read::read_6(p.reading())))
        .has(read::READ_6_CDB).counts_blocks().replies_counted().stops_play().not_in_atapi(),
    row(0x0b, "SEEK (6)", &[RandomReadable],
        medium!(|p| read::seek_6(p.pickup, p.unit.mode.current())))
        .has(read::SEEK_6_CDB).counts_blocks().stops_play().not_in_atapi(),
    row(0x0c, "CONFIGURE STREAM", &[AvStreams], unit!(|p| av::configure(p.streamer)))
        .takes(3, 4).not_in_atapi(),
    row(0x0d, "AV PLAY", &[AvStreams], medium!(|p| av::play(p.reading())))
        .takes(1, 4).stops_play().not_in_atapi(),
    row(0x0e, "AV RECORD", &[AvStreams], medium!(|p| av::record(p.recorder, p.unit.mode.current())))
        .takes(1, 4).stops_play().not_in_atapi(),
    row(0x12, "INQUIRY", &[Core], unit!(|p| identify::inquiry(p.config, &p.unit.firmware)))
        .has(identify::INQUIRY_CDB).replies(3, 4).passes_attention()
        .without_unit(identify::inquiry_without_unit),
    row(0x15, "MODE SELECT (6)", &[Core], unit!(|p| mode::select_6(p.mode_pages())))
        .has(mode::MODE_SELECT_CDB).takes(4, 4).not_in_atapi(),
    row(0x16, "RESERVE (6)", &[Core],
        unit!(|p| reserve::reserve(&mut p.unit.reservation, &mut p.unit.events)))
        .has(reserve::RESERVE_6_CDB).passes_reservation().not_in_atapi(),
    row(0x17, "RELEASE (6)", &[Core],
        unit!(|p| reserve::release(&mut p.unit.reservation, &mut p.unit.events)))
        .has(reserve::RESERVE_6_CDB).passes_reservation().not_in_atapi(),
    row(0x1a, "MODE SENSE (6)", &[Core], unit!(|p| mode::sense_6(p.mode_pages())))
        .has(mode::MODE_SENSE_6_CDB).replies(4, 4).not_in_atapi(),
    row(0x1b, "START STOP UNIT", &[RemovableMedium], unit!(|p| loader::start_stop_unit(p.moving())))
        .has(loader::START_STOP_CDB).stops_play().awaits_flushes(),
    row(0x1c, "RECEIVE DIAGNOSTIC RESULTS", &[Core],
        unit!(|p| diagnostics::receive(&p.unit.firmware)))
        .has(diagnostics::RECEIVE_DIAGNOSTIC_CDB).replies(3, 4).not_in_atapi(),
    row(0x1d, "SEND DIAGNOSTIC", &[Core],
        unit!(|p| diagnostics::send(p.unit, p.faults, p.loader.mechanism())))
        .has(diagnostics::SEND_DIAGNOSTIC_CDB).takes(3, 4).not_in_atapi(),
    row(0x1e, "PREVENT ALLOW MEDIUM REMOVAL", &[RemovableMedium],
        unit!(|p| loader::prevent_allow(p.loader)))
        .has(loader::PREVENT_ALLOW_CDB).passes_reservation_if(loader::allows_removal),
    row(0x20, "AV STOP", &[AvStreams], unit!(|p| av::stop(p.streamer, p.now)))
        .has(av::AV_EVENT_CDB).not_in_atapi(),
    row(0x21, "AV PAUSE", &[AvStreams], unit!(|p| av::pause(p.streamer, p.now)))
        .has(av::AV_EVENT_CDB).not_in_atapi(),
    row(0x22, "AV RESUME", &[AvStreams], unit!(|p| av::resume(p.streamer, p.now)))
        .has(av::AV_EVENT_CDB).not_in_atapi(),
    row(0x23, "READ FORMAT CAPACITIES", &[Formattable],
        unit!(|p| format::read_format_capacities(&p.config.model, p.loader.mechanism())))
        .replies(7, 8).not_in_atapi(),
    row(0x25, "READ CAPACITY", &[RandomReadable],
        medium!(|p| disc_info::read_capacity(p.unit)))
        .has(disc_info::READ_CAPACITY_CDB).replies_counted(),
    row(0x28, "READ (10)", &[RandomReadable], medium!(|p| read::read_10(p.reading())))
        .has(read::READ_10_CDB).counts_blocks().replies_counted().stops_play(),
    row(0x2a, "WRITE (10)", WRITING, medium!(|p| write::write_10(p.writing())))
        .has(read::READ_10_CDB).takes_counted().stops_play(),
    row(0x2b, "SEEK (10)", &[RandomReadable],
        medium!(|p| read::seek_10(p.pickup, p.unit.mode.current())))
        .has(read::SEEK_10_CDB).counts_blocks().stops_play(),
    row(0x2e, "WRITE AND VERIFY (10)", &[RandomWritable],
        medium!(|p| write::write_and_verify_10(p.writing())))
        .has(read::VERIFY_10_CDB).takes_counted().stops_play().not_in_atapi(),
    row(0x2f, "VERIFY (10)", &[RandomReadable], medium!(|p| read::verify_10(p.reading())))
        .has(read::VERIFY_10_CDB).counts_blocks().stops_play().not_in_atapi(),
    row(0x34, "PRE-FETCH", &[RandomReadable], medium!(|p| read::prefetch(p.reading())))
        .has(read::PREFETCH_CDB).counts_blocks().stops_play().not_in_atapi(),
    row(0x35, "SYNCHRONIZE CACHE", &[RandomReadable],
        medium!(|p| write::synchronize_cache(p.writing())))
        .has(write::SYNCHRONIZE_CACHE_CDB).awaits_flushes(),
    row(0x3b, "WRITE BUFFER", &[Core], unit!(|p| buffer::write(p.config, p.unit)))
        .has(buffer::BUFFER_CDB).takes(6, 8).not_in_atapi(),
    row(0x3c, "READ BUFFER", &[Core], unit!(|p| buffer::read(&p.unit.firmware)))
        .has(buffer::BUFFER_CDB).replies(6, 8).not_in_atapi(),
    row(0x3e, "READ LONG", &[CdRead], medium!(|p| read::read_long(p.reading())))
        .has(read::READ_LONG_CDB).replies(7, 8).stops_play().not_in_atapi(),
    row(0x40, "CHANGE DEFINITION", &[Core],
        unit!(|p| identify::change_definition(&mut p.unit.firmware)))
        .has(identify::CHANGE_DEFINITION_CDB).takes(8, 8).not_in_atapi(),
    row(0x42, "READ SUB-CHANNEL", &[AudioPlay, CdRead],
        medium!(|p| subchannel::read_subchannel(&p.config.model, p.player, p.pickup)))
        .has(subchannel::READ_SUBCHANNEL_CDB).replies(7, 8),
    row(0x43, "READ TOC/PMA/ATIP", &[CdRead, DvdRead], medium!(|p| toc::read_toc(p.disc())))
        .has(toc::READ_TOC_CDB).replies(7, 8),
    row(0x44, "READ HEADER", &[CdRead], medium!(|p| read_cd::read_header(p.pickup)))
        .has(read_cd::READ_HEADER_CDB).replies(7, 8).stops_play(),
    row(0x45, "PLAY AUDIO (10)", &[AudioPlay], medium!(|p| play::play_10(p.playing())))
        .has(play::PLAY_10_CDB),
    row(0x46, "GET CONFIGURATION", &[Core],
        unit!(|p| configuration::get_configuration(p.features())))
        .has(configuration::GET_CONFIGURATION_CDB).replies(7, 8).passes_attention().not_in_draft(),
    row(0x47, "PLAY AUDIO MSF", &[AudioPlay], medium!(|p| play::play_msf(p.playing())))
        .has(play::PLAY_MSF_CDB),
    row(0x48, "PLAY AUDIO TRACK/INDEX", &[AudioPlay],
        medium!(|p| play::play_track_index(p.playing())))
        .has(play::PLAY_TRACK_INDEX_CDB).not_in_draft(),
    row(0x49, "PLAY TRACK RELATIVE (10)", &[AudioPlay],
        medium!(|p| play::play_track_relative_10(p.playing())))
        .has(play::PLAY_RELATIVE_10_CDB).not_in_draft(),
    row(0x4a, "GET EVENT STATUS NOTIFICATION", &[Core],
        unit!(|p| event_status::get_event_status(p.events())))
        .has(event_status::GET_EVENT_CDB).replies(7, 8).passes_attention().not_in_atapi(),
    row(0x4b, "PAUSE/RESUME", &[AudioPlay], medium!(|p| play::pause_resume(p.now, p.playing())))
        .has(play::PAUSE_RESUME_CDB),
    row(0x4c, "LOG SELECT", &[Core], unit!(|p| log::log_select(&p.config.model, &mut p.unit.log)))
        .has(log::LOG_SELECT_CDB).takes(7, 8).not_in_atapi(),
    row(0x4d, "LOG SENSE", &[Core],
        unit!(|p| log::log_sense(&p.config.model, &p.unit.log, p.streamer, p.now)))
        .has(log::LOG_SENSE_CDB).replies(7, 8).passes_reservation().not_in_atapi(),
    row(0x4e, "STOP PLAY/SCAN", &[AudioPlay], medium!(|_| play::stop()))
        .stops_play(),
    row(0x51, "READ DISC INFORMATION", &[MultiRead, DvdRead],
        medium!(|p| disc_info::read_disc_information(p.disc())))
        .has(disc_info::DISC_INFORMATION_CDB).replies(7, 8),
    row(0x52, "READ TRACK INFORMATION", &[MultiRead, DvdRead],
        medium!(|p| track_info::read_track_information(p.disc())))
        .has(track_info::TRACK_INFORMATION_CDB).replies(7, 8),
    row(0x53, "RESERVE TRACK", SEQUENTIAL, medium!(|p| session::reserve_track(p.writing())))
        .has(session::RESERVE_TRACK_CDB).stops_play(),
    row(0x54, "SEND OPC INFORMATION", WRITING,
        medium!(|p| write::send_opc_information(p.write_speed(), p.writing())))
        .has(write::SEND_OPC_CDB).takes(7, 8).stops_play(),
    row(0x55, "MODE SELECT (10)", &[Core], unit!(|p| mode::select_10(p.mode_pages())))
        .has(mode::MODE_SELECT_CDB).takes(7, 8),
    row(0x56, "RESERVE (10)", &[Core],
        unit!(|p| reserve::reserve(&mut p.unit.reservation, &mut p.unit.events)))
        .has(reserve::RESERVE_10_CDB).takes(7, 8).passes_reservation().not_in_atapi(),
    row(0x57, "RELEASE (10)", &[Core],
        unit!(|p| reserve::release(&mut p.unit.reservation, &mut p.unit.events)))
        .has(reserve::RESERVE_10_CDB).takes(7, 8).passes_reservation().not_in_atapi(),
    row(0x58, "REPAIR TRACK", &[Incremental], medium!(|p| session::repair_track(p.writing())))
        .has(session::REPAIR_TRACK_CDB).stops_play(),
    row(0x59, "READ MASTER CUE", &[CdMastering], medium!(|p| disc_info::read_master_cue(p.disc())))
        .has(disc_info::MASTER_CUE_CDB).replies(6, 8),
    row(0x5a, "MODE SENSE (10)", &[Core], unit!(|p| mode::sense_10(p.mode_pages())))
        .has(mode::MODE_SENSE_10_CDB).replies(7, 8),
    row(0x5b, "CLOSE TRACK/SESSION", WRITING, medium!(|p| session::close(p.writing())))
        .has(session::CLOSE_CDB).stops_play(),
    row(0x5c, "READ BUFFER CAPACITY", WRITING,
        unit!(|p| write::read_buffer_capacity(&p.config.model, p.loader.mechanism())))
        .has(write::BUFFER_CAPACITY_CDB).replies(7, 8),
    row(0x5d, "SEND CUE SHEET", &[CdMastering], medium!(|p| session::send_cue_sheet(p.writing())))
        .takes(6, 8).stops_play(),
    row(0x88, "READ (16)", &[RandomReadable], medium!(|p| read::read_16(p.reading())))
        .has(read::READ_16_CDB).counts_blocks().replies_counted().stops_play().not_in_draft(),
    row(0x8f, "VERIFY (16)", &[RandomReadable], medium!(|p| read::verify_16(p.reading())))
        .has(read::VERIFY_16_CDB).counts_blocks().stops_play().not_in_draft(),
    row(0x9e, "READ CAPACITY (16)", &[RandomReadable],
        medium!(|p| disc_info::read_capacity_16(p.unit)))
        .has(disc_info::READ_CAPACITY_16_CDB).replies(10, 13).not_in_draft(),
    row(0xa0, "REPORT LUNS", &[Core], unit!(|_| identify::report_luns()))
        .has(identify::REPORT_LUNS_CDB).replies(6, 9).passes_attention()
        .without_unit(identify::lun_list).not_in_atapi(),
    row(0xa1, "BLANK", &[RestrictedOverwrite], medium!(|p| format::blank(p.writing())))
        .has(format::BLANK_CDB).stops_play(),
    row(0xa2, "SEND EVENT", &[AudioPlay], unit!(|_| event_status::send_event()))
        .has(event_status::SEND_EVENT_CDB).takes(8, 9).not_in_draft(),
    row(0xa3, "SEND KEY", &[DvdRead], unit!(|p| keys::send_key(p.ready_disc(), p.keys)))
        .has(keys::REPORT_KEY_CDB).takes(8, 9).not_in_draft(),
    row(0xa4, "REPORT KEY", &[DvdRead], unit!(|p| keys::report_key(p.ready_disc(), p.keys)))
        .has(keys::REPORT_KEY_CDB).replies(8, 9).not_in_draft(),
    row(0xa5, "PLAY AUDIO (12)", &[AudioPlay], medium!(|p| play::play_12(p.playing())))
        .has(play::PLAY_12_CDB),
    row(0xa6, "LOAD/UNLOAD MEDIUM", &[Changer], unit!(|p| loader::load_unload(p.moving())))
        .has(loader::LOAD_UNLOAD_CDB).stops_play().awaits_flushes(),
    row(0xa7, "SET READ AHEAD", &[Streaming], medium!(|p| speed::set_read_ahead(p.pickup)))
        .has(speed::SET_READ_AHEAD_CDB).not_in_draft(),
    row(0xa8, "READ (12)", &[RandomReadable], medium!(|p| read::read_12(p.reading())))
        .has(read::READ_12_CDB).counts_blocks().replies_counted().stops_play(),
    row(0xa9, "PLAY TRACK RELATIVE (12)", &[AudioPlay],
        medium!(|p| play::play_track_relative_12(p.playing())))
        .has(play::PLAY_RELATIVE_12_CDB).not_in_draft(),
    row(0xaa, "WRITE (12)", WRITING, medium!(|p| write::write_12(p.writing())))
        .has(read::READ_12_CDB).takes_counted().stops_play(),
    row(0xac, "GET PERFORMANCE", &[RandomReadable], medium!(|p| speed::get_performance(p.speeds())))
        .has(speed::GET_PERFORMANCE_CDB).replies_counted().not_in_draft(),
    row(0xad, "READ DVD STRUCTURE", &[DvdRead],
        medium!(|p| dvd::read_structure(p.config, p.unit.mode.current(), p.keys)))
        .has(dvd::DVD_STRUCTURE_CDB).replies(8, 9).not_in_atapi(),
    row(0xae, "WRITE AND VERIFY (12)", &[RandomWritable],
        medium!(|p| write::write_and_verify_12(p.writing())))
        .has(read::VERIFY_12_CDB).takes_counted().stops_play().not_in_atapi(),
    row(0xaf, "VERIFY (12)", &[RandomReadable], medium!(|p| read::verify_12(p.reading())))
        .has(read::VERIFY_12_CDB).counts_blocks().stops_play().not_in_atapi(),
    row(0xb6, "SET STREAMING", &[Streaming], medium!(|p| speed::set_streaming(p.speeds())))
        .has(speed::SET_STREAMING_CDB).takes(9, 10).not_in_draft(),
    row(0xb8, "SET C/DVD SPEED", &[RandomReadable], unit!(|p| speed::set_cd_speed(p.speeds())))
        .has(speed::SET_CD_SPEED_CDB).not_in_atapi(),
    row(0xb9, "READ CD MSF", &[CdRead], medium!(|p| read_cd::read_cd_msf(p.reading())))
        .has(read_cd::READ_CD_MSF_CDB).replies_counted().stops_play(),
    row(0xba, "SCAN", &[AudioPlay], medium!(|p| play::scan(p.playing())))
        .has(play::SCAN_CDB),
    row(0xbb, "SET CD SPEED", &[RandomReadable], unit!(|p| speed::set_cd_speed(p.speeds())))
        .has(speed::SET_CD_SPEED_CDB),
    row(0xbc, "PLAY CD", &[AudioPlay], medium!(|p| play::play_cd(p.playing())))
        .has(play::PLAY_CD_CDB),
    row(0xbd, "MECHANISM STATUS", &[RemovableMedium],
        unit!(|p| loader::mechanism_status(p.loader.mechanism(), p.pickup, p.player, p.streamer)))
        .replies(8, 9),
    row(0xbe, "READ CD", &[CdRead], medium!(|p| read_cd::read_cd(p.reading(), p.player, p.pickup)))
        .has(read_cd::READ_CD_CDB).replies_counted().stops_play(),
    row(0xbf, "SEND DVD STRUCTURE", &[DvdPlusR, DvdRWrite],
        medium!(|p| dvd::send_structure(p.recorder, p.unit.mode.current())))
        .has(dvd::DVD_STRUCTURE_CDB).takes(8, 9).not_in_atapi(),
];

/// The row of each opcode. Every read looks its command up here.
static BY_OPCODE: [Option<&Command>; 256] = {
    let (mut all, mut row) = ([None; 256], 0);
    while row < COMMANDS.len() {
        all[COMMANDS[row].opcode as usize] = Some(&COMMANDS[row]);
        row += 1;
    }
    all
};

pub(crate) fn find(cdb: &[u8]) -> Option<&'static Command> {
    BY_OPCODE[usize::from(*cdb.first()?)]
}

#[cfg(test)]
mod tests {
    use super::super::command::Data;
    use super::*;

    const BEGIN: &str = "<!-- command table -->\n";
    const END: &str = "<!-- end of command table -->";

    fn markdown_row(command: &Command) -> String {
        let mark = |holds| if holds { "yes" } else { "" };
        let data = match command.data {
            Data::None => "",
            Data::In(_) | Data::InCounted => "in",
            Data::Out(_) | Data::OutCounted => "out",
        };
        let features: Vec<_> = command.features.iter().map(|f| format!("{f:?}")).collect();
        format!(
            "| {:02X}h | {} | {} | {data} | {} | {} | {} | {} | {} |\n",
            command.opcode,
            command.name,
            command.cdb_len,
            features.join(", "),
            mark(command.needs_disc()),
            mark(command.passes_attention),
            mark(command.stops_play),
            mark(command.is_in_atapi),
        )
    }

    #[test]
    fn rows_ascend_by_opcode() {
        assert!(COMMANDS.is_sorted_by(|a, b| a.opcode < b.opcode));
    }

    #[test]
    fn the_documented_table_is_this_one() {
        let mut table = String::from(
            "| Opcode | Command | CDB bytes | Data | Feature | Needs a disc | Passes an attention \
             | Stops play | ATAPI |\n|-|-|-|-|-|-|-|-|-|\n",
        );
        table.extend(COMMANDS.iter().map(markdown_row));

        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/conformance.md");
        let page = std::fs::read_to_string(path).unwrap();
        let (before, rest) = page.split_once(BEGIN).unwrap();
        let (documented, after) = rest.split_once(END).unwrap();
        if std::env::var_os("UPDATE_DOCS").is_some() {
            std::fs::write(path, [before, BEGIN, &table, END, after].concat()).unwrap();
        }
        assert_eq!(documented, table, "run `UPDATE_DOCS=1 cargo test --lib` to rewrite it");
    }
}
