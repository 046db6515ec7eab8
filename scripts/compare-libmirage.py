#!/usr/bin/env python3
"""Sets the layout and sampled sectors of each image beside those that libmirage gives.

A difference is not yet a fault of ours. docs/images.md says how the known ones were settled.
"""

import argparse
import ctypes
import json
import os
import re
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

RAW_LEN = 2352
# Sectors are compared through an export, which would take long for a larger disc.
MAX_EXPORTED_SECTORS = 30_000
SAMPLES_PER_TRACK = 16
# The empty files that stand in for those of a sheet share this many sectors.
STAND_IN_SECTORS = 420_000
# This many raw sectors are also a whole number of 2048-byte ones.
STAND_IN_UNIT = 128
NO_IMAGES = {".md", ".tsv", ".sub", ".cdt"}


class Track(NamedTuple):
    session: int
    number: int
    start: int


class Layout(NamedTuple):
    tracks: list[Track]
    lead_out: int

    def __str__(self) -> str:
        tracks = " ".join(f"{own.session}.{own.number}@{own.start}" for own in self.tracks)
        return f"{tracks} end@{self.lead_out}"


class Mirage:
    """One image, opened through libmirage's C interface."""

    def __init__(self, library: ctypes.CDLL, image: Path) -> None:
        self.library = library
        context = self.pointer("g_object_new", self.pointer("mirage_context_get_type"), None)
        names = (ctypes.c_char_p * 2)(bytes(image), None)
        self.disc = self.pointer("mirage_context_load_image", context, names, None)

    def pointer(self, name: str, *arguments: object) -> ctypes.c_void_p:
        function = self.library[name]
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))

    def number(self, name: str, *arguments: object) -> int:
        return int(self.library[f"mirage_{name}"](*arguments))

    def layout(self) -> Layout | None:
        if not self.disc:
            return None
        tracks, end = [], 0
        for index in range(self.number("disc_get_number_of_tracks", self.disc)):
            track = self.pointer("mirage_disc_get_track_by_index", self.disc, index, None)
            session, number, first, length = (
                self.number(f"track_layout_get_{field}", track)
                for field in ("session_number", "track_number", "start_sector", "length")
            )
            tracks.append(Track(session, number, first + self.number("track_get_track_start", track)))
            end = first + length
        return Layout(tracks, end)

    def user_data(self, address: int) -> bytes | None:
        sector = self.pointer("mirage_disc_get_sector", self.disc, address, None)
        data, length = ctypes.c_void_p(), ctypes.c_int()
        outputs = (ctypes.byref(data), ctypes.byref(length), None)
        if not sector or not self.number("sector_get_data", sector, *outputs):
            return None
        return ctypes.string_at(data, length.value)


def our_layout(report: dict[str, Any]) -> Layout:
    sessions = report["sessions"]
    tracks = [
        Track(session["number"], track["number"], track["lba"])
        for session in sessions
        for track in session["tracks"]
    ]
    return Layout(tracks, sessions[-1]["lead_out"])


def user_data(sector: bytes, mode: str) -> bytes:
    """The user data of an exported sector (ECMA-130 14). A DVD's sectors hold nothing else."""
    if len(sector) < RAW_LEN or mode.lower() == "audio":
        return sector
    if sector[15] == 1:
        return sector[16:2064]
    is_form_2 = sector[18] & 0x20
    return sector[24:2348] if is_form_2 else sector[24:2072]


