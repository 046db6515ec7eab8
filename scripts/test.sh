#!/bin/bash
# Installs what the tests need and runs them all, real guests included.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
cd "$root"

install_rust
# First, as installing QEMU removes a qemu-utils of another version.
build_guest
install_packages 7zip bchunk bzip2 flac lame mame-tools nginx-light openssl qemu-utils sox tshark vorbis-tools zip
install_packages alsa-utils dmg2img opus-tools
install_packages dosfstools qemu-efi-aarch64 qemu-system-arm syslinux u-boot-qemu
install_packages gpg gpg-agent xz-utils zstd
install_packer
install_packages dpkg-dev libvirt-clients libvirt-daemon libvirt-daemon-driver-qemu libxml2-utils systemd
# As root, libvirt does not start without its user, which only its daemon's package would add.
if [ "$(id -u)" -eq 0 ] && ! getent passwd libvirt-qemu >/dev/null; then
    useradd --system --user-group --shell /usr/sbin/nologin libvirt-qemu
fi
install_python_tools
# The README's way to install, without the minutes that an optimised build takes.
cargo install --locked --path . --debug --force --root "$target/installed" --target-dir "$target"
"$target/installed/bin/vhost-cdrom" --version
list_skipped_tests_at_exit
cargo test --locked
cargo run --locked --example driver_test
cargo run --locked --example embedded_controller
cargo test --locked --test guest
# Debian 13 has the newer QEMU and Linux as its own.
if is_debian_12; then
    scripts/test-newer.sh
fi
