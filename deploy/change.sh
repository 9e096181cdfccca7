# shellcheck shell=sh
# A change of release, as a transaction. Sourced, with $root and $deploy (this folder) set.
#
# The rule: until a change is committed, `settle` can undo it from what is on the disk, with no
# free space, however often it is itself cut short. It runs when the installer ends; or, if that is
# killed, in a unit that waits for the installer's lock; or, if the power fails, at the next boot.
#
#   /opt/emdr20d/current, previous   links to releases. Each release has its units in units/.
#   /opt/emdr20d/change/             exists during a change, and holds a copy of these scripts and:
#       before                       a link to the release to go back to. Taking it away commits.
#       state                        the name of the journal's folder
#       restore                      exists once the journal is no longer the one to go on with
#       SERVICE                      exists if that service is to run
#   RELEASE/units/SERVICE.enabled    exists if that service was enabled when RELEASE was left
#   RELEASE/for-sudo                 exists if that release has a link in /usr/bin
#   STATE/copy-for-RELEASE/          the journal as RELEASE left it

# shellcheck disable=SC2154
home=$root/opt/emdr20d
change=$home/change
etc=$root/etc/emdr20d
config=$etc/emdr20d.toml
units=$root/etc/systemd/system
sudo_link=$root/usr/bin/emdr20d
wanted=$units/multi-user.target.wants
# The installer starts the daemon. A person starts each of the others, once its settings are right.
others='emdr20d-relay emdr20d-centre'
services="emdr20d $others"
boot_unit=emdr20d-undo.service
journal=journal.sqlite3
small_files='run.json notified.json'

say() { printf '%s\n' "$*" >&2 || true; } # the terminal may have gone
fail() {
    say "install.sh: $*"
    exit 1
}

has_systemd() { [ -z "$root" ] && [ -d /run/systemd/system ]; }
has_daemon() { has_systemd && [ -e "$units/emdr20d.service" ]; }
flush() { sync -f "$1" 2>/dev/null || sync; }

version_of() {
    said=$("$home/$1/bin/emdr20d" --version 2>/dev/null) && echo "emdr20d ${said##* }" ||
        echo "the release in $home/$1"
}

# The service can write in its folder, so root follows no link there.
as_service() { runuser -u emdr20d -- "$@"; }

# Of two releases, as after an upgrade of the system's Python, only one may still run.
python_of() {
    for release in "$@"; do
        if "$home/$release/bin/python" -Ic 'import sqlite3' 2>/dev/null; then break; fi
    done
    echo "$home/$release/bin/python"
}
station() { "$station_python" -IB "$change/station.py" "$@"; }
stream_in() { as_service "$station_python" -IB "$change/station.py" stream "$1/$journal"; }

# The lock ends with the installer and its children, however they end.
lock() {
    exec 9<"$home"
    flock --nonblock 9 || {
        say "Waiting for the installer that is at work in $home."
        flock 9
    }
}

link() { ln -sfn "$1" "$2.new" && mv -T "$2.new" "$2"; }

# put MODE FROM TO: replace a file in one step. If it is the same, that needs no space.
put() {
    [ "$(cat "$2")" != "$(cat "$3" 2>/dev/null)" ] || return 0
    install -D -m "$1" "$2" "$3.new" && flush "$3.new" && mv "$3.new" "$3"
}

