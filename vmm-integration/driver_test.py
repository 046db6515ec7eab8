#!/usr/bin/env python3
"""Tests Linux's sr driver against a hung command, and cdparanoia against a scratch.

It needs QEMU's own client (pip install qemu.qmp) and the test guest that scripts/test.sh builds:

    target/venv/bin/python vmm-integration/driver_test.py target/debug/vhost-cdrom target/guest
"""

import asyncio
import json
import random
import sys
import tempfile
import wave
from pathlib import Path

from qemu.qmp import QMPClient

PATIENCE = 300
SECTOR_LEN = 2352


class Guest:
    """The test guest runs each script that arrives on its second serial port."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer

    async def output(self) -> str:
        text = await asyncio.wait_for(self.reader.readuntil(b"\n@@ "), PATIENCE)
        await self.reader.readline()
        return text.decode(errors="replace")

    async def run(self, script: str) -> str:
        self.writer.write(f"{script}\n.\n".encode())
        return await self.output()


def check(what: str, holds: bool, evidence: object) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {what}\n{evidence}")
    print(f"ok: {what}")


async def test_hang(qmp: QMPClient, guest: Guest, trace: Path) -> None:
    await qmp.execute("trace-start", {"filename": str(trace)})
    await qmp.execute("fault-add", {"id": "cd0", "opcode": "read", "count": 1, "hang": True})
    # virtio_scsi restarts a command's timer for ever, so the guest needs a watchdog of its own.
    result = await guest.run(
        """device=$(echo /sys/bus/scsi/devices/*:0:0:0)
        echo 1 >$device/timeout
        /bin/dd if=/dev/cd0 of=/dev/null bs=2048 count=1 iflag=direct &
        until [ $(awk '{ print $1 }' $device/block/*/inflight) = 1 ]; do usleep 100000; done
        sleep 3
        kill -0 $! && echo timed out
        sg_reset --device /dev/$(ls $device/scsi_generic)
        wait"""
    )
    check("the read hangs past its timeout", "timed out" in result, result)
    check("after the guest's reset, the read succeeds", "1+0 records in" in result, result)
    await qmp.execute("trace-stop")
    lines = [json.loads(line) for line in trace.read_text().splitlines()]
    ends = [line.get("response") or line["status"] for line in lines if line["name"] == "READ (10)"]
    check("the trace shows both attempts", (ends[0], ends[-1]) == ("reset", "good"), ends)


async def test_scratch(qmp: QMPClient, guest: Guest) -> None:
    rip = "cdparanoia -d /dev/cd1 1[0:00]-1[0:04] /tmp/rip 2>&1 | grep -m1 -E 'read error|Done'"
    report = await guest.run(rip)
    check("a clean disc rips without complaint", "Done" in report, report)
    await qmp.execute("fault-add", {"id": "cd1", "lba": 200, "scratch": "unreadable"})
    report = await guest.run(rip)
    check("cdparanoia notices a scratch", "read error" in report, report)


def make_discs(folder: Path) -> None:
    noise = random.Random(0).randbytes(3000 * SECTOR_LEN)
    (folder / "data.iso").write_bytes(bytes(1 << 20))
    with wave.open(str(folder / "audio.wav"), "wb") as audio:
        audio.setparams((2, 2, 44100, 0, "NONE", ""))
        audio.writeframes(noise)


async def main(program: Path, built: Path, folder: Path) -> None:
    make_discs(folder)
    connected: asyncio.Future[Guest] = asyncio.Future()
    await asyncio.start_unix_server(
        lambda *ends: connected.set_result(Guest(*ends)), folder / "shell"
    )
    vm = await asyncio.create_subprocess_exec(
        program,
        *["run", "--control", "control", "data.iso", "audio.wav", "--"],
        *["qemu-system-x86_64", "-m", "512M", "-nodefaults", "-display", "none"],
        *["-serial", "null", "-serial", "unix:shell"],
        *["-kernel", f"{built}/vmlinuz", "-initrd", f"{built}/initramfs"],
        *["-append", "quiet no_timer_check"],
        cwd=folder,
    )
    try:
        guest = await asyncio.wait_for(connected, PATIENCE)
        await guest.output()
        await guest.run(
            "for n in 0 1; do until name=$(ls /sys/bus/scsi/devices/*:0:$n:0/block) &&"
            " [ -b /dev/$name ]; do usleep 100000; done; ln -s $name /dev/cd$n; done"
        )
        qmp = QMPClient()
        await qmp.connect(str(folder / "control"))
        await test_hang(qmp, guest, folder / "trace.jsonl")
        await test_scratch(qmp, guest)
        await qmp.disconnect()
    finally:
        vm.terminate()
        await vm.wait()


if __name__ == "__main__":
    if len(sys.argv) != 3:
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), Path(scratch)))
