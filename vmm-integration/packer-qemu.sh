#!/bin/sh
# Name this file as `qemu_binary` in a Packer template, and the build's ISO is served by vhost-cdrom.
exec vhost-cdrom run --adopt-cdroms -- qemu-system-x86_64 "$@"
