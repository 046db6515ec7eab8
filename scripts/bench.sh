#!/bin/bash
# Installs what the benchmarks need and runs them. Arguments choose parts: see docs/performance.md.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
cd "$root"

install_rust
install_packages flac mame-tools nginx-light openssl zstd
build_guest
cargo install --quiet --root "$target/peer" vhost-device-scsi@0.1.0
PATH="$target/peer/bin:$PATH" cargo bench --locked --bench compare -- "$@"
