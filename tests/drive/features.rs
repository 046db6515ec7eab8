//! For every model and medium: what is advertised works, and what is reserved is refused.

use vhost_cdrom::drive::{ChangerConfig, Drive, DriveConfig, ModelName};
use vhost_cdrom::image::{self, OpenOptions};

use crate::album::mixed_mode;
use crate::burner::Burner;
use crate::cdb::*;
use crate::configuration::current_features;
use crate::fixtures::Scratch;
use crate::host::*;

const RECORDABLE: [&str; 6] = ["cd-r", "cd-rw", "dvd-r", "dvd+r", "dvd+rw", "dvd-ram"];

/// A changer with some disc loaded, which can be made anew for each test of it.
struct Case {
    model: ModelName,
    medium: &'static str,
    is_recorded: bool,
    scratch: Scratch,
}

impl std::fmt::Display for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?} with {} (recorded: {})", self.model, self.medium, self.is_recorded)
    }
}

fn cases() -> impl Iterator<Item = Case> {
    let pressed = ["nothing", "cd", "dvd", "protected"].map(|medium| (medium, false));
    let recordable = RECORDABLE.into_iter().flat_map(|medium| [(medium, false), (medium, true)]);
    let media: Vec<_> = pressed.into_iter().chain(recordable).collect();
    MODELS.into_iter().flat_map(move |model| {
        media
            .clone()
            .into_iter()
            .map(move |(medium, is_recorded)| Case::new(model, medium, is_recorded))
    })
}

impl Case {
    fn new(model: ModelName, medium: &'static str, is_recorded: bool) -> Self {
        if !RECORDABLE.contains(&medium) {
            return Self { model, medium, is_recorded, scratch: Scratch::new() };
        }
        let mut burner = Burner::new(medium);
        if is_recorded {
            match medium {
                "dvd+rw" => burner.expect("04 00*5", ""),
                "cd-rw" => assert_eq!(
                    burner.out("04 11 00*4", "00 00 00 08  00 00 01 40  40 00 00 20"),
                    None
                ),
                _ => burner.mode(if medium == "dvd-r" { "00 c5 08" } else { "01 c4 08" }),
            }
            if medium == "cd-rw" {
                burner.mode("00 e5 08");
            }
            burner.write(0..320);
            burner.sync();
            burner.send(&close(1, 1), &[]);
            burner.good(&close(2, 0));
        }
        Self { model, medium, is_recorded, scratch: burner.scratch }
    }

    fn host(&self) -> Host {
        let copy = Scratch::new();
        let disc = match self.medium {
            "nothing" => None,
            "cd" => Some(image::open(mixed_mode(&copy)).unwrap().disc),
            "dvd" => Some(dvd()),
            "protected" => Some(protected_dvd()),
            _ => {
                self.scratch.sh(&format!("cp --sparse=always disc {}", copy.root().display()));
                Some(OpenOptions::new().allow_recording().open(copy.path("disc")).unwrap().disc)
            }
        };
        let drive = Drive::changer(
            DriveConfig::of(self.model),
            ChangerConfig::default(),
            vec![disc, Some(cd())],
        );
        Host::of(drive.unwrap()).settle()
    }

    /// The features that are current. The two models from before GET CONFIGURATION say it in page
    /// 2Ah, and with the commands and pages that they take.
    fn features(&self, host: &mut Host) -> Vec<u16> {
        if !matches!(self.model, ModelName::Draft1997 | ModelName::Atapi) {
            return current_features(host);
        }
        let (page, is_cd) = (host.page(0x2a), self.medium.starts_with("cd"));
        let is_ready = host.send(&[0; 12], &[]).is_none();
        let has_data = is_ready && (self.is_recorded || !RECORDABLE.contains(&self.medium));
        let can_append = is_ready
            && page[3] & 3 != 0
            && self.medium.starts_with("cd-r")
            && !(self.is_recorded && self.medium == "cd-rw");
        let is_draft = self.model == ModelName::Draft1997;
        let all = [
            (0x003, true),
            (0x010, has_data),
            (0x01e, has_data && is_cd && page[5] & 1 != 0),
            (0x01f, has_data && !is_cd && page[2] & 8 != 0),
            (0x02d, can_append),
            (0x02e, can_append),
            (0x100, is_draft),
            (0x101, is_draft),
            (0x102, page[6] >> 5 == 4),
            (0x103, has_data && is_cd && page[4] & 1 != 0),
            (0x104, is_draft),
            (0x105, is_draft),
        ];
        all.into_iter().filter_map(|(code, is_current)| is_current.then_some(code)).collect()
    }
}

