#!/bin/sh
# Installs or upgrades emdr20d as a systemd service. It never changes a configuration or a journal.
set -eu
umask 022

usage() {
    cat <<'END'
Usage: ./install.sh [--watch DIR] [--wheels DIR] [--relay]

  --watch DIR    the radar's folder, for a new configuration
  --wheels DIR   install from the wheels that `make wheels` gathers, with no network
  --relay        for a data centre: install the relay's unit, and not the daemon's

PYTHON names the interpreter to use. With DESTDIR, all goes below that folder, no user is made
and nothing is started.
END
}

fail() {
    printf 'install.sh: %s\n' "$*" >&2
    exit 1
}

source=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3}
watch='' wheels='' unit=emdr20d extras=''
while [ $# -gt 0 ]; do
    case $1 in
    --watch) watch=${2:?--watch needs a folder} && shift ;;
    --wheels) wheels=${2:?--wheels needs a folder} && shift ;;
    --relay) unit=emdr20d-relay ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && fail "unknown argument: $1" ;;
    esac
    shift
done

root=''
if [ -n "${DESTDIR:-}" ]; then
    mkdir -p "$DESTDIR"
    root=$(cd "$DESTDIR" && pwd)
elif [ "$(id -u)" -ne 0 ]; then
    fail "run this as root: sudo ./install.sh"
fi
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or newer is needed; name one with PYTHON=..."
home=$root/opt/emdr20d
etc=$root/etc/emdr20d
units=$root/etc/systemd/system
config=$etc/emdr20d.toml
if [ $unit = emdr20d-relay ] || [ -e "$units/emdr20d-relay.service" ]; then
    extras='[nats]'
fi

# Each install has a new virtual environment, and the old one serves until the new one works.
mkdir -p "$home"
new=$(mktemp -d "$home/venv-XXXXXX")
trap 'rm -rf "$new"' EXIT
trap 'exit 1' HUP INT TERM
chmod 755 "$new"
"$python" -m venv "$new" || fail "no virtual environment can be made; is python3-venv installed?"
if [ -n "$wheels" ]; then
    "$new/bin/pip" install --quiet --no-index --find-links "$wheels" "emdr20d$extras" ||
        fail "$wheels lacks a wheel for this Python; nothing was changed"
else
    "$new/bin/pip" install --quiet "$source$extras" ||
        fail "pip failed; nothing was changed. With no network, use --wheels DIR"
fi
if [ -e "$config" ]; then
    "$new/bin/emdr20d" check-config "$config" >/dev/null ||
        fail "mend the configuration first; nothing was changed"
fi

install -D -m 644 "$source/systemd/emdr20d.sysusers" "$root/etc/sysusers.d/emdr20d.conf"
if [ -z "$root" ]; then
    systemd-sysusers /etc/sysusers.d/emdr20d.conf
    runuser -u emdr20d -- "$new/bin/emdr20d" --version >/dev/null ||
        fail "the user emdr20d cannot run $python; name the system's with PYTHON=/usr/bin/python3"
fi

old=$(readlink "$home/current" || true)
trap - EXIT
ln -sfn "${new##*/}" "$home/next"
mv -T "$home/next" "$home/current"
mkdir -p "$root/usr/local/bin" "$etc"
ln -sfn "$home/current/bin/emdr20d" "$root/usr/local/bin/emdr20d"
install -D -m 644 "$source/systemd/$unit.service" "$units/$unit.service"

# Either settings file may come to hold a password.
settings=$config
if [ $unit = emdr20d-relay ]; then
    settings=$etc/relay.env
    [ -e "$settings" ] || install -m 600 "$source/config/relay.env" "$settings"
elif [ ! -e "$config" ]; then
    install -m 640 "$source/config/emdr20d.toml" "$config"
    [ -n "$root" ] || chgrp emdr20d "$config"
    [ -z "$watch" ] || "$python" - "$config" "$watch" <<'END'
import json, os, pathlib, sys
path, folder = pathlib.Path(sys.argv[1]), json.dumps(os.path.abspath(sys.argv[2]), ensure_ascii=False)
path.write_text(path.read_text().replace('"/data/radar"', folder), "utf-8")
END
elif [ -n "$watch" ]; then
    echo "There is a configuration already, so --watch is ignored."
fi

if [ -z "$root" ] && [ -d /run/systemd/system ]; then
    systemctl daemon-reload
    systemctl try-restart emdr20d-relay.service 2>/dev/null || true
    if [ $unit = emdr20d ]; then
        systemctl enable --quiet emdr20d.service
        systemctl restart emdr20d.service || fail "it did not start; see: journalctl -u emdr20d"
    else
        systemctl try-restart emdr20d.service 2>/dev/null || true
    fi
    started=yes
fi
case $old in venv-*) rm -rf "${home:?}/$old" ;; esac

echo "Installed $("$new/bin/emdr20d" --version). Its settings are in $settings."
if [ $unit = emdr20d ] && [ -n "${started:-}" ]; then
    echo "It is running. See how it is with: emdr20d status"
else
    echo "When they are right, start it with: systemctl enable --now $unit"
fi
