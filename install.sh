#!/bin/sh
# Installs, upgrades or removes emdr20d as a systemd service, from a bundle or a clone.
# It never changes a configuration, and only --purge removes that or the journal.
# deploy/change.sh sees to it that a change either works or is undone.
set -eu
umask 022

usage() {
    cat <<'END'
Usage: ./install.sh [--watch DIR] [--wheels DIR] [--extras LIST] [--centre | --relay]
       ./install.sh --rollback
       ./install.sh --uninstall [--purge]

  --watch DIR     the radar's folder, for a new configuration
  --wheels DIR    in a clone: install from the wheels that `make wheels` gathers, with no network
  --extras LIST   in a clone: also install these, with commas between: netcdf, science, nats; or
                  none. An upgrade keeps the extras that are there. A bundle has netcdf and nats.
  --centre        install the centre, which watches many stations. In a clone, this brings the
                  extras science and nats, for its archive and relay, unless --extras is given.
  --relay         install the relay by itself
  --rollback      go back to the release that ran before this one
  --uninstall     remove the program and its units; keep the configuration and the journal
  --purge         and remove those too. The radar's files and an archive are never touched.

Each run upgrades all the services that are installed. The station's daemon is installed if there
is no service yet, or with --watch; but not in a run with --centre or --relay.
An upgrade that does not come up is undone. In a clone, PYTHON names the interpreter to use.
With DESTDIR, all goes below that folder, no user is made and nothing is started.
END
}

