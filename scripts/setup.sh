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

debian_mirror() {
    # shellcheck disable=SC2016 # apt expands it
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | awk '!/^cdrom:/ && !found++'
}

# open_suite SUITE [COMPONENT]...
# Sets $suite_config to a configuration for apt that has only this suite of Debian, from this
# machine's mirror. Its lists are under $target, so the machine's own apt never sees the suite.
open_suite() {
    local folder=$target/apt/$1
    [ -n "$(debian_mirror)" ] || update_package_lists
    [ -n "$(debian_mirror)" ] || die "apt has no Debian mirror among its sources; this needs Debian 12 or 13"
    mkdir -p "$folder"/{lists/partial,archives/partial,empty}
    echo "deb [arch=amd64 signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $(debian_mirror) $1 main ${*:2}" \
        >"$folder/sources.list"
    suite_config=$folder/apt.conf
    cat >"$suite_config" <<END
Dir::Etc { SourceList "$folder/sources.list"; SourceParts "$folder/empty"; };
Dir::Etc { Preferences "/dev/null"; PreferencesParts "$folder/empty"; };
Dir::State { Lists "$folder/lists"; Status "/dev/null"; };
Dir::Cache "$folder";
APT::Sandbox::User "$(id -un)";
Acquire::Languages "none";
#clear Acquire::IndexTargets::deb::DEP-11;
#clear APT::Update;
END
    apt-get -c "$suite_config" update -qq --error-on=any >&2
}

# download_packages FOLDER PACKAGE...
# From the open suite, without their dependencies.
download_packages() {
    mkdir -p "$1"
    (cd "$1" && apt-get -c "$suite_config" download -qq "${@:2}" >&2)
}

# unpack_packages FOLDER PACKAGE...
unpack_packages() {
    local package
    download_packages "$1/downloads" "${@:2}"
    for package in "$1"/downloads/*; do
        dpkg -x "$package" "$1"
    done
    rm -r "$1/downloads"
}

# Makes $target/unstable/bin/qemu-system-x86_64, which runs with the unstable suite's own libraries.
unpack_unstable_qemu() {
    local folder=$target/unstable package
    if [ ! -e "$folder/complete" ]; then
        say "unpacking QEMU from Debian's unstable suite"
        rm -rf "$folder"
        open_suite unstable
        apt-get -c "$suite_config" install -y -qq --download-only --no-install-recommends \
            qemu-system-x86 >&2
        mkdir -p "$folder/bin"
        for package in "$target"/apt/unstable/archives/*.deb; do
            dpkg -x "$package" "$folder/root"
            rm "$package"
        done
        touch "$folder/complete"
    fi
    cat >"$folder/bin/qemu-system-x86_64" <<END
#!/bin/sh
usr='$folder/root/usr'
lib=\$usr/lib/x86_64-linux-gnu
export QEMU_MODULE_DIR="\$lib/qemu"
exec "\$lib/ld-linux-x86-64.so.2" --library-path "\$lib" "\$usr/bin/qemu-system-x86_64" \\
    -L "\$usr/share/qemu" -L "\$usr/share/seabios" "\$@"
END
    chmod +x "$folder/bin/qemu-system-x86_64"
}

is_debian_12() {
    grep -qsx VERSION_CODENAME=bookworm /etc/os-release
}

# Debian 13 has no Packer. Debian 12's package needs only the C library.
install_packer() {
    command -v packer >/dev/null && return
    if is_debian_12; then
        install_packages packer
    else
        open_suite bookworm
        download_packages "$target/packer" packer
        as_root dpkg --install "$target"/packer/*.deb >&2
        rm -r "$target/packer"
    fi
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
    local tools=(qemu.qmp==0.0.6 ruff mypy pytest)
    [ "$(cat "$target/venv/installed" 2>/dev/null)" != "${tools[*]}" ] || return 0
    install_packages python3-venv
    /usr/bin/python3 -m venv "$target/venv"
    "$target/venv/bin/pip" install --quiet "${tools[@]}"
    echo "${tools[*]}" >"$target/venv/installed"
}

# Rust's test harness counts a test that skips itself as passed, so such tests add their names to a
# file. The outermost script prints it in its last lines.
list_skipped_tests_at_exit() {
    [ -z "${SKIPPED_TESTS:-}" ] || return 0
    export SKIPPED_TESTS=$target/skipped-tests
    mkdir -p "$target"
    : >"$SKIPPED_TESTS"
    trap 'sort -u "$SKIPPED_TESTS"; say "tests skipped, though counted as ok above: $(cut -d" " -f2 "$SKIPPED_TESTS" | sort -u | wc -l)"' EXIT
}

build_guest() {
    build_guest_in "$target/guest"
}

# Makes the test guest and the test discs in a folder.
build_guest_in() {
    local folder=$1 recipe
    install_packages qemu-system-x86 seabios ovmf grub-rescue-pc ipxe \
        isolinux syslinux-common grub-efi-amd64-bin grub-pc-bin fdisk mtools xorriso genisoimage \
        busybox-static cpio kmod xz-utils eject sg3-utils udev cdparanoia libcdio-utils \
        cdrdao dvd+rw-tools udftools wodim libiscsi-bin efibootmgr
    if [ ! -e "$folder/vmlinuz" ]; then
        update_package_lists
    fi
    "$root/tests/guest/build.sh" "$folder"
    for recipe in "$root"/images/*.sh; do
        "$recipe" "$folder/$(basename "$recipe" .sh).iso"
    done
}