/// Splits mode data.
pub fn pages(mut rest: &[u8]) -> Vec<&[u8]> {
    std::iter::from_fn(|| rest.split_off(..2 + usize::from(*rest.get(1)?))).collect()
}

/// The final MMC's commands for a feature, in an order in which each can do its work. `NNNN` is
/// the next writable address, data follows `<`, and `page` sends that page back.
fn script(feature: u16, case: &Case, host: &mut Host) -> String {
    let has_data =
        case.is_recorded || !RECORDABLE.contains(&case.medium) || case.medium == "dvd-ram";
    let if_data = |commands: &str| if has_data { commands.to_owned() } else { "00".into() };
    let mode = |bytes: &str| format!("55 10 00*6 3c < 00*8 05 32 {bytes} 00*8 20 00 96 00*36");
    let write = "2a 00 NNNN 00 00 20 < 5a*65536";
    let read = "28 00*7 01";
    match feature {
        0x000 | 0x108 => "46 00*6 01; 12 01 80 00 ff".into(),
        0x001 => "03 00*3 12; 12 00*3 24; 46 00*6 01; 4a 01 00 00 10 00*3 08; page 01".into(),
        0x002 => "46 00*6 01; 4a 01 00 00 02 00*3 08; 1e 00*3 03; 1e 00*3 02".into(),
        0x003 => "bd 00*8 08; 1e 00*3 01; 1e; 1b 00*3 02; 1b 00*3 03".into(),
        0x010 => format!("00; 25; {read}; page 01"),
        0x01d => format!("51 00*7 22; 52 01 00*3 01 00 00 1c; {}", if_data(&format!("{read}; be 00*7 01 10"))),
        0x01e => if_data("be 00*7 01 f8; b9 00*3 02 00 00 02 01 f8; 43 00*7 0c; 44 00*7 08"),
        0x01f => format!("ad 00*7 08 04; ad 00*6 01 00 08; {}", if_data(&format!("{read}; a8 00*8 01"))),
        0x020 => "25; 2a 00*7 01 < 5a*2048; 2e 00*7 01 < 5a*2048; 35".into(),
        0x021 => format!("{}; 51 00*7 22; 54 01; {write}; 35; 5b 00 01 00 00 ff; 53 00*6 02 00; page 05", mode("00 c5 08")),
        0x023 => {
            let formats = host.good(&hex("23 00*7 ff 00"));
            let first: String = formats[12..20].iter().map(|byte| format!("{byte:x} ")).collect();
            format!("04 11 < 00 00 00 08 {first}; 03 00*3 12; 2f 00*7 01")
        }
        0x024 => "page 01".into(),
        0x026 => format!("{}; 25; 2a 00*7 20 < 5a*65536; 35; a1 01", mode("00 e5 08")),
        0x02a => "04; 2a 00*7 01 < 5a*2048; 5b 00 02; ad 00*6 11 01 04".into(),
        0x02b => format!("53 00*6 00 20; {write}; 35; 5b 00 01 00 00 ff; ad 00*6 11 01 04; bf 00*6 05"),
        0x02d => format!("{}; 51 00*7 22; 54 01; {write}; 35; 53 00*6 02 00", mode("01 c4 08")),
        0x02e => format!("{}; 51 00*7 22; 5c 00*7 0c; page 05", mode("02 00 00")),
        0x02f => format!("{}; 53 00*6 00 20; {write}; 35; bf 00*6 05", mode("00 c5 08")),
        0x100 => "1b 00*3 20; 4a 01 00 00 04 00*3 08; 1b 00*3 10; page 1a".into(),
        0x101 => "page 1c".into(),
        0x102 => "bd 00*8 10; a6 00*3 03 00*3 01".into(),
        0x103 if case.medium == "cd" => "45 00 00 00 02 70 00 00 10; 4b; 4b 00*7 01; 42 00 40 01 00*4 10; ba 00 00 00 02 70; 4e; 2b; page 0e".into(),
        0x103 => format!("45; 47; 4e; page 0e; {}", if_data("42 00 40 01 00*4 10; 2b")),
        0x104 => "3b 05 00*6 0c < 56 48 43 44 43 4f 44 45 31*4".into(),
        0x105 => "page 1d".into(),
        0x106 => "a4 00*8 08; a3 00*8 10 01 < 00 0e 00*14; a4 00*8 0c 02; a3 00*9 3f; a7".into(),
        0x107 => format!("ac 00*8 01; b6 00*9 1c < 04 00*27; bb; page 2a; {}", if_data("a7; a8 00*8 01 80")),
        0xff00 => format!("0c 00*3 14 < 00*20; 20; 21; 22; {}", if_data("0d 00*3 10 < 00*7 04 00*8")),
        other => panic!("feature {other:#x} has no commands here"),
    }
}