absolute() { case $1 in /* | '') printf '%s' "$1" ;; *) printf '%s' "$PWD/$1" ;; esac }

source=$(CDPATH='' cd -P "$(dirname "$0")" && pwd)
deploy=$source/deploy
root=$(absolute "${DESTDIR:-}")
root=${root%/}
# shellcheck source=deploy/change.sh
. "$deploy/change.sh"
sites=$etc/sites.toml

uninstall() {
    state=$root/var/lib/emdr20d
    if holds "$home" -name .state.sqlite3; then
        fail "$home holds an archive; nothing was changed. Move the archive away, and try again"
    fi
    named=$etc
    set -- "$etc"
    for folder in "$state" "$state-centre"; do
        if [ -e "$folder" ]; then set -- "$@" "$folder" && named="$named and $folder"; fi
    done
    # First, while this script is still there to be run again.
    if [ -n "$purge" ]; then check_purge "$@"; fi
    if [ -d "$home" ]; then lock && settle; fi
    for each in $services; do remove_unit "$each.service"; done
    remove_sudo_link
    rm -rf "$home" "$root/usr/local/bin/emdr20d" "$root/etc/sysusers.d/emdr20d.conf" "$state"/copy-for-*
    if has_systemd; then systemctl daemon-reload; fi
    if [ -z "$purge" ]; then
        echo "Removed emdr20d. Kept $named."
        echo "To remove those too, in a bundle or a clone, run: ./install.sh --uninstall --purge"
        return
    fi
    rm -rf "$@"
    for each in $services; do rm -rf "$units/$each.service.d"; done
    echo "Removed emdr20d, with $named. The user emdr20d is left, since it may own other files."
}

check_purge() {
    for folder in "$@"; do
        if holds "$folder" -iname '*.met' -o -iname '*.met.*'; then
            fail "$folder holds files that are named like a radar's; nothing was changed." \
                "Move them away, or leave out --purge"
        elif holds "$folder" -name '*.parquet' -o -name '*.nc' -o -name .state.sqlite3; then
            fail "$folder holds an archive; nothing was changed. Move the archive away, or leave out --purge"
        fi
    done
}

# holds FOLDER TEST...: whether `find` finds such a file.
holds() { [ -d "$1" ] && [ -n "$(find "$@")" ]; }

rollback() {
    [ -e "$home/previous" ] || fail "no earlier release is kept in $home"
    begin
    new=$(readlink "$home/previous")
    accepts_config "$new"
    prepare "$new"
    make_current "$new"
    if ! daemon_comes_up 2>/dev/null; then
        copy=$state/copy-for-$new
        [ -e "$copy/$journal" ] || fail "$(version_of "$new") does not come up: $fault"
        say "$(version_of "$new") does not come up with the present journal, so it gets its own back."
        systemctl stop emdr20d.service
        # A second copy, so that the first is still there if this is undone.
        as_service cp -Rp "$copy" "$copy.new" || fail "the journal in $copy cannot be copied"
        flush "$state"
        mark_restore
        restore "$copy.new"
        daemon_comes_up || fail "$(version_of "$new") does not come up: $fault"
    fi
    others_come_up || fail "$(version_of "$new") does not come up: $fault"
    commit "$new"
    for each in $services; do
        if [ -e "$home/$before/units/$each.service" ] && [ ! -e "$units/$each.service" ]; then
            echo "The service $each is stopped and removed, since that release was installed without it." \
                "Its settings are kept."
        fi
    done
    # Releases up to 1.1.0 keep no installer, and that of 1.2.0 would not bring a centre back.
    installer=$home/current/install.sh
    grep -qs -e --centre "$installer" || installer=$home/previous/install.sh
    echo "Went back to $(version_of "$new"). To return to $(version_of "$before"), run: $installer --rollback"
}

install_release() {
    # That file is the last in a bundle.
    [ -s "$source/systemd/emdr20d.sysusers" ] ||
        fail "$source is not a whole bundle or clone. If tar showed an error, copy the bundle again"
    [ ! -f "$watch" ] || fail "--watch needs the radar's folder, and $watch is a file"
    check_systemd
    choose_unit
    choose_extras
    if is_bundle; then check_bundle; else check_clone; fi

    # Each install has a folder of its own, and the old one serves until the new one is whole.
    begin
    new=$(basename "$(mktemp -d "$home/release-XXXXXX")")
    if is_bundle; then copy_bundle "$home/$new"; else make_environment "$home/$new"; fi
    fit_units "$home/$new"
    if sudo_misses_it; then : >"$home/$new/for-sudo"; else rm -f "$home/$new/for-sudo"; fi
    chmod -R a+rX,go-w "$home/$new"
    accepts_config "$new"
    make_user
    make_settings

    prepare "$new"
    mkdir -p "$root/usr/local/bin"
    ln -sfn "$home/current/bin/emdr20d" "$root/usr/local/bin/emdr20d"
    make_current "$new"
    if has_systemd && [ "$unit" = emdr20d ]; then
        systemctl enable --quiet emdr20d.service
        : >"$change/emdr20d"
    fi
    if ! { daemon_comes_up && others_come_up; }; then
        [ -n "$before" ] || fault="$fault. It stays installed; mend that, and run: systemctl restart emdr20d"
        fail "$(version_of "$new") does not come up: $fault"
    fi
    commit "$new"

    echo "Installed $(version_of "$new"). Its settings are in $settings."
    if has_systemd && [ "$unit" = emdr20d ]; then
        echo "It is running. See how it is with: emdr20d status"
    elif has_systemd && is_to_run "$unit"; then
        echo "It is running. See how it is with: systemctl status $unit"
    else
        echo "When they are right, start it with: systemctl enable --now $unit"
    fi
    # Last, where they are seen: its warnings of a folder that is missing, empty or shut.
    [ "$unit" != emdr20d ] || "$home/$new/bin/emdr20d" check-config "$config" >/dev/null
    [ "$unit" != emdr20d-centre ] || [ -n "$is_example" ] ||
        "$home/$new/bin/emdr20d" check-config --sites "$sites" >/dev/null
}

is_bundle() { [ -e "$source/libexec/emdr20d" ]; }

# On Red Hat, sudo's path lacks /usr/local/bin, and each alert advises `sudo emdr20d silence`.
sudo_misses_it() {
    grep -rhs '^[^#]*secure_path *=' "$root/etc/sudoers" "$root/etc/sudoers.d" "$root/usr/etc/sudoers" |
        grep -qv /usr/local/bin
}

check_systemd() {
    if command -v systemctl >/dev/null; then
        systemd=$(systemctl --version | sed -n '1s/^systemd \([0-9]*\).*/\1/p')
        [ "${systemd:-0}" -ge 219 ] || fail "systemd 219 or newer is needed, and this is ${systemd:-none}"
    elif [ -n "$root" ]; then
        systemd=999
    else
        fail "systemd 219 or newer is needed, and this PC has none; start \`emdr20d run\` in another way"
    fi
}

# With no option, an upgrade must not make a station of a PC that has only a centre or a relay.
choose_unit() {
    [ -z "$unit" ] || return 0
    unit=emdr20d
    [ -z "$watch" ] && [ ! -e "$units/emdr20d.service" ] || return 0
    for each in $others; do
        [ ! -e "$units/$each.service" ] || unit=$each
    done
}

add_extra() { case $extras in *"$1"*) ;; *) extras=${extras:+$extras,}$1 ;; esac }

