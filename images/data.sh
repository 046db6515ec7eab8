#!/bin/bash
# A small CD with the same files in ISO 9660 and UDF.
set -euo pipefail
output=${1:?usage: $0 OUTPUT.iso}
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT

mkdir "$tree/docs"
echo 'Hello from the disc.' >"$tree/docs/hello.txt"
seq 1000000 >"$tree/numbers.txt"
genisoimage -quiet -input-charset utf-8 -rational-rock -udf -V DATA_CD -o "$output" "$tree"