fn packet(cdb: &str) -> Vec<u8> {
    [hex(cdb), vec![0; 16]].concat()[..16].to_vec()
}

fn run(host: &mut Host, step: &str, context: &str) {
    if let Some(code) = step.trim().strip_prefix("page ") {
        let page: String =
            host.page(hex(code)[0]).iter().map(|byte| format!("{byte:x} ")).collect();
        return assert_eq!(host.try_select(&page), None, "{context}: {step}");
    }
    let step = match step.contains("NNNN") {
        false => step.to_owned(),
        true => {
            let open = |number: &str| hex(&format!("52 01 00*3 {number} 00 00 1c 00*3"));
            let last = host.good(&packet("51 00*7 22"))[5];
            let track = host.good(&open(&format!("{last:x}")));
            step.replace(
                "NNNN",
                &track[12..16].iter().map(|byte| format!("{byte:x} ")).collect::<String>(),
            )
        }
    };
    let (cdb, data) = step.split_once('<').unwrap_or((&step, ""));
    assert_eq!(host.send(&packet(cdb), &hex(data)), None, "{context}: {cdb}");
}

#[test]
fn the_commands_and_pages_of_every_current_feature_work() {
    let mut seen = std::collections::BTreeSet::new();
    for case in cases() {
        for feature in case.features(&mut case.host()) {
            let host = &mut case.host();
            let context = format!("{case}, feature {feature:#x}");
            script(feature, &case, host).split(';').for_each(|step| run(host, step, &context));
            seen.insert(feature);
        }
    }
    assert_eq!(seen.len(), 28, "{seen:x?}");
}

/// A reserved value in each field that has some, and the byte that the sense has to point at.
#[rustfmt::skip]
const RESERVED_VALUES: [(&str, u8); 59] = [
    ("00 00*4 01", 5), ("03 01", 1), ("04 12", 1),
    ("12 00 01", 2), ("12 01 7f", 2), ("16 01", 1), ("17 01", 1),
    ("1a 00 03", 2), ("1b 00*3 40", 4), ("1c 01 7f", 2), ("1d 60", 1),
    ("20 00*4 f0", 1), ("21 00*4 f0", 1), ("22 00*4 f0", 1), ("25 00*7 01", 8),
    ("25 01", 1), ("28 01", 1), ("2a 01", 1), ("2e 02", 1),
    ("2f 01", 1), ("35 01", 1), ("3b 1f", 1), ("3c 1f", 1),
    ("3e 01", 1), ("40 00 00 7f", 3), ("42 00 40 04", 3), ("43 00 06", 2),
    ("45 01", 1), ("46 03", 1), ("4c 01", 1), ("4d 00 3e", 2),
    ("51 07", 1), ("52 03", 1), ("53 01", 1), ("56 01", 1),
    ("57 01", 1), ("59 00*3 02", 4), ("5a 00 03", 2), ("5b 00 03", 2),
    ("9e 1f", 1), ("a0 00 7f", 2), ("a1 07", 1), ("a3 00*9 02", 10),
    ("a4 00*9 3e", 10), ("a5 01", 1), ("a6 00*3 01", 4), ("a8 01", 1),
    ("aa 01", 1), ("ac 00*9 7f", 10), ("ad 00*6 7f", 7), ("ae 02", 1),
    ("af 01", 1), ("b6 00*7 7f", 8), ("b9 18 00 00 02 00 00 02 01", 1), ("ba 00*8 c0", 9),
    ("bc 18", 1), ("be 00*8 06", 9), ("be 00*9 03", 10), ("bf 00*6 7f", 7),
];

