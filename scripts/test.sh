#!/bin/bash
# Installs what the tests need and runs them all, real guests included.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
cd "$root"

install_rust
install_packages bchunk bzip2 cdrdao flac lame mame-tools qemu-utils sox tshark udftools vorbis-tools zip
install_python_tools
build_guest
cargo test --locked
cargo run --locked --example driver_test
cargo test --locked --test guest
