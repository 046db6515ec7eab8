//! The command table. Dispatch, its checks and docs/conformance.md all come from these rows.

use super::layout::Layout;
use super::{
    Call, Handled, av, buffer, configuration, diagnostics, disc_info, dvd, event_status, format,
    identify, keys, log, mechanism, mode, play, read, read_cd, reserve, session, speed, status,
    subchannel, toc, track_info, write,
};
use crate::disc::Disc;
use crate::drive::features::Feature::{
    self, AudioPlay, AvStreams, CdMastering, CdRead, Changer, Core, DvdPlusR, DvdRWrite, DvdRead,
    Formattable, Incremental, MultiRead, RandomReadable, RandomWritable, RemovableMedium,
    RestrictedOverwrite, Streaming,
};
use crate::drive::{Drive, Model};
use crate::scsi::{Cdb, Field, Reply, Sense};
use Handler::{Medium, Unit};

#[derive(Clone, Copy)]
pub(super) enum Handler {
    /// Runs with or without a disc.
    Unit(fn(&mut Drive, &Call<'_>) -> Handled),
    /// Runs only with a ready disc, to which one of the command's features applies.
    Medium(fn(&mut Drive, &Disc, &Call<'_>) -> Handled),
}

type HandlerWithoutUnit = fn(&Call<'_>) -> Result<Reply, Sense>;

#[derive(Clone, Copy)]
pub(super) enum Data {
    None,
    /// A reply, cut to the allocation length in this field.
    In(Field),
    /// As many sectors or descriptors as the CDB counts.
    InCounted,
    /// A parameter list of the length in this field.
    Out(Field),
    /// As many sectors or descriptors as the handler finds.
    OutCounted,
}

pub(super) struct Command {
    pub(super) opcode: u8,
    pub(super) name: &'static str,
    pub(super) cdb_len: u8,
    pub(super) layout: Layout,
    /// The draft of 1997 gives it an opcode and a layout.
    pub(super) is_in_draft: bool,
    /// Table B.1 has it.
    pub(super) is_in_atapi: bool,
    pub(super) data: Data,
    /// Any one of these offers the command. The first says whether it is one for recording.
    pub(super) features: &'static [Feature],
    /// It runs while a unit attention waits, and leaves it waiting.
    pub(super) passes_attention: bool,
    /// Whether it runs while the drive is reserved for another host.
    pub(super) passes_reservation: fn(Cdb) -> bool,
    /// It moves the pickup or the disc. That ends audio play (MMC-2 6.1.8.1), and needs a disc
    /// whose load was delayed (4.4.4).
    pub(super) stops_play: bool,
    pub(super) handler: Handler,
    /// The answer for a LUN with no drive, if it is not an error.
    pub(super) without_unit: Option<HandlerWithoutUnit>,
}

const fn row(
    opcode: u8,
    name: &'static str,
    features: &'static [Feature],
    handler: Handler,
) -> Command {
    Command {
        opcode,
        name,
        cdb_len: Cdb::len_for(opcode),
        layout: &[],
        is_in_draft: true,
        is_in_atapi: true,
        data: Data::None,
        features,
        passes_attention: false,
        passes_reservation: |_| false,
        stops_play: false,
        handler,
        without_unit: None,
    }
}

impl Command {
    pub(super) fn is_offered_by(&self, model: &Model) -> bool {
        self.features.iter().any(|&feature| model.offers(feature))
            && (self.is_in_draft || !model.follows_draft)
            && (self.is_in_atapi || !model.is_atapi)
    }

    const fn has(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    const fn not_in_draft(self) -> Self {
        Self { is_in_draft: false, is_in_atapi: false, ..self }
    }

    const fn not_in_atapi(self) -> Self {
        Self { is_in_atapi: false, ..self }
    }

    const fn passes_reservation(self) -> Self {
        self.passes_reservation_if(|_| true)
    }

    const fn passes_reservation_if(self, passes_reservation: fn(Cdb) -> bool) -> Self {
        Self { passes_reservation, ..self }
    }

    const fn replies(self, first_byte: u8, last_byte: u8) -> Self {
        Self { data: Data::In(Field::bytes(first_byte, last_byte)), ..self }
    }

    const fn replies_counted(self) -> Self {
        Self { data: Data::InCounted, ..self }
    }

    const fn takes(self, first_byte: u8, last_byte: u8) -> Self {
        Self { data: Data::Out(Field::bytes(first_byte, last_byte)), ..self }
    }

    const fn takes_counted(self) -> Self {
        Self { data: Data::OutCounted, ..self }
    }

    const fn passes_attention(self) -> Self {
        Self { passes_attention: true, ..self.passes_reservation() }
    }

    const fn stops_play(self) -> Self {
        Self { stops_play: true, ..self }
    }

    const fn without_unit(self, handler: HandlerWithoutUnit) -> Self {
        Self { without_unit: Some(handler), ..self }
    }
}

const SEQUENTIAL: &[Feature] = &[Incremental, DvdPlusR];
const WRITING: &[Feature] = &[RandomWritable, Incremental, DvdPlusR];

/// In the order of their opcodes.
#[rustfmt::skip]
pub(super) static COMMANDS: &[Command] = &[
    row(0x00, "TEST UNIT READY", &[Core], Medium(status::test_unit_ready)),
    row(0x01, "REZERO UNIT", &[RandomReadable], Medium(read::rezero))
        .stops_play().not_in_atapi(),
    row(0x03, "REQUEST SENSE", &[Core], Unit(status::request_sense))
        .has(status::REQUEST_SENSE_CDB).replies(4, 4).passes_attention()
        .without_unit(status::request_sense_without_unit),
    row(0x04, "FORMAT UNIT", &[Formattable], Medium(format::format_unit))
        .has(format::FORMAT_UNIT_CDB).takes_counted().stops_play(),
    row(0x08, "READ (6)", &[RandomReadable], Medium(read::read_6))
        .has(read::READ_6_CDB).replies_counted().stops_play().not_in_atapi(),
    row(0x0b, "SEEK (6)", &[RandomReadable], Medium(read::seek_6))
        .has(read::SEEK_6_CDB).stops_play().not_in_atapi(),
    row(0x0c, "CONFIGURE STREAM", &[AvStreams], Unit(av::configure))
        .takes(3, 4).not_in_atapi(),
    row(0x0d, "AV PLAY", &[AvStreams], Medium(av::play))
        .takes(1, 4).stops_play().not_in_atapi(),
    row(0x0e, "AV RECORD", &[AvStreams], Medium(av::record))
        .takes(1, 4).stops_play().not_in_atapi(),
    row(0x12, "INQUIRY", &[Core], Unit(identify::inquiry))
        .has(identify::INQUIRY_CDB).replies(3, 4).passes_attention()
        .without_unit(identify::inquiry_without_unit),
    row(0x15, "MODE SELECT (6)", &[Core], Unit(mode::select_6))
        .has(mode::MODE_SELECT_CDB).takes(4, 4).not_in_atapi(),
    row(0x16, "RESERVE (6)", &[Core], Unit(reserve::reserve))
        .has(reserve::RESERVE_6_CDB).passes_reservation().not_in_atapi(),
    row(0x17, "RELEASE (6)", &[Core], Unit(reserve::release))
        .has(reserve::RESERVE_6_CDB).passes_reservation().not_in_atapi(),
    row(0x1a, "MODE SENSE (6)", &[Core], Unit(mode::sense_6))
        .has(mode::MODE_SENSE_6_CDB).replies(4, 4).not_in_atapi(),
    row(0x1b, "START STOP UNIT", &[RemovableMedium], Unit(mechanism::start_stop_unit))
        .has(mechanism::START_STOP_CDB).stops_play(),
    row(0x1c, "RECEIVE DIAGNOSTIC RESULTS", &[Core], Unit(diagnostics::receive))
        .has(diagnostics::RECEIVE_DIAGNOSTIC_CDB).replies(3, 4).not_in_atapi(),
    row(0x1d, "SEND DIAGNOSTIC", &[Core], Unit(diagnostics::send))
        .has(diagnostics::SEND_DIAGNOSTIC_CDB).takes(3, 4).not_in_atapi(),
    row(0x1e, "PREVENT ALLOW MEDIUM REMOVAL", &[RemovableMedium], Unit(mechanism::prevent_allow))
        .has(mechanism::PREVENT_ALLOW_CDB).passes_reservation_if(mechanism::allows_removal),
    row(0x20, "AV STOP", &[AvStreams], Unit(av::stop))
        .has(av::AV_EVENT_CDB).not_in_atapi(),
    row(0x21, "AV PAUSE", &[AvStreams], Unit(av::pause))
        .has(av::AV_EVENT_CDB).not_in_atapi(),
    row(0x22, "AV RESUME", &[AvStreams], Unit(av::resume))
        .has(av::AV_EVENT_CDB).not_in_atapi(),
    row(0x23, "READ FORMAT CAPACITIES", &[Formattable], Unit(format::read_format_capacities))
        .replies(7, 8).not_in_atapi(),
    row(0x25, "READ CAPACITY", &[RandomReadable], Medium(disc_info::read_capacity))
        .has(disc_info::READ_CAPACITY_CDB).replies_counted(),
    row(0x28, "READ (10)", &[RandomReadable], Medium(read::read_10))
        .has(read::READ_10_CDB).replies_counted().stops_play(),
    row(0x2a, "WRITE (10)", WRITING, Medium(write::write_10))
        .has(read::READ_10_CDB).takes_counted().stops_play(),
    row(0x2b, "SEEK (10)", &[RandomReadable], Medium(read::seek_10))
        .has(read::SEEK_10_CDB).stops_play(),
    row(0x2e, "WRITE AND VERIFY (10)", &[RandomWritable], Medium(write::write_and_verify_10))
        .has(read::VERIFY_10_CDB).takes_counted().stops_play().not_in_atapi(),
    row(0x2f, "VERIFY (10)", &[RandomReadable], Medium(read::verify_10))
        .has(read::VERIFY_10_CDB).stops_play().not_in_atapi(),
    row(0x34, "PRE-FETCH", &[RandomReadable], Medium(read::prefetch))
        .has(read::PREFETCH_CDB).stops_play().not_in_atapi(),
    row(0x35, "SYNCHRONIZE CACHE", &[RandomReadable], Medium(write::synchronize_cache))
        .has(write::SYNCHRONIZE_CACHE_CDB),
    row(0x3b, "WRITE BUFFER", &[Core], Unit(buffer::write))
        .has(buffer::BUFFER_CDB).takes(6, 8).not_in_atapi(),
    row(0x3c, "READ BUFFER", &[Core], Unit(buffer::read))
        .has(buffer::BUFFER_CDB).replies(6, 8).not_in_atapi(),
    row(0x3e, "READ LONG", &[CdRead], Medium(read::read_long))
        .has(read::READ_LONG_CDB).replies(7, 8).stops_play().not_in_atapi(),
    row(0x40, "CHANGE DEFINITION", &[Core], Unit(identify::change_definition))
        .has(identify::CHANGE_DEFINITION_CDB).takes(8, 8).not_in_atapi(),
    row(0x42, "READ SUB-CHANNEL", &[AudioPlay, CdRead], Medium(subchannel::read_subchannel))
        .has(subchannel::READ_SUBCHANNEL_CDB).replies(7, 8),
    row(0x43, "READ TOC/PMA/ATIP", &[CdRead, DvdRead], Medium(toc::read_toc))
        .has(toc::READ_TOC_CDB).replies(7, 8),
    row(0x44, "READ HEADER", &[CdRead], Medium(read_cd::read_header))
        .has(read_cd::READ_HEADER_CDB).replies(7, 8).stops_play(),
    row(0x45, "PLAY AUDIO (10)", &[AudioPlay], Medium(play::play_10)).has(play::PLAY_10_CDB),
    row(0x46, "GET CONFIGURATION", &[Core], Unit(configuration::get_configuration))
        .has(configuration::GET_CONFIGURATION_CDB).replies(7, 8).passes_attention().not_in_draft(),
    row(0x47, "PLAY AUDIO MSF", &[AudioPlay], Medium(play::play_msf)).has(play::PLAY_MSF_CDB),
    row(0x48, "PLAY AUDIO TRACK/INDEX", &[AudioPlay], Medium(play::play_track_index))
        .has(play::PLAY_TRACK_INDEX_CDB).not_in_draft(),
    row(0x49, "PLAY TRACK RELATIVE (10)", &[AudioPlay], Medium(play::play_track_relative_10))
        .has(play::PLAY_RELATIVE_10_CDB).not_in_draft(),
    row(0x4a, "GET EVENT STATUS NOTIFICATION", &[Core], Unit(event_status::get_event_status))
        .has(event_status::GET_EVENT_CDB).replies(7, 8).passes_attention().not_in_atapi(),
    row(0x4b, "PAUSE/RESUME", &[AudioPlay], Medium(play::pause_resume)).has(play::PAUSE_RESUME_CDB),
    row(0x4c, "LOG SELECT", &[Core], Unit(log::log_select))
        .has(log::LOG_SELECT_CDB).takes(7, 8).not_in_atapi(),
    row(0x4d, "LOG SENSE", &[Core], Unit(log::log_sense))
        .has(log::LOG_SENSE_CDB).replies(7, 8).passes_reservation().not_in_atapi(),
    row(0x4e, "STOP PLAY/SCAN", &[AudioPlay], Medium(play::stop)).stops_play(),
    row(0x51, "READ DISC INFORMATION", &[MultiRead, DvdRead], Medium(disc_info::read_disc_information))
        .has(disc_info::DISC_INFORMATION_CDB).replies(7, 8),
    row(0x52, "READ TRACK INFORMATION", &[MultiRead, DvdRead], Medium(track_info::read_track_information))
        .has(track_info::TRACK_INFORMATION_CDB).replies(7, 8),
    row(0x53, "RESERVE TRACK", SEQUENTIAL, Medium(session::reserve_track))
        .has(session::RESERVE_TRACK_CDB).stops_play(),
    row(0x54, "SEND OPC INFORMATION", WRITING, Medium(write::send_opc_information))
        .has(write::SEND_OPC_CDB).takes(7, 8).stops_play(),
    row(0x55, "MODE SELECT (10)", &[Core], Unit(mode::select_10))
        .has(mode::MODE_SELECT_CDB).takes(7, 8),
    row(0x56, "RESERVE (10)", &[Core], Unit(reserve::reserve))
        .has(reserve::RESERVE_10_CDB).takes(7, 8).passes_reservation().not_in_atapi(),
    row(0x57, "RELEASE (10)", &[Core], Unit(reserve::release))
        .has(reserve::RESERVE_10_CDB).takes(7, 8).passes_reservation().not_in_atapi(),
    row(0x58, "REPAIR TRACK", &[Incremental], Medium(session::repair_track))
        .has(session::REPAIR_TRACK_CDB).stops_play(),
    row(0x59, "READ MASTER CUE", &[CdMastering], Medium(session::read_master_cue))
        .has(session::MASTER_CUE_CDB).replies(6, 8),
    row(0x5a, "MODE SENSE (10)", &[Core], Unit(mode::sense_10))
        .has(mode::MODE_SENSE_10_CDB).replies(7, 8),
    row(0x5b, "CLOSE TRACK/SESSION", WRITING, Medium(session::close))
        .has(session::CLOSE_CDB).stops_play(),
    row(0x5c, "READ BUFFER CAPACITY", WRITING, Unit(write::read_buffer_capacity))
        .has(write::BUFFER_CAPACITY_CDB).replies(7, 8),
    row(0x5d, "SEND CUE SHEET", &[CdMastering], Medium(session::send_cue_sheet))
        .takes(6, 8).stops_play(),
    row(0x88, "READ (16)", &[RandomReadable], Medium(read::read_16))
        .has(read::READ_16_CDB).replies_counted().stops_play().not_in_draft(),
    row(0x8f, "VERIFY (16)", &[RandomReadable], Medium(read::verify_16))
        .has(read::VERIFY_16_CDB).stops_play().not_in_draft(),
    row(0x9e, "READ CAPACITY (16)", &[RandomReadable], Medium(disc_info::read_capacity_16))
        .has(disc_info::READ_CAPACITY_16_CDB).replies(10, 13).not_in_draft(),
    row(0xa0, "REPORT LUNS", &[Core], Unit(identify::report_luns))
        .has(identify::REPORT_LUNS_CDB).replies(6, 9).passes_attention()
        .without_unit(identify::lun_list).not_in_atapi(),
    row(0xa1, "BLANK", &[RestrictedOverwrite], Medium(format::blank))
        .has(format::BLANK_CDB).stops_play(),
    row(0xa2, "SEND EVENT", &[AudioPlay], Unit(event_status::send_event))
        .has(event_status::SEND_EVENT_CDB).takes(8, 9).not_in_draft(),
    row(0xa3, "SEND KEY", &[DvdRead], Unit(keys::send_key))
        .has(keys::REPORT_KEY_CDB).takes(8, 9).not_in_draft(),
    row(0xa4, "REPORT KEY", &[DvdRead], Unit(keys::report_key))
        .has(keys::REPORT_KEY_CDB).replies(8, 9).not_in_draft(),
    row(0xa5, "PLAY AUDIO (12)", &[AudioPlay], Medium(play::play_12)).has(play::PLAY_12_CDB),
    row(0xa6, "LOAD/UNLOAD MEDIUM", &[Changer], Unit(mechanism::load_unload))
        .has(mechanism::LOAD_UNLOAD_CDB).stops_play(),
    row(0xa7, "SET READ AHEAD", &[Streaming], Medium(speed::set_read_ahead))
        .has(speed::SET_READ_AHEAD_CDB).not_in_draft(),
    row(0xa8, "READ (12)", &[RandomReadable], Medium(read::read_12))
        .has(read::READ_12_CDB).replies_counted().stops_play(),
    row(0xa9, "PLAY TRACK RELATIVE (12)", &[AudioPlay], Medium(play::play_track_relative_12))
        .has(play::PLAY_RELATIVE_12_CDB).not_in_draft(),
    row(0xaa, "WRITE (12)", WRITING, Medium(write::write_12))
        .has(read::READ_12_CDB).takes_counted().stops_play(),
    row(0xac, "GET PERFORMANCE", &[RandomReadable], Medium(speed::get_performance))
        .has(speed::GET_PERFORMANCE_CDB).replies_counted().not_in_draft(),
    row(0xad, "READ DVD STRUCTURE", &[DvdRead], Medium(dvd::read_structure))
        .has(dvd::DVD_STRUCTURE_CDB).replies(8, 9).not_in_atapi(),
    row(0xae, "WRITE AND VERIFY (12)", &[RandomWritable], Medium(write::write_and_verify_12))
        .has(read::VERIFY_12_CDB).takes_counted().stops_play().not_in_atapi(),
    row(0xaf, "VERIFY (12)", &[RandomReadable], Medium(read::verify_12))
        .has(read::VERIFY_12_CDB).stops_play().not_in_atapi(),
    row(0xb6, "SET STREAMING", &[Streaming], Medium(speed::set_streaming))
        .has(speed::SET_STREAMING_CDB).takes(9, 10).not_in_draft(),
    row(0xb8, "SET C/DVD SPEED", &[RandomReadable], Unit(speed::set_cd_speed))
        .has(speed::SET_CD_SPEED_CDB).not_in_atapi(),
    row(0xb9, "READ CD MSF", &[CdRead], Medium(read_cd::read_cd_msf))
        .has(read_cd::READ_CD_MSF_CDB).replies_counted().stops_play(),
    row(0xba, "SCAN", &[AudioPlay], Medium(play::scan)).has(play::SCAN_CDB),
    row(0xbb, "SET CD SPEED", &[RandomReadable], Unit(speed::set_cd_speed))
        .has(speed::SET_CD_SPEED_CDB),
    row(0xbc, "PLAY CD", &[AudioPlay], Medium(play::play_cd)).has(play::PLAY_CD_CDB),
    row(0xbd, "MECHANISM STATUS", &[RemovableMedium], Unit(mechanism::mechanism_status))
        .replies(8, 9),
    row(0xbe, "READ CD", &[CdRead], Medium(read_cd::read_cd))
        .has(read_cd::READ_CD_CDB).replies_counted().stops_play(),
    row(0xbf, "SEND DVD STRUCTURE", &[DvdPlusR, DvdRWrite], Medium(dvd::send_structure))
        .has(dvd::DVD_STRUCTURE_CDB).takes(8, 9).not_in_atapi(),
];

pub(super) fn find(cdb: &[u8]) -> Option<&'static Command> {
    let index = COMMANDS.binary_search_by_key(cdb.first()?, |command| command.opcode).ok()?;
    Some(&COMMANDS[index])
}

#[cfg(test)]
mod tests {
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
            mark(matches!(command.handler, Medium(_))),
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
