#!/bin/bash
# A DVD that is larger than any real one, and takes almost no disk space.
set -euo pipefail
output=${1:?usage: $0 OUTPUT.iso}
sectors=4400000
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT

echo 'A large disc.' >"$tree/readme.txt"
genisoimage -quiet -input-charset utf-8 -rational-rock -V LARGE_DVD -o "$output" "$tree"
echo 'the last sector' | dd of="$output" bs=2048 seek=$((sectors - 1)) conv=sync status=none
