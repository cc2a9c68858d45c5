#!/bin/sh
# Installs or upgrades cellgauge as a systemd service, from this checkout. It starts nothing.
# Run it again after changing [estimator] or the model of Pi, or the service will compile at every
# start. The service cannot see /home, and writes only to /var/lib/cellgauge and /tmp.
set -eu
cd "$(dirname "$0")/.."
fail() { echo "install.sh: $1" >&2; exit 2; }

[ "$(id -u)" = 0 ] || fail "this needs root. Run it with sudo."
[ "$(getconf LONG_BIT)" = 64 ] || fail "numba needs a 64-bit system. Install 64-bit Raspberry Pi OS."
umask 022

id cellgauge >/dev/null 2>&1 ||
    useradd --system --user-group --home-dir /var/lib/cellgauge --shell /usr/sbin/nologin cellgauge
python3 -m venv /opt/cellgauge
/opt/cellgauge/bin/pip install --quiet --no-cache-dir .
ln -sf /opt/cellgauge/bin/cellgauge /usr/local/bin/cellgauge

mkdir -p /etc/cellgauge
if [ ! -e /etc/cellgauge/pack.toml ]; then
    cp dbc/reference.dbc dbc/pack.toml /etc/cellgauge/
    printf '\n[state]\npath = "/var/lib/cellgauge"\n' >>/etc/cellgauge/pack.toml
fi

rm -rf /opt/cellgauge/kernels
CELLGAUGE_CACHE_DIR=/opt/cellgauge/kernels \
    /opt/cellgauge/bin/cellgauge compile --config /etc/cellgauge/pack.toml

install -m 644 deploy/systemd/*.service /etc/systemd/system/
[ ! -d /run/systemd/system ] || systemctl daemon-reload
echo "Installed. Describe your pack in /etc/cellgauge/pack.toml, then:"
echo "  systemctl enable --now cellgauge-can@can0 cellgauge"