choose_extras() {
    if [ -z "$extras" ]; then
        extras=$(cat "$home/current/extras" 2>/dev/null || true)
        if [ "$unit" = emdr20d-centre ] && [ ! -e "$units/$unit.service" ] && ! is_bundle; then
            add_extra science
            add_extra nats
        fi
    fi
    [ "$extras" != none ] || extras=''
    for each in $(echo "$extras" | tr , ' '); do
        case $each in netcdf | science | nats) ;; *) fail "$each is not netcdf, science or nats" ;; esac
    done
    if [ "$unit" = emdr20d-relay ] || [ -e "$units/emdr20d-relay.service" ]; then add_extra nats; fi
}

check_bundle() {
    [ -z "$wheels" ] || fail "a bundle has all that it needs, so leave out --wheels"
    case $extras in *science*)
        fail "a bundle lacks the extra science. Install from a clone, or do without: --extras none" ;;
    esac
    "$source/bin/python" -IBc '' ||
        fail "this bundle does not run here. Unpack it with tar on this PC's own disk, where programs" \
            "may run. It needs glibc 2.17, and to be made for this PC's architecture, $(uname -m)"
}

check_clone() {
    python=$(sh "$deploy/find-python.sh" "$wheels") ||
        fail "nothing was changed. A bundle needs no Python: run \`make bundle\` on another machine"
    if [ "$unit" = emdr20d ]; then
        "$python" -c 'import sqlite3, sys; sys.exit(sqlite3.sqlite_version_info < (3, 24))' 2>/dev/null ||
            fail "$python lacks SQLite 3.24 or newer; name another with PYTHON=..., or use a bundle"
    fi
    version=$(sed -n 's/^__version__ = "\(.*\)"/\1/p' "$source/emdr20d/version.py")
    if [ -n "$wheels" ] && ! ls "$wheels/emdr20d-$version"-*.whl >/dev/null 2>&1; then
        found=$(cd "$wheels" 2>/dev/null && ls -m emdr20d-*.whl 2>/dev/null) || true
        fail "this is version $version, and $wheels has ${found:-no wheel of emdr20d}; run \`make wheels\`"
    fi
}

copy_bundle() {
    needs_room "$home" "the program" "$source"
    # Not -a: the owner and the SELinux label of a home folder would come too.
    cp -RP --preserve=timestamps "$source/." "$1" || fail "the bundle cannot be copied; nothing was changed"
    # The service could not keep what it compiled, and would do it again at each start.
    "$1/bin/python" -Im compileall -q "$1/lib" >&2 || fail "the bundle is damaged; nothing was changed"
}