begin() {
    mkdir -p "$home"
    lock
    settle
    trap finish EXIT
    trap 'exit 1' HUP INT PIPE TERM
    if has_systemd; then
        systemd-run --unit "emdr20d-undo-$$" /bin/sh "$deploy/undo.sh" 2>/dev/null ||
            fail "systemd does not answer; nothing was changed"
    fi
    { mkdir "$change" && install -m 644 "$deploy"/*.* "$change"; } ||
        fail "$home cannot be written to; nothing was changed"
    if has_systemd; then
        flush "$change"
        put 644 "$change/$boot_unit" "$units/$boot_unit" ||
            fail "$units cannot be written to; nothing was changed"
        mkdir -p "$wanted"
        ln -sf "$units/$boot_unit" "$wanted"
        flush "$units"
    fi
}

finish() {
    trap '' HUP INT PIPE TERM
    settle
}

# prepare RELEASE: the last checks, and all that is needed to come back from that release.
prepare() {
    before=$(readlink "$home/current") || before=''
    station_python=$(python_of "$1" "$before")
    state=''
    if has_systemd && [ -e "$config" ]; then
        state=$(station state_folder "$config")
        echo "$state" >"$change/state"
    fi
    [ -n "$before" ] || return 0

    if [ -n "$state" ] && [ -e "$state/$journal" ]; then
        needs_room "$state" "a copy of the journal" "$state/$journal" "$state/$journal-wal"
    fi
    mkdir -p "$home/$before/units" # releases up to 1.1.0 have none
    for each in $services; do
        kept=$home/$before/units/$each
        [ ! -e "$units/$each.service" ] || put 644 "$units/$each.service" "$kept.service"
        if [ -L "$wanted/$each.service" ]; then : >"$kept.enabled"; else rm -f "$kept.enabled"; fi
    done
    if has_systemd; then
        for each in $services; do
            case $(systemctl is-active "$each.service") in activ*) : >"$change/$each" ;; esac
        done
        if systemctl is-enabled --quiet emdr20d.service 2>/dev/null; then : >"$change/emdr20d"; fi
    fi
    flush "$home"
    ln -s "$before" "$change/before"
    flush "$home"

    if has_daemon; then
        systemctl stop emdr20d.service
        if [ -n "$(stream_in "$state")" ]; then
            copy_journal "$state/copy-for-$before"
        else
            say "There is no journal in $state that can be read, so none is copied."
        fi
    fi
}

# needs_room FOLDER WHAT FILE...: with a margin, so that the radar and the journal can still write.
needs_room() {
    folder=$1 what=$2
    shift 2
    needed=$(($(du -smc "$@" 2>/dev/null | tail -n 1 | cut -f 1) + 64))
    free=$(df -Pm "$folder" | awk 'END { print $4 }')
    [ "$free" -ge $needed ] ||
        fail "$what needs $needed MiB in $folder, and $free MiB are free; nothing was changed"
}

copy_journal() {
    as_service rm -rf "$1" "$1.new"
    as_service mkdir -m 750 "$1.new"
    as_service "$station_python" -IB "$change/station.py" copy "$state/$journal" "$1.new/$journal" ||
        fail "the journal in $state cannot be copied"
    for each in $small_files; do
        [ ! -e "$state/$each" ] || as_service cp -p "$state/$each" "$1.new"
    done
    flush "$state"
    as_service mv "$1.new" "$1"
}

# Renames need no space. The journal goes last, so while it is in the copy there is work to do.
restore() {
    [ -e "$1/$journal" ] || return 0
    for each in $small_files; do
        [ ! -e "$1/$each" ] || as_service mv -f "$1/$each" "$state"
    done
    as_service rm -f "$state/$journal-wal" "$state/$journal-shm"
    as_service mv -f "$1/$journal" "$state"
    flush "$state"
}

mark_restore() { : >"$change/restore" && flush "$change"; }

make_current() {
    link "$1" "$home/current"
    if [ -e "$home/$1/for-sudo" ]; then add_sudo_link; else remove_sudo_link; fi
    for each in $services; do
        kept=$home/$1/units/$each
        if [ -e "$kept.service" ]; then
            # A service that a rollback took away comes back as it was.
            if [ ! -e "$units/$each.service" ] && [ -e "$kept.enabled" ]; then
                ln -sf "$units/$each.service" "$wanted"
                if has_systemd; then : >"$change/$each"; fi
            fi
            put 644 "$kept.service" "$units/$each.service"
        elif [ -e "$units/$each.service" ]; then
            remove_unit "$each.service"
        fi
    done
    if has_systemd; then systemctl daemon-reload; fi
}

# The link comes and goes with its release, since the installers up to 1.2.0 would not remove it.
# A program of that name that is not ours is left alone.
has_sudo_link() { [ "$(readlink "$sudo_link")" = "$home/current/bin/emdr20d" ]; }
remove_sudo_link() { ! has_sudo_link || rm "$sudo_link" || say "Please remove $sudo_link."; }
add_sudo_link() {
    has_sudo_link || ln -sT "$home/current/bin/emdr20d" "$sudo_link" 2>/dev/null ||
        say "The link $sudo_link cannot be made, so give sudo the whole path: /usr/local/bin/emdr20d"
}

remove_unit() {
    if has_systemd && [ -e "$units/$1" ]; then
        systemctl stop "$1"
        systemctl reset-failed "$1" 2>/dev/null || true
    fi
    rm -f "$wanted/$1" "$units/$1"
}

is_to_run() { [ -e "$change/$1" ] && [ -e "$units/$1.service" ]; }

# These two leave their reason in $fault. They are conditions, in which `set -e` does not hold.
daemon_comes_up() {
    is_to_run emdr20d || return 0
    stream=$(stream_in "$state")
    started=$(date '+%Y-%m-%d %H:%M:%S')
    fault='it did not start'
    if systemctl restart emdr20d.service 2>/dev/null; then
        pid=$(systemctl show --property MainPID emdr20d.service)
        fault=$(station await_serving "$config" "${pid#*=}" "$stream" 2>&1) && return
    fi
    journalctl --quiet --no-pager --unit emdr20d --since "$started" 2>/dev/null | tail -n 12 >&2
    return 1
}

others_come_up() {
    failed=''
    for each in $others; do
        if is_to_run "$each" && ! starts_and_stays "$each.service"; then failed=$each; fi
    done
    [ -n "$failed" ] || return 0
    fault="its ${failed#emdr20d-} did not start, or soon stopped; see: journalctl -u $failed"
    return 1
}

# One process must last for three seconds, as the daemon's must.
starts_and_stays() {
    systemctl restart "$1" 2>/dev/null && pid=$(systemctl show --property MainPID "$1") &&
        sleep 3 && [ -e "/proc/${pid#*=}" ]
}

commit() {
    [ -L "$change/before" ] || return 0
    flush "$home"
    flush "$units"
    # To install a version again, as with another extra, must not cost the way back.
    if [ -e "$home/previous" ] && [ "$(readlink "$home/previous")" != "$1" ] &&
        [ "$(version_of "$before")" = "$(version_of "$1")" ]; then
        rm "$change/before"
    else
        mv -T "$change/before" "$home/previous"
    fi
    flush "$home"
}

journal_will_do() {
    [ ! -e "$change/restore" ] && [ "$(stream_in "$state")" = "$(stream_in "$copy")" ] &&
        daemon_comes_up 2>/dev/null
}

undo() {
    before=$(readlink "$change/before")
    copy=$state/copy-for-$before
    say "Going back to $(version_of "$before")."
    if has_daemon; then systemctl stop emdr20d.service; fi
    station_python=$(python_of "$before" "$(readlink "$home/current")")
    link "$before" "$home/current"
    sweep_releases # first, in case the disk is full
    make_current "$before"

    # Subscribers may have had events from the release that failed. So the journal is kept if it
    # can be, and the copy is the last resort. What the copy lacks is read from the radar again.
    if [ -e "$copy/$journal" ] && ! journal_will_do; then mark_restore; fi
    if [ -e "$change/restore" ]; then
        systemctl stop emdr20d.service
        restore "$copy"
        as_service find "$state/" -maxdepth 1 -name "$journal.damaged-*" -cnewer "$change/state" -delete
        say "The journal was put back from its copy."
    fi
    # If the copy is still there, it was not needed, and the daemon is up.
    is_up=yes
    [ -e "$copy/$journal" ] || daemon_comes_up || is_up=''
    if others_come_up && [ -n "$is_up" ]; then
        say "The change was undone."
    else
        say "That release does not come up either: $fault."
    fi
    flush "$home"
    rm "$change/before"
}

sweep_releases() {
    for each in "$home"/release-* "$home"/venv-*; do
        case ${each##*/} in
        "$(readlink "$home/current")" | "$(readlink "$home/previous")") ;;
        *) rm -rf "$each" ;;
        esac
    done
}

# Undo the change if it was not committed, and remove all that is no longer needed.
settle() {
    [ -d "$change" ] || return 0
    state=$(cat "$change/state" 2>/dev/null) || state=''
    if [ -L "$change/before" ]; then undo; fi
    sweep_releases
    if [ -d "$state" ]; then
        as_service find "$state/" -maxdepth 1 -name 'copy-for-*' \
            ! -name "copy-for-$(readlink "$home/previous")" -exec rm -rf {} +
    fi
    rm -f "$home/current.new" "$units"/emdr20d*.service.new "$wanted/$boot_unit" "$units/$boot_unit"
    rm -rf "$change"
    if has_systemd; then systemctl daemon-reload; fi
}
