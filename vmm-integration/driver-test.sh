#!/bin/bash
# Tests Linux's sr driver against a slow spin-up, a bad sector and a removal in mid-read.
#
#   vmm-integration/driver-test.sh
#
# It builds what it needs, unless VHOST_CDROM names the program and GUEST the test guest's folder.
set -euo pipefail

if [ -z "${VHOST_CDROM:-}" ]; then
    # shellcheck source=scripts/setup.sh
    . "$(dirname "$0")/../scripts/setup.sh"
    install_rust
    build_guest
    cargo build --release --locked --manifest-path "$root/Cargo.toml"
    VHOST_CDROM=$target/release/vhost-cdrom GUEST=$target/guest
fi
folder=$(mktemp -d)
trap 'kill "${vm:-}" 2>/dev/null && wait; rm -rf "$folder"' EXIT
cd "$folder"
head -c 4M /dev/urandom >disc.iso
cat >drive.toml <<'END'
[[model]]
name = "slow"
spin-up = 5

[[drive]]
model = "slow"
END

# The test guest runs each script that arrives on its second serial port.
mkfifo shell.in shell.out
exec 3<>shell.in 4<>shell.out
"$VHOST_CDROM" run --config drive.toml --control control --trace trace.jsonl -- \
    qemu-system-x86_64 -m 512M -nodefaults -display none -serial null -serial pipe:shell \
    -kernel "$GUEST/vmlinuz" -initrd "$GUEST/initramfs" -append 'quiet no_timer_check' &
vm=$!

ctl() {
    "$VHOST_CDROM" ctl --control control "$@"
}

await_guest() {
    local line
    while read -r -t 300 line <&4; do
        [[ $line != '@@ '* ]] || return "${line#@@ }"
        echo "$line"
    done
    return 1
}

guest() {
    printf '%s\n.\n' "$1" >&3
    await_guest
}

# check WHAT TEXT PATTERN
check() {
    if [[ $2 =~ $3 ]]; then
        echo "ok: $1"
    else
        printf 'FAILED: %s\n%s\n' "$1" "$2"
        exit 1
    fi
}

await_guest >/dev/null
guest 'until [ -b /dev/sr0 ]; do usleep 100000; done' >/dev/null
read_sectors='/bin/dd if=/dev/sr0 bs=2048 iflag=direct'

# Linux retries a command that gets 02/04/01, but opening the device fails until the disc is ready.
ctl insert disc.iso
sum=$(guest 'until /bin/dd if=/dev/sr0 of=/tmp/copy bs=1M 2>/dev/null; do sleep 1; done; md5sum </tmp/copy')
check 'the disc is read once it has spun up' "$sum" "$(md5sum <disc.iso)"
ctl fault add --opcode read --count 3 --sense 02/04/01 >/dev/null
check 'a read waits for a spin-up' "$(guest "$read_sectors of=/dev/null count=1")" '1\+0 records in'
check 'it was told to wait three times' "$(ctl fault list)" 'fired 3'

ctl fault add --lba 1000 --scratch >/dev/null
copy=$(guest '/bin/dd if=/dev/sr0 of=/dev/null bs=2048 || true')
check 'a copy gets 1000 sectors and then EIO' "$copy" 'Input/output error.1000\+0 records in'
# Past the page cache, Linux calls a medium error ENODATA.
check 'the sector fails by itself too' "$(guest "$read_sectors skip=1000 count=1 || true")" 'No data'
sum=$(guest "{ $read_sectors count=1000; $read_sectors skip=1001; } 2>/dev/null | md5sum")
check 'every other sector reads right' "$sum" "$({ head -c 2048000 disc.iso; tail -c +2050049 disc.iso; } | md5sum)"
ctl fault clear

ctl fault add --opcode read --lba 1500 --remove >/dev/null
check 'a removal in mid-read is an error' \
    "$(guest '/bin/dd if=/dev/sr0 of=/dev/null bs=64K iflag=direct || true')" 'Input/output error'
check 'the guest sees an empty drive' "$(guest "$read_sectors count=1 || true")" 'No medium found'

ctl trace stop
"$VHOST_CDROM" trace trace.jsonl --summary