make_environment() {
    "$python" -m venv "$1" || fail "no virtual environment can be made; is python3-venv installed?"
    if [ -n "$wheels" ]; then
        "$1/bin/pip" install --quiet --no-index --find-links "$wheels" "emdr20d${extras:+[$extras]}==$version" ||
            fail "$wheels lacks a wheel for this Python or these extras, or the disk is full; nothing was changed"
    else
        "$1/bin/pip" install --quiet "$source${extras:+[$extras]}" ||
            fail "pip failed; nothing was changed. With no network, use a bundle or --wheels DIR"
    fi
    echo "$extras" >"$1/extras"
    # So that --rollback and --uninstall do not need the clone.
    install -D -m 755 "$source/install.sh" "$1/install.sh"
    mkdir "$1/deploy"
    cp "$deploy"/*.* "$1/deploy"
}

fit_units() {
    folder=$1
    set --
    for each in $services; do
        if [ "$each" = "$unit" ] || [ -e "$units/$each.service" ]; then set -- "$@" "$source/systemd/$each.service"; fi
    done
    rm -rf "$folder/units"
    mkdir "$folder/units"
    "$folder/bin/python" -IB "$deploy/units.py" "$systemd" "$folder/units" "$@"
}

accepts_config() {
    "$home/$1/bin/emdr20d" --version >/dev/null || fail "that release does not run; nothing was changed"
    [ ! -e "$config" ] || accepts "$1" "the configuration" "$config"
    [ ! -e "$sites" ] || [ ! -e "$home/$1/units/emdr20d-centre.service" ] ||
        accepts "$1" "the sites file" --sites="$sites"
}

# accepts RELEASE WHAT ARGUMENT
accepts() {
    said=$("$home/$1/bin/emdr20d" check-config "$3" 2>&1 >/dev/null) && return
    say "$said"
    fail "$(version_of "$1") does not accept $2; nothing was changed"
}

make_user() {
    put 644 "$source/systemd/emdr20d.sysusers" "$root/etc/sysusers.d/emdr20d.conf"
    [ -z "$root" ] || return 0
    if command -v systemd-sysusers >/dev/null; then
        systemd-sysusers /etc/sysusers.d/emdr20d.conf
    elif ! id emdr20d >/dev/null 2>&1; then # Red Hat 7 leaves that program out
        useradd --system --user-group --home-dir /var/lib/emdr20d --shell /sbin/nologin emdr20d
    fi
    # Before 235, systemd does not make the state folder. And a silence may come before any start.
    if grep -q ^StateDirectory= "$source/systemd/$unit.service" && [ ! -e "/var/lib/$unit" ]; then
        install -d -m 750 -o emdr20d -g emdr20d "/var/lib/$unit"
    fi
    as_service "$home/$new/bin/emdr20d" --version >/dev/null 2>&1 ||
        fail "the user emdr20d cannot run $(readlink -f "$home/$new/bin/python")." \
            "Name the system's Python with PYTHON=/usr/bin/python3, or use a bundle"
}

# Each settings file may come to hold a password.
make_settings() {
    settings=$config is_example=''
    if [ "$unit" = emdr20d-relay ]; then
        settings=$etc/relay.env
        [ -e "$settings" ] || put 600 "$source/config/relay.env" "$settings"
    elif [ "$unit" = emdr20d-centre ]; then
        settings=$sites
        if [ ! -e "$sites" ]; then
            copy_example "$sites"
            mv "$sites.new" "$sites"
            is_example=yes
        fi
    elif [ ! -e "$config" ]; then
        copy_example "$config"
        [ -z "$watch" ] || "$home/$new/bin/python" -IB "$deploy/station.py" set_watch "$config.new" "$watch"
        mv "$config.new" "$config"
    elif [ -n "$watch" ]; then
        echo "There is a configuration already, so --watch is ignored." \
            "To change the folder, edit watch.directory in $config, and reload the service."
    fi
}

# copy_example FILE: make FILE.new, which only root and the service can read.
copy_example() {
    install -D -m 640 "$source/config/${1##*/}" "$1.new"
    [ -n "$root" ] || chgrp emdr20d "$1.new"
}

action=install_release watch='' wheels='' unit='' extras='' purge='' for_install=''
while [ $# -gt 0 ]; do
    option=$1
    shift
    case $option in --watch=* | --wheels=* | --extras=*) set -- "${option#*=}" "$@" && option=${option%%=*} ;; esac
    case $option in
    --watch | --wheels | --extras)
        case ${1:-} in
        '' | --*) fail "$option needs a value" ;;
        \~*) fail "the shell did not expand $1; give $option the whole path" ;;
        esac
        case $option in
        --watch) watch=$(absolute "$1") ;;
        --wheels) wheels=$(absolute "$1") ;;
        --extras) extras=${extras:+$extras,}$1 ;;
        esac
        for_install=$option
        shift
        ;;
    --centre | --relay)
        [ "${unit:=emdr20d-${option#--}}" = "emdr20d-${option#--}" ] ||
            fail "give only one of --centre and --relay. The centre can run the relay itself"
        ;;
    --rollback | --uninstall)
        [ "$action" = install_release ] || fail "give only one of --rollback and --uninstall"
        action=${option#--}
        ;;
    --purge) purge=yes ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && fail "unknown argument: $option" ;;
    esac
done
[ -z "$purge" ] || [ "$action" = uninstall ] || fail "--purge goes only with --uninstall"
[ "$unit" != emdr20d-centre ] || [ "$action" = install_release ] ||
    fail "--$action is for all of emdr20d, so leave out --centre. To stop only the centre, run:" \
        "systemctl disable --now emdr20d-centre"
[ "$unit" != emdr20d-centre ] || [ -z "$watch" ] ||
    fail "--watch is for a station. For both on one PC, run this once with --watch and once with --centre"
[ -z "$for_install" ] || [ "$action" != rollback ] || fail "$for_install does not go with --rollback"
[ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail "run this as root: sudo ./install.sh"

case ${PYTHON:-} in */*) PYTHON=$(absolute "$PYTHON") ;; esac
PATH=$PATH:/usr/sbin:/sbin # which `su` with no dash leaves out
cd /                       # the service's user may be shut out of the present folder
case $action in
install_release) install_release ;;
rollback) rollback ;;
uninstall) uninstall ;;
esac
