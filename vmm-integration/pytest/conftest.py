"""A pytest fixture that boots a Linux guest with a disc in a vhost-cdrom drive.

VHOST_CDROM names the program, and GUEST a folder with a kernel and an initramfs. The defaults are
those that scripts/test.sh builds, or the program on PATH. That guest runs each script that arrives
on its second serial port: to use a guest of your own, change `boot` and `Vm.sh`.
"""

import json
import os
import shutil
import socket
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import pytest

TARGET = Path(__file__).resolve().parent.parent.parent / "target"
BUILT = TARGET / "debug/vhost-cdrom"
INSTALLED = shutil.which("vhost-cdrom") or "vhost-cdrom"
PROGRAM = Path(os.environ.get("VHOST_CDROM", BUILT if BUILT.exists() else INSTALLED)).resolve()
GUEST = Path(os.environ.get("GUEST", TARGET / "guest")).resolve()
TIMEOUT = 300
# The guest ends each script's output with this, and the script's exit status.
END = "@@ "


class Vm:
    """A running guest, whose drive is /dev/sr0 and is being traced."""

    def __init__(self, folder: Path, shell: TextIO) -> None:
        self.folder, self.shell = folder, shell
        self._result()
        self.sh("until [ -b /dev/sr0 ]; do usleep 100000; done")

    def sh(self, script: str) -> tuple[int, str]:
        """Runs a script in the guest, and returns its exit status and its output."""
        self.shell.write(f"{script}\n.\n")
        self.shell.flush()
        return self._result()

    def ctl(self, *words: str) -> str:
        """Runs `vhost-cdrom ctl`, and returns its output."""
        command = [str(PROGRAM), "ctl", "--control", "control", *words]
        return subprocess.check_output(command, cwd=self.folder, text=True, timeout=TIMEOUT)

    def stop_trace(self) -> list[dict[str, Any]]:
        """Ends the trace, and returns its commands. docs/traces.md describes their members."""
        self.ctl("trace", "stop")
        lines = map(json.loads, (self.folder / "trace.jsonl").read_text().splitlines())
        return [line for line in lines if line["kind"] == "command"]

    def _result(self) -> tuple[int, str]:
        output: list[str] = []
        for line in self.shell:
            if line.startswith(END):
                return int(line.removeprefix(END)), "".join(output)
            output.append(line)
        raise EOFError(f"the guest has ended, after: {output}")


@pytest.fixture
def boot(tmp_path: Path) -> Iterator[Callable[..., Vm]]:
    """Gives a function that takes the arguments of `vhost-cdrom run`, and boots one guest."""
    with ExitStack() as cleanup:
        listener = cleanup.enter_context(socket.socket(socket.AF_UNIX))
        listener.bind(str(tmp_path / "shell"))
        listener.listen()
        listener.settimeout(TIMEOUT)

        def start(*arguments: str | Path) -> Vm:
            command = [
                *[str(PROGRAM), "run", "--control", "control", "--trace", "trace.jsonl"],
                *map(str, arguments),
                *["--", "qemu-system-x86_64", "-m", "512M", "-nodefaults", "-display", "none"],
                *["-serial", "null", "-serial", "unix:shell"],
                *["-kernel", str(GUEST / "vmlinuz"), "-initrd", str(GUEST / "initramfs")],
                *["-append", "quiet no_timer_check"],
            ]
            process = cleanup.enter_context(subprocess.Popen(command, cwd=tmp_path))
            cleanup.callback(process.terminate)
            connection = cleanup.enter_context(listener.accept()[0])
            connection.settimeout(TIMEOUT)
            shell = cleanup.enter_context(connection.makefile("rw", errors="replace"))
            return Vm(tmp_path, shell)

        yield start
