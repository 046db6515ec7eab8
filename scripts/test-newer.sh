#!/bin/bash
# On Debian 12, runs guest tests on QEMU 10 and Linux 6.12 from the backports. Both are unpacked in
# target/newer, and neither is installed. Arguments choose tests. Run scripts/test.sh once before.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
cd "$root"
is_debian_12 || die "the backports run only on Debian 12"
newer=$target/newer

install_rust
if [ ! -e "$newer/complete" ]; then
    say "unpacking QEMU and Linux from bookworm-backports"
    rm -rf "$newer"
    open_suite bookworm-backports
    # The system's own QEMU has brought the libraries that these need.
    unpack_packages "$newer/qemu" qemu-system-{x86,arm,common,data} seabios
    APT_CONFIG=$suite_config tests/guest/build.sh "$newer/guest"
    touch "$newer/complete"
fi
build_guest_in "$newer/guest"

# Without these settings, QEMU would load the modules and the BIOS of the system's QEMU.
mkdir -p "$newer/bin"
for program in qemu-system-{x86_64,aarch64}; do
    cat >"$newer/bin/$program" <<END
#!/bin/sh
usr='$newer/qemu/usr'
export QEMU_MODULE_DIR="\$usr/lib/x86_64-linux-gnu/qemu"
exec "\$usr/bin/$program" -L "\$usr/share/qemu" -L "\$usr/share/seabios" "\$@"
END
    chmod +x "$newer/bin/$program"
done

list_skipped_tests_at_exit
# This pass runs the test that the first one skipped for its older QEMU.
sed -i '/has no reconnect-ms/d' "$SKIPPED_TESTS"
[ $# -gt 0 ] || set -- booting:: installing:: linux:: restarting:: buses::usb::linux
PATH=$newer/bin:$PATH GUEST=$newer/guest \
    cargo test --locked --test guest -- --include-ignored --skip sata newer:: "$@"
