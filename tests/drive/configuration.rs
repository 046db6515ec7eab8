//! Features, profiles and speeds.

use crate::cdb::*;
use crate::host::*;

/// The code of each feature in a reply, and whether it is current.
fn features(reply: &[u8]) -> Vec<(u16, bool)> {
    assert_eq!(u32::from_be_bytes(reply[..4].try_into().unwrap()) as usize, reply.len() - 4);
    let mut rest = &reply[8..];
    let mut found = Vec::new();
    while let [high, low, state, len, ..] = *rest {
        assert_eq!(len % 4, 0);
        found.push((u16::from_be_bytes([high, low]), state & 1 == 1));
        rest = &rest[4 + usize::from(len)..];
    }
    found
}

pub fn current_features(host: &mut Host) -> Vec<u16> {
    let reply = host.good(&hex("46 01 00 00 00 00 00 ff ff 00"));
    features(&reply).into_iter().map(|(code, _)| code).collect()
}

#[test]
fn the_profile_list_marks_the_disc() {
    let cdb = "46 02 00 00 00 00 00 ff ff 00";
    for (mut host, current) in
        [(Host::empty(), 0), (Host::with(cd()), 8), (Host::with(dvd()), 0x10)]
    {
        let profiles = [0x12, 0x1a, 0x1b, 0x11, 0x10, 0x0a, 0x09, 0x08];
        let list =
            profiles.map(|profile| format!("00 {profile:x} {} 00 ", u8::from(profile == current)));
        host.expect(
            cdb,
            &format!("00 00 00 28 00 00 00 {current:x}  00 00 03 20 {}", list.concat()),
        );
    }
}

#[test]
fn one_feature_can_be_asked_for() {
    let mut host = Host::with(dvd());
    host.expect(
        "46 02 00 01 00 00 00 ff ff 00",
        "00 00 00 10 00 00 00 10  00 01 0b 08  00 00 00 01 02 00 00 00",
    );
    host.expect("46 02 00 03 00 00 00 ff ff 00", "00 00 00 0c 00 00 00 10  00 03 03 04 29 00*3");
    host.expect(
        "46 02 00 10 00 00 00 ff ff 00",
        "00 00 00 10 00 00 00 10  00 10 01 08  00 00 08 00 00 10 01 00",
    );
    host.expect("46 02 ff 00 00 00 00 ff ff 00", "00 00 00 04 00 00 00 10");
    host.refuses("46 03 00 00 00 00 00 ff ff 00", INVALID_FIELD);
}

#[test]
fn features_ascend_from_the_one_asked_for_and_follow_the_disc() {
    let mut host = Host::with(cd());
    let all = features(&host.good(&hex("46 00 00 11 00 00 00 ff ff 00")));
    assert_eq!(all[..4], [(0x1d, true), (0x1e, true), (0x1f, false), (0x20, false)]);
    assert!(all.is_sorted());

    assert_eq!(
        current_features(&mut host),
        [0, 1, 2, 3, 0x10, 0x1d, 0x1e, 0x100, 0x101, 0x103, 0x104, 0x105, 0x107, 0x108]
    );
    assert_eq!(
        current_features(&mut Host::with(dvd())),
        [0, 1, 2, 3, 0x10, 0x1f, 0x100, 0x101, 0x104, 0x105, 0x107, 0x108]
    );
    host.good(EJECT);
    assert_eq!(current_features(&mut host), [0, 1, 2, 3, 0x100, 0x101, 0x104, 0x105, 0x108]);
}

#[test]
fn the_selected_speed_shows_in_performance_and_page_2a() {
    let performance = "ac 10 00*6 00 01 00 00";
    let speeds = |host: &mut Host| {
        let page = host.good(&hex("5a 00 2a 00*4 01 00 00"))[8..].to_vec();
        [8, 14].map(|at| u16::from_be_bytes([page[at], page[at + 1]]))
    };
    let mut host = Host::with(cd());
    assert_eq!(speeds(&mut host), [8467, 8467]);

    host.expect("bb 00 02 c2 ff ff 00*6", "");
    assert_eq!(speeds(&mut host), [8467, 706]);
    host.expect(performance, "00 00 00 14 00*4  00*4 00 00 02 c2  00 00 01 2b 00 00 02 c2");

    host.expect("bb 00 00 01 ff ff 00*6", "");
    assert_eq!(speeds(&mut host), [8467, 176]);
    host.expect("bb 00 ff ff ff ff 00*6", "");
    assert_eq!(speeds(&mut host), [8467, 8467]);
    assert_eq!(speeds(&mut Host::with(dvd())), [22160, 22160]);
}

#[test]
fn performance_counts_descriptors_and_has_none_for_writing() {
    let mut host = Host::with(cd());
    host.expect("ac 10 00*6 00 00 00 00", "00 00 00 14 00*4");
    host.expect("ac 12 00*6 00 08 00 00", "00 00 00 04 01 00*3");
    host.expect("ac 14 00*6 00 08 00 00", "00 00 00 04 02 00*3");
    host.expect("ac 00 00*6 00 08 03 00", "00 00 00 04 00*4");
    host.refuses("ac 00 00*6 00 08 01 00", INVALID_FIELD);
}
