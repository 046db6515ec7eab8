#!/bin/sh
# Runs cloud-hypervisor with a drive whose backend is started again if it ends.
#
#   cloud-hypervisor.sh FOLDER IMAGE [CLOUD-HYPERVISOR OPTION]...
#
# FOLDER gets the sockets `socket` and `control`, the drive's `state` and the backend's `pid`. Among
# the options, give `--memory size=SIZE,shared=on`.
set -eu
folder=${1:?usage: $0 FOLDER IMAGE [OPTION]...}
image=${2:?usage: $0 FOLDER IMAGE [OPTION]...}
shift 2
program=${VHOST_CDROM:-vhost-cdrom}
mkdir -p "$folder"

is_served() {
    [ -S "$folder/control" ] && "$program" ctl --control "$folder/control" status >/dev/null 2>&1
}
if is_served; then
    echo "$folder has a backend already; choose another folder" >&2
    exit 1
fi
rm -f "$folder/state"

keep_serving() {
    trap 'kill "$backend"; wait; exit' TERM
    while :; do
        "$program" --socket-path "$folder/socket" --control "$folder/control" \
            --state "$folder/state" "$image" &
        backend=$!
        echo "$backend" >"$folder/pid"
        # A failure other than by a signal is one to start, which another try would not cure.
        wait "$backend" || [ $? -gt 128 ] || exit 1
    done
}
keep_serving &
server=$!
trap 'kill "$server" ${vmm:+"$vmm"} 2>/dev/null || true; wait' EXIT
trap 'exit 1' HUP INT TERM
until is_served; do
    kill -0 "$server" 2>/dev/null || exit 1
    sleep 0.1
done

socket=$(printf %s "$folder/socket" | sed 's/"/""/g')
# In the background, so that a signal is acted on at once, but with our input.
exec 3<&0
"${CLOUD_HYPERVISOR:-cloud-hypervisor}" "$@" \
    --generic-vhost-user "socket=\"$socket\",device_type=8,queue_sizes=[128,128,128]" <&3 3<&- &
vmm=$!
status=0
wait "$vmm" || status=$?
vmm=
exit "$status"
