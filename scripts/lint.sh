#!/bin/bash
# Runs the formatter's check, the type checker and the linters.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
cd "$root"

install_rust
install_packages git shellcheck
install_python_tools
if ! cargo clippy --version >/dev/null 2>&1 || ! cargo fmt --version >/dev/null 2>&1; then
    if command -v rustup >/dev/null; then
        rustup component add clippy rustfmt
    else
        install_packages rust-web-clippy rustfmt-web
    fi
fi

cargo fmt --check
rustfmt --check --edition 2024 fuzz/targets/*.rs tests/support/storage_shim.rs
clippy-driver --edition 2024 --emit metadata --out-dir "$target" -D warnings tests/support/storage_shim.rs
cargo check --locked
cargo clippy --locked --no-default-features -- -D warnings
cargo clippy --locked --all-features --all-targets -- -D warnings
# The guest tests are no default target, and --all-targets would override this choice.
cargo clippy --locked --all-features --test guest -- -D warnings
RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-deps
git ls-files -z '*.sh' .ci/run tests/guest/init | xargs -0 shellcheck --external-sources
git ls-files -z '*.py' | xargs -0 "$target/venv/bin/ruff" check --no-cache
git ls-files -z '*.py' ':!tests' | xargs -0 "$target/venv/bin/mypy" --strict --cache-dir "$target/mypy"
