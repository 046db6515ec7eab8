"""growisofs burns a DVD+R in the guest, and the host reads it back."""

import subprocess
from collections.abc import Callable
from pathlib import Path

from conftest import PROGRAM, Vm


def test_a_burnt_disc_can_be_exported(boot: Callable[..., Vm], tmp_path: Path) -> None:
    disc, iso = tmp_path / "backup.disc", tmp_path / "backup.iso"
    subprocess.run([PROGRAM, "blank", "--media", "dvd+r", disc], check=True)
    vm = boot(disc)

    status, output = vm.sh(
        "mkdir /files; echo hello >/files/note; growisofs -Z /dev/sr0 -R -V BACKUP /files"
    )
    assert status == 0, output
    vm.ctl("eject")

    subprocess.run([PROGRAM, "export", disc, iso], check=True)
    assert subprocess.check_output(["isoinfo", "-R", "-i", iso, "-x", "/note"]) == b"hello\n"
