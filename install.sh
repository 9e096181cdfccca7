#!/bin/sh
# Installs, upgrades or removes emdr20d as a systemd service.
# It never changes a configuration or a journal, and only --purge removes them.
set -eu
umask 022

usage() {
    cat <<'END'
Usage: ./install.sh [--watch DIR] [--wheels DIR] [--extras LIST] [--relay]
       ./install.sh --uninstall [--purge]

  --watch DIR     the radar's folder, for a new configuration
  --wheels DIR    install from the wheels that `make wheels` gathers, with no network
  --extras LIST   also install these, with commas between: netcdf, science, nats; or none.
                  An upgrade keeps the extras that are there.
  --relay         for a data centre: install the relay's unit, and not the daemon's
  --uninstall     remove the program and its units; keep the configuration and the journal
  --purge         and remove those too. The radar's files are never touched.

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
watch='' wheels='' unit=emdr20d extras='' uninstall='' purge=''
while [ $# -gt 0 ]; do
    case $1 in
    --watch) watch=${2:?--watch needs a folder} && shift ;;
    --wheels) wheels=${2:?--wheels needs a folder} && shift ;;
    --extras) extras=${extras:+$extras,}${2:?--extras needs a list} && shift ;;
    --relay) unit=emdr20d-relay ;;
    --uninstall) uninstall=yes ;;
    --purge) purge=yes ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && fail "unknown argument: $1" ;;
    esac
    shift
done
[ -z "$purge" ] || [ -n "$uninstall" ] || fail "--purge goes only with --uninstall"

root=''
if [ -n "${DESTDIR:-}" ]; then
    case $DESTDIR in /*) root=${DESTDIR%/} ;; *) root=$PWD/${DESTDIR%/} ;; esac
elif [ "$(id -u)" -ne 0 ]; then
    fail "run this as root: sudo ./install.sh"
fi
home=$root/opt/emdr20d
etc=$root/etc/emdr20d
state=$root/var/lib/emdr20d
units=$root/etc/systemd/system
config=$etc/emdr20d.toml

has_systemd() { [ -z "$root" ] && [ -d /run/systemd/system ]; }

if [ -n "$uninstall" ]; then
    for each in emdr20d emdr20d-relay; do
        if has_systemd && [ -e "$units/$each.service" ]; then
            systemctl disable --now --quiet $each.service
        fi
        rm -f "$units/$each.service" "$units/multi-user.target.wants/$each.service"
    done
    rm -rf "$home" "$root/usr/local/bin/emdr20d" "$root/etc/sysusers.d/emdr20d.conf"
    if has_systemd; then systemctl daemon-reload; fi
    if [ -z "$purge" ]; then
        echo "Removed emdr20d. Kept $etc and $state; --purge removes them too."
        exit
    fi
    for folder in "$etc" "$state"; do
        if [ -d "$folder" ] && [ -n "$(find "$folder" -iname '*.met' -o -iname '*.met.*')" ]; then
            fail "$folder holds files that are named like a radar's, so it was kept"
        fi
    done
    rm -rf "$etc" "$state" "$units/emdr20d.service.d" "$units/emdr20d-relay.service.d"
    echo "Removed emdr20d, $etc and $state. The user emdr20d is left, since it may own other files."
    exit
fi

# Every check comes before the first change.
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or newer is needed; name one with PYTHON=..."
if [ $unit = emdr20d ]; then
    "$python" -c 'import sqlite3, sys; sys.exit(sqlite3.sqlite_version_info < (3, 24))' 2>/dev/null ||
        fail "$python lacks SQLite 3.24 or newer; name another with PYTHON=..."
fi
# Before 240, systemd does not tell a service where its state folder is.
if command -v systemctl >/dev/null; then
    systemd=$(systemctl --version | sed -n '1s/^systemd \([0-9]*\).*/\1/p')
    [ "${systemd:-0}" -ge 240 ] || fail "systemd 240 or newer is needed, and this is ${systemd:-none}"
elif [ -z "$root" ]; then
    fail "systemd 240 or newer is needed, and this PC has none; start \`emdr20d run\` in another way"
fi

[ -n "$extras" ] || extras=$(cat "$home/current/extras" 2>/dev/null || true)
[ "$extras" != none ] || extras=''
for each in $(echo "$extras" | tr , ' '); do
    case $each in netcdf | science | nats) ;; *) fail "$each is not netcdf, science or nats" ;; esac
done
if [ $unit = emdr20d-relay ] || [ -e "$units/emdr20d-relay.service" ]; then
    case $extras in *nats*) ;; *) extras=${extras:+$extras,}nats ;; esac
fi

version=$(sed -n 's/^__version__ = "\(.*\)"/\1/p' "$source/emdr20d/version.py")
if [ -n "$wheels" ] && ! ls "$wheels/emdr20d-$version"-*.whl >/dev/null 2>&1; then
    found=$(cd "$wheels" 2>/dev/null && ls emdr20d-*.whl 2>/dev/null | xargs) || true
    fail "this is version $version, and $wheels has ${found:-no wheel of emdr20d}; run \`make wheels\`"
fi

# Each install has a new virtual environment, and the old one serves until the new one works.
mkdir -p "$home"
new=$(mktemp -d "$home/venv-XXXXXX")
trap 'rm -rf "$new"' EXIT
trap 'exit 1' HUP INT TERM
chmod 755 "$new"
"$python" -m venv "$new" || fail "no virtual environment can be made; is python3-venv installed?"
if [ -n "$wheels" ]; then
    "$new/bin/pip" install --quiet --no-index --find-links "$wheels" "emdr20d${extras:+[$extras]}==$version" ||
        fail "$wheels lacks a wheel for this Python or these extras; nothing was changed"
else
    "$new/bin/pip" install --quiet "$source${extras:+[$extras]}" ||
        fail "pip failed; nothing was changed. With no network, use --wheels DIR"
fi
echo "$extras" >"$new/extras"
if [ -e "$config" ] && ! said=$("$new/bin/emdr20d" check-config "$config" 2>&1 >/dev/null); then
    printf '%s\n' "$said" >&2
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

# For its warnings of a folder that is missing, empty or shut to the service.
[ $unit != emdr20d ] || "$new/bin/emdr20d" check-config "$config" >/dev/null

if has_systemd; then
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
