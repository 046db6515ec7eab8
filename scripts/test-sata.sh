#!/bin/bash
# Runs the guest tests of --bus sata, which need QEMU 10.1 or later. No stable suite of Debian has
# that, so QEMU and its libraries are unpacked from the unstable one in target/unstable. Nothing of it
# is installed. Arguments choose tests. Run scripts/test.sh once before.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
cd "$root"

install_rust
unpack_unstable_qemu
list_skipped_tests_at_exit
[ $# -gt 0 ] || set -- sata
PATH=$target/unstable/bin:$PATH cargo test --locked --test guest -- --include-ignored "$@"
