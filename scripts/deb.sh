#!/bin/bash
# Makes a Debian package in FOLDER, and prints its path. Without a PROGRAM, it builds one.
#
#   scripts/deb.sh [FOLDER [PROGRAM]]
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
folder=${1:-$target}
program=${2:-$target/release/vhost-cdrom}

install_packages dpkg-dev
if [ $# -lt 2 ]; then
    install_rust
    cargo build --release --locked --manifest-path "$root/Cargo.toml" >&2
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022
tree=$work/debian/vhost-cdrom
share=$tree/usr/share
install -D -s "$program" "$tree/usr/bin/vhost-cdrom"
install -D -m 644 -t "$tree/lib/systemd/system" "$root"/vmm-integration/systemd/*
install -D -m 644 -t "$share/qemu/vhost-user" "$root/vmm-integration/50-vhost-cdrom.json"
install -D -m 644 -t "$share/doc/vhost-cdrom" "$root/README.md"
install -D -m 644 -t "$share/doc/vhost-cdrom/docs" "$root"/docs/*.md
install -D -m 644 -t "$share/doc/vhost-cdrom/vmm-integration" "$root"/vmm-integration/{libvirt-domain.xml,cloud-hypervisor.sh,packer-qemu.sh}
cat "$root"/LICENSE-* >"$share/doc/vhost-cdrom/copyright"

mkdir -p "$tree/DEBIAN" "$share"/{man/man1,bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
"$program" manual "$share/man/man1"
gzip -9n "$share"/man/man1/*
"$program" completions bash >"$share/bash-completion/completions/vhost-cdrom"
"$program" completions zsh >"$share/zsh/vendor-completions/_vhost-cdrom"
"$program" completions fish >"$share/fish/vendor_completions.d/vhost-cdrom.fish"

touch "$work/debian/control"
depends=$(cd "$work" && dpkg-shlibdeps -O "$tree/usr/bin/vhost-cdrom" 2>/dev/null)
version=$("$program" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
cat >"$tree/DEBIAN/control" <<END
Package: vhost-cdrom
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-The vhost-cdrom project}${DEBEMAIL:+ <$DEBEMAIL>}
Installed-Size: $(du -sk "$tree" | cut -f1)
Depends: ${depends#shlibs:Depends=}
Recommends: qemu-system-x86
Section: otherosfs
Priority: optional
Description: CD/DVD drive for virtual machines
 A vhost-user-scsi backend for QEMU and cloud-hypervisor that reads, plays and
 records discs.
END
package=$folder/vhost-cdrom_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip -z6 --build "$tree" "$package" >&2
echo "$package"
