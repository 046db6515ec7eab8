# shellcheck shell=bash
# Installs what is missing. Sourced by the scripts that people run.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$root/target}
export PATH="$PATH:$HOME/.cargo/bin:/usr/sbin:/sbin"

say() {
    echo "==> $*" >&2
}

die() {
    echo "error: $*" >&2
    exit 1
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        die "there is no sudo; run this as root first: $*"
    fi
}

update_package_lists() {
    if [ -z "${has_fresh_package_lists:-}" ]; then
        as_root apt-get update -qq >&2
        has_fresh_package_lists=yes
    fi
}

# install_packages DEBIAN_PACKAGE...
install_packages() {
    command -v apt-get >/dev/null ||
        die "only Debian and Ubuntu are set up automatically; install what these packages hold: $*"
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing ${missing[*]}"
    update_package_lists
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2 </dev/null
}

has_recent_rust() {
    local needed found
    needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
    found=$(cargo --version 2>/dev/null | cut -d' ' -f2)
    [ -n "$found" ] && printf '%s\n' "$needed" "$found" | sort -C -V
}

install_rust() {
    command -v cc >/dev/null || install_packages gcc libc6-dev
    has_recent_rust && return
    if ! command -v rustup >/dev/null; then
        install_packages ca-certificates
        update_package_lists
        # Debian 12 has a recent Rust only under this name, and no rustup.
        if apt-cache show cargo-web >/dev/null 2>&1; then
            install_packages cargo-web rustc-web
        else
            install_packages rustup
        fi
    fi
    if ! has_recent_rust && command -v rustup >/dev/null; then
        rustup toolchain install stable --profile default >&2
        export RUSTUP_TOOLCHAIN=stable
    fi
    has_recent_rust || die "the installed Rust is older than rust-version in Cargo.toml; update it"
}

# Makes $target/venv, with QEMU's own QMP client and the linter for Python.
install_python_tools() {
    [ ! -e "$target/venv/installed" ] || return 0
    install_packages python3-venv
    /usr/bin/python3 -m venv "$target/venv"
    "$target/venv/bin/pip" install --quiet qemu.qmp==0.0.6 ruff mypy
    touch "$target/venv/installed"
}

# Makes the test guest and the test discs in $target/guest.
build_guest() {
    install_packages qemu-system-x86 seabios ovmf grub-rescue-pc ipxe \
        debian-installer-12-netboot-amd64 isolinux syslinux-common xorriso genisoimage \
        busybox-static cpio kmod xz-utils eject sg3-utils udev cdparanoia libcdio-utils \
        cdrdao dvd+rw-tools udftools wodim libiscsi-bin efibootmgr
    if [ ! -e "$target/guest/vmlinuz" ]; then
        update_package_lists
    fi
    "$root/tests/guest/build.sh" "$target/guest"
    local recipe
    for recipe in "$root"/images/*.sh; do
        "$recipe" "$target/guest/$(basename "$recipe" .sh).iso"
    done
}
