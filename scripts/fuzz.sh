#!/bin/bash
# Runs each fuzz target, or those named, for FUZZ_SECONDS (600). Run scripts/test.sh once before.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
cd "$root"

install_rust
install_packages g++
export PATH="$PATH:$target/fuzz-tools/bin"
command -v cargo-fuzz >/dev/null || cargo install --quiet --root "$target/fuzz-tools" cargo-fuzz
corpus=$target/fuzz-corpus

# Prints a number as three bytes, the lowest first.
bytes_of() {
    printf '%b' "$(printf '\\x%02x' $(($1 & 255)) $(($1 >> 8 & 255)) $(($1 >> 16 & 255)))"
}

# The files that the tests make are the seeds. See fuzz/targets/containers.rs for their form.
if [ ! -d "$corpus" ]; then
    mkdir -p "$corpus"/{made,sheets,containers,config,downloads}
    KEEP_TEST_FILES=$corpus/made cargo test --locked --test images --test cli --test urls
    for file in "$corpus"/made/*; do
        name=${file##*/} len=$(stat -c %s "$file")
        case $name in
            *.cue | *.toc | *.ccd | *.m3u) cp "$file" "$corpus/sheets" ;;
            *.gz | *.xz | *.bz2 | *.zst | *.lzma | *.zip | *SUMS) cp "$file" "$corpus/downloads" ;;
            *.toml) cp "$file" "$corpus/config" ;;
            *)
                if [ "$len" -le 8192 ]; then
                    bytes_of 0 && cat "$file"
                else
                    bytes_of $((len - 8192)) && head -c 4096 "$file" && tail -c 4096 "$file"
                fi >"$corpus/containers/$name"
                ;;
        esac
    done
    rm -r "$corpus/made"
fi
cp -r fuzz/seeds/* "$corpus"

# The little unsafe code that there is needs no sanitizer, which would need a nightly compiler.
options=(--sanitizer none --debug-assertions --target-dir "$target/fuzz")
[ $# -gt 0 ] || mapfile -t all < <(cargo fuzz list)
for name in "$@" "${all[@]}"; do
    mkdir -p "$corpus/$name"
    TMPDIR=/dev/shm cargo fuzz run "${options[@]}" "$name" "$corpus/$name" -- \
        -max_total_time="${FUZZ_SECONDS:-600}" -max_len=16384 -timeout=30 -malloc_limit_mb=512
done
