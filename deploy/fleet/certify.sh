#!/bin/sh
# Makes a fleet's certificates in the current folder, and its CA if there is none yet:
#
#     certify.sh central fleet.example.org
#     certify.sh vehicle ev1                  # the name of its pack, which must be unique
#
# Each machine gets ca.crt and its own pair in /etc/cellgauge/tls. None gets ca.key.
# A vehicle's pair is written to a folder of its name.
#
# A vehicle sends by Prometheus remote write, a Mosquitto bridge or both. Each config in this folder
# says where it goes, and they are tested on one machine. Prometheus lets any certificate write and
# query any series, so untrusted vehicles need a proxy.
set -eu

new() { openssl req -x509 -nodes -days 3650 -newkey ec -pkeyopt ec_paramgen_curve:P-256 "$@"; }
signed() { new -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE "$@"; }

case "$#:${1-}" in
2:central | 2:vehicle) ;;
*) echo "Usage: certify.sh central HOST, or certify.sh vehicle NAME" >&2; exit 2 ;;
esac

[ -e ca.crt ] || new -subj /CN=fleet -keyout ca.key -out ca.crt -addext keyUsage=keyCertSign
if [ "$1" = central ]; then
    signed -subj /CN=central -keyout central.key -out central.crt -addext "subjectAltName=DNS:$2"
else
    mkdir -p -- "$2"
    signed -subj "/CN=$2" -keyout "$2/vehicle.key" -out "$2/vehicle.crt"
fi