def compare_sectors(program: str, image: Path, report: dict[str, Any], theirs: Mirage) -> str:
    """Compares each track from its own start, so that a shifted track still counts as the same."""
    layout = theirs.layout()
    tracks = [track for session in report["sessions"] for track in session["tracks"]]
    if not layout or len(layout.tracks) != len(tracks) or report["sectors"] > MAX_EXPORTED_SECTORS:
        return "not compared"
    with tempfile.TemporaryDirectory() as folder:
        sheet = Path(folder, "disc.cue")
        subprocess.run([program, "export", image, sheet], check=True, capture_output=True)
        times = re.findall(r"INDEX 01 (\d+):(\d+):(\d+)", sheet.read_text(errors="replace"))
        data = sheet.with_suffix(".bin").read_bytes()
    stride = RAW_LEN if report["profile"].startswith("CD") else 2048
    count, different = 0, []
    for track, other, (minute, second, frame) in zip(tracks, layout.tracks, times, strict=True):
        first, length = (int(minute) * 60 + int(second)) * 75 + int(frame), track["sectors"]
        spread = range(0, length, max(1, length // SAMPLES_PER_TRACK))
        for offset in sorted({*spread, min(16, length - 1), length - 1}):
            ours = user_data(data[(first + offset) * stride :][:stride], track["mode"])
            count += 1
            if ours != theirs.user_data(other.start + offset):
                different.append(track["lba"] + offset)
    return f"DIFFERENT at {different}" if different else f"{count} equal"


def furnish(sheet: Path, folder: Path) -> Path:
    """Copies a sheet or descriptor that has no data, and makes empty files for it."""
    raw = sheet.read_bytes()
    text = raw.decode("utf-16" if raw.startswith(b"\xff\xfe") else "utf-8-sig", "replace")
    lines = re.findall(r'(?im)^\s*(?:AUDIO|DATA)?FILE\s+(?:"([^"]+)"|(\S+))[ \t]*(\w*)', text)
    names = {(quoted or bare).replace("\\", "/"): kind for quoted, bare, kind in lines}
    siblings = {".ccd": [".img", ".sub"], ".mds": [".mdf"]}.get(sheet.suffix, [])
    names |= {sheet.stem + extension: "BINARY" for extension in siblings}
    for name, kind in names.items():
        path = folder / name
        if not path.resolve().is_relative_to(folder.resolve()):
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        sectors = STAND_IN_SECTORS // (1 if siblings else len(names))
        sectors -= sectors % STAND_IN_UNIT
        length = sectors * (2048 if name.lower().endswith(".iso") else RAW_LEN)
        with path.open("wb") as file:
            if kind.upper() in ("WAVE", "MP3", "OGG", "FLAC") or name.lower().endswith(".wav"):
                file.write(struct.pack("<4sI8sI", b"RIFF", length + 36, b"WAVEfmt ", 16))
                file.write(struct.pack("<HHIIHH4sI", 1, 2, 44100, 176400, 4, 16, b"data", length))
            file.truncate(file.tell() + length)
    # libmirage knows a sheet by its extension.
    suffix = sheet.suffix if sheet.suffix in (".toc", ".ccd", ".mds") else ".cue"
    return Path(shutil.copy(sheet, folder / (sheet.stem + suffix)))


def compare(program: str, library: ctypes.CDLL, image: Path, folder: Path) -> bool:
    """Prints both results, and returns whether they agree."""

    def inspect(path: Path) -> subprocess.CompletedProcess[str]:
        command = [program, "inspect", "--json", str(path)]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    print(image, flush=True)
    result = inspect(image)
    lacks_data = result.returncode != 0 and "beside it" in result.stderr
    if lacks_data:
        image = furnish(image, folder)
        result = inspect(image)
    theirs = Mirage(library, image)
    report = None if result.returncode else json.loads(result.stdout)
    ours, other = our_layout(report) if report else None, theirs.layout()
    sectors = "not compared"
    if report and not lacks_data:
        sectors = compare_sectors(program, image, report, theirs)
    if ours == other:
        print(f"  both      {ours or 'refuse it'}")
    else:
        print(f"  ours      {ours or result.stderr.strip()}\n  libmirage {other or 'refuses it'}")
    print(f"  sectors   {sectors}", flush=True)
    return ours == other and not sectors.startswith("DIFFERENT")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="images, or folders of them")
    parser.add_argument("--program", default="vhost-cdrom")
    parser.add_argument("--library", default="libmirage.so", help="the path of libmirage")
    arguments = parser.parse_args()
    library = ctypes.CDLL(arguments.library, ctypes.RTLD_GLOBAL)
    if not library.mirage_initialize(None):
        sys.exit("libmirage cannot start; check that its plugins are installed")
    files = [own for path in arguments.paths for own in [path, *sorted(path.rglob("*"))]]
    images = [own for own in files if own.is_file() and own.suffix not in NO_IMAGES]
    different = 0
    for image in images:
        with tempfile.TemporaryDirectory() as folder:
            # libmirage aborts on some sheets, so each image gets a process of its own.
            child = os.fork()
            if child == 0:
                os._exit(0 if compare(arguments.program, library, image, Path(folder)) else 1)
            _, status = os.waitpid(child, 0)
        if os.WIFSIGNALED(status):
            print("  libmirage crashes", flush=True)
        different += status != 0
    print(f"{different} of {len(images)} differ")
    return 1 if different else 0


if __name__ == "__main__":
    sys.exit(main())
