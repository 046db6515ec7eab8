use super::*;

#[test]
#[ignore = "it needs QEMU 10.1; run scripts/test-sata.sh"]
fn linux_does_every_job_with_msi_and_follows_hot_plugging() {
    let (mut guest, backend) = linux_does_every_job(Bus::Sata, &[]);
    assert_mentions(&guest.sh("grep ahci /proc/interrupts"), &["MSI"]);
    assert_mentions(&guest.sh("dmesg | grep ata"), &["ATAPI: VHOST", "configured for UDMA/100"]);

    stdout_of(backend.ctl("add --drive new").arg(built("data.iso")));
    let sum = guest.sh("until [ -b /dev/sr4 ]; do sleep 0.1; done; md5sum </dev/sr4");
    assert_eq!(sum[..32], md5(&built("data.iso")));
    stdout_of(&mut backend.ctl("remove --drive new"));
    guest.sh("while [ -b /dev/sr4 ]; do sleep 0.1; done");
}

#[test]
#[ignore = "it needs QEMU 10.1; run scripts/test-sata.sh"]
fn linux_does_every_job_with_intx_and_pio() {
    let arguments = "console=ttyS0 quiet no_timer_check mitigations=off pci=nomsi ata_dma=0";
    let (mut guest, _backend) = linux_does_every_job(Bus::Sata, &["-append", arguments]);
    assert_mentions(&guest.sh("grep ahci /proc/interrupts"), &["IO-APIC"]);
    assert_mentions(&guest.sh("dmesg | grep ata"), &["configured for PIO4"]);
}

#[test]
#[ignore = "it needs QEMU 10.1; run scripts/test-sata.sh"]
fn seabios_installs() {
    the_small_installer_installs_and_reboots("--bus sata --firmware bios");
    the_disk_comes_first_after_the_first_boot("--bus sata --firmware bios");
}

#[test]
#[ignore = "it needs QEMU 10.1; run scripts/test-sata.sh"]
fn ovmf_installs() {
    the_small_installer_installs_and_reboots("--bus sata --firmware uefi");
    the_disk_comes_first_after_the_first_boot("--bus sata --firmware uefi");
}