#[test]
fn a_reserved_value_is_an_invalid_field_wherever_its_command_applies() {
    let mut checked = [false; RESERVED_VALUES.len()];
    for case in cases() {
        let host = &mut case.host();
        for ((cdb, byte), checked) in RESERVED_VALUES.into_iter().zip(&mut checked) {
            let sense = host.sense(&packet(cdb));
            let code = (sense[2], sense[12], sense[13]);
            // The drive lacks the command, is not ready, or has a disc that does not suit it.
            if code != INVALID_OPCODE && code.0 != 2 && code.1 != 0x30 {
                assert_eq!(
                    (code, sense[15] & 0xc0, sense[17]),
                    (INVALID_FIELD, 0xc0, byte),
                    "{case}: {cdb}"
                );
                *checked = true;
            }
        }
    }
    assert_eq!(checked, [true; RESERVED_VALUES.len()]);
}

/// 3.4.8. Each of these has one reserved byte full of ones.
#[test]
fn reserved_bits_of_a_cdb_are_not_checked() {
    let commands = [
        ("00", 2),
        ("1e", 3),
        ("25", 6),
        ("28 00*7 01", 6),
        ("2b", 7),
        ("43 00*7 0c", 4),
        ("4e", 5),
        ("51 00*7 22", 3),
        ("5a 00 2a 00*5 ff", 5),
        ("bd 00*8 08", 4),
    ];
    for case in cases() {
        let host = &mut case.host();
        for (cdb, byte) in commands {
            let mut dirty = packet(cdb);
            dirty[byte] = 0xff;
            assert_eq!(host.run(&dirty, &[]), host.run(&packet(cdb), &[]), "{case}: {cdb}");
        }
    }
}

#[test]
fn a_mode_page_refuses_a_change_of_each_bit_that_it_does_not_mark_changeable() {
    for case in cases() {
        let (host, model) = (&mut case.host(), case.model);
        let (current, changeable) = (host.page(0x3f), host.page(0x7f));
        for (page, mask) in pages(&current).into_iter().zip(pages(&changeable)) {
            let is_ignored = |byte| {
                page[0] == 0x8e && matches!(byte, 5..=7 | 12..) && model != ModelName::Draft1997
            };
            let bits = (2..page.len()).flat_map(|byte| (0..8).map(move |bit| (byte, 1 << bit)));
            for (byte, bit) in
                bits.filter(|&(byte, bit)| mask[byte] & bit == 0 && !is_ignored(byte))
            {
                let mut list = [&[0; 8], page].concat();
                list[8 + byte] ^= bit;
                let cdb = packet(&format!("55 10 00*6 {:x}", list.len()));
                let sense = host.run(&cdb, &list).0.sense.unwrap().to_fixed_format();
                assert_eq!(
                    sense[12..],
                    [0x26, 0, 0, 0x80, 0, 8 + byte as u8],
                    "{case}: {page:02x?}"
                );
            }
        }
    }
}

#[test]
fn the_draft_model_lists_its_feature_sets_in_page_18() {
    let page = Host::model(ModelName::Draft1997, None).page(0x18);
    assert_eq!(page, hex("18 16  00 01 00 00 00 01 00 01 00 01  00*8  00 01 00 00"));
}
