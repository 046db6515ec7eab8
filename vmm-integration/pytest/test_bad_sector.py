"""Linux reports a bad sector to the reader. Run it with `pytest vmm-integration/pytest`."""

from collections.abc import Callable
from pathlib import Path

from conftest import Vm


def test_a_bad_sector_fails_one_read(boot: Callable[..., Vm], tmp_path: Path) -> None:
    disc = tmp_path / "disc.iso"
    disc.write_bytes(bytes(1000 * 2048))
    vm = boot(disc)
    vm.ctl("fault", "add", "--lba", "500", "--scratch")

    read = "/bin/dd if=/dev/sr0 of=/dev/null bs=2048 count=1 iflag=direct skip="
    assert vm.sh(read + "499")[0] == 0
    assert vm.sh(read + "500")[0] != 0

    failed = [command for command in vm.stop_trace() if "faults" in command]
    assert {(command["fields"]["lba"], command["sense"]) for command in failed} == {
        (500, "03/11/00")
    }
