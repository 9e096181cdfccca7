"""The package outside its checkout. All is installed from local wheels, with no network."""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from emdr20d.archiver.state import FILE_NAME
from emdr20d.centre import archiving, sandbox
from emdr20d.config.network import Archive
from emdr20d.config.reader import read_sites
from emdr20d.errors import ConfigError
from emdr20d.wire import keys
from tests.support.metfiles import PROJECT
from tests.support.process import emdr20d

OFFLINE = os.environ | {"PIP_NO_INDEX": "1", "PIP_NO_COMPILE": "0", "PYTHON": sys.executable}

pytestmark = pytest.mark.xdist_group("wheels")


def run(*command, check=True, cwd=None, **variables):
    environment = OFFLINE | {name: str(value) for name, value in variables.items()}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def repack(name, folder):
    """Make wheels again of an installed distribution and of all that it needs."""
    installed = metadata.distribution(name)
    tag = installed.read_text("WHEEL").rpartition("Tag: ")[2].split()[0]
    path = folder / f"{installed.name.replace('-', '_')}-{installed.version}-{tag}.whl"
    if path.exists():
        return
    with zipfile.ZipFile(path, "w") as wheel:
        for file in installed.files:
            if file.suffix != ".pyc" and file.parts[0] != "..":
                wheel.write(file.locate(), str(file))
    for requirement in map(Requirement, installed.requires or ()):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            repack(requirement.name, folder)


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    for requirement in [*project["dependencies"], "hatchling", "nats-py", "nkeys", "netCDF4"]:
        repack(Requirement(requirement).name, folder)
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=PROJECT)
    return folder


def check_demo(program, folder):
    output = run(program, "demo", "--seconds", "5", cwd=folder).stdout
    story = ["SIMULATED", "http://127.0.0.1:", "RAISED", "CLEARED"]
    assert sorted(story, key=output.index) == story
    assert "meteor.ok" in output


def test_the_installer_installs_and_upgrades_and_keeps_what_is_the_stations(wheels, tmp_path):
    root = tmp_path / "root"
    install = PROJECT / "install.sh", "--wheels", wheels
    program, config = root / "usr/local/bin/emdr20d", root / "etc/emdr20d/emdr20d.toml"
    first = run(*install, "--extras", "netcdf", '--watch=/data/"radar" & 雷达', DESTDIR=root)
    assert "雷达 is not a folder now" in first.stderr
    shown = tomllib.loads(run(program, "check-config", config).stdout)
    assert shown["journal"]["directory"] == str(root / "var/lib/emdr20d")
    assert tomllib.loads(config.read_text())["watch"]["directory"] == '/data/"radar" & 雷达'
    assert config.stat().st_mode & 0o007 == 0
    assert (root / "etc/systemd/system/emdr20d.service").is_file()
    assert (root / "etc/sysusers.d/emdr20d.conf").read_text().startswith("u emdr20d ")

    config.write_text(settings := 'watch.directory = "/elsewhere"')
    (journal := root / "var/lib/emdr20d").mkdir(parents=True)
    (journal / "journal.sqlite3").write_text("events")
    before = program.resolve()
    failed = run(install[0], "--wheels", tmp_path, DESTDIR=root, PIP_FIND_LINKS="", check=False)
    assert (failed.returncode, program.resolve()) == (1, before)
    run(*install, "--relay", DESTDIR=root)
    assert program.resolve() != before
    assert (config.read_text(), (journal / "journal.sqlite3").read_text()) == (settings, "events")
    assert len(list(root.glob("opt/emdr20d/release-*"))) == 2
    assert (relay := root / "etc/systemd/system/emdr20d-relay.service").is_file()
    assert list(root.glob("opt/emdr20d/current/lib/*/site-packages/emdr20d/schema.json"))
    assert list(root.glob("opt/emdr20d/current/lib/*/site-packages/netCDF4"))
    check_demo(program, tmp_path)

    run(root / "opt/emdr20d/current/install.sh", "--rollback", DESTDIR=root)
    assert (program.resolve(), relay.exists()) == (before, False)
    advice = run(
        program,
        "export",
        PROJECT / "tests/samples",
        "--output",
        tmp_path / "a.parquet",
        check=False,
    ).stderr
    assert "sudo ./install.sh --extras netcdf,science" in advice

    def left():
        return sorted(path.name for path in root.rglob("*") if not path.is_dir())

    said = run(root / "opt/emdr20d/current/install.sh", "--uninstall", DESTDIR=root).stdout
    assert said.endswith("in a bundle or a clone, run: ./install.sh --uninstall --purge\n")
    assert left() == ["emdr20d.toml", "journal.sqlite3", "relay.env"]
    run(install[0], "--uninstall", "--purge", DESTDIR=root)
    assert left() == []


def test_the_installer_installs_and_upgrades_a_centre_and_never_removes_an_archive(
    wheels, tmp_path
):
    install = PROJECT / "install.sh", "--wheels", wheels
    program, sites = tmp_path / "usr/local/bin/emdr20d", tmp_path / "etc/emdr20d/sites.toml"
    first = run(*install, "--centre", "--extras", "netcdf", DESTDIR=tmp_path)
    assert first.stdout.endswith("start it with: systemctl enable --now emdr20d-centre\n")
    assert sites.read_text() == (PROJECT / "config/sites.toml").read_text()
    assert sites.stat().st_mode & 0o007 == 0

    sites.write_text(settings := 'sites.a.connect = "localhost"\n[archive]\ndirectory = "/data"\n')
    before = program.resolve()
    refused = run(*install, DESTDIR=tmp_path, check=False)
    assert (refused.returncode, program.resolve()) == (1, before)
    assert 'format = "netcdf"' in refused.stderr
    assert "sudo ./install.sh --extras netcdf,science" in refused.stderr

    sites.write_text(settings := f'{settings}format = "netcdf"')
    run(*install, DESTDIR=tmp_path)
    assert (program.resolve() != before, sites.read_text()) == (True, settings)
    assert os.listdir(tmp_path / "etc/systemd/system") == ["emdr20d-centre.service"]
    assert (tmp_path / "opt/emdr20d/current/extras").read_text() == "netcdf\n"

    (day := tmp_path / "var/lib/emdr20d-centre/a/meteors/2021-01-03.nc").parent.mkdir(parents=True)
    day.touch()
    kept = run(install[0], "--uninstall", "--purge", DESTDIR=tmp_path, check=False)
    assert (kept.returncode, "holds an archive" in kept.stderr, day.exists()) == (1, True, True)
    assert program.exists()  # and so does the installer, with which to try again
    day.rename(day.with_name("centre.json"))
    run(install[0], "--uninstall", "--purge", DESTDIR=tmp_path)
    assert [path for path in tmp_path.rglob("*") if not path.is_dir()] == []


@pytest.mark.parametrize("folder", ["opt/emdr20d", "etc/emdr20d", "var/lib/emdr20d"])
def test_purging_spares_an_archive_in_any_of_the_installers_folders(tmp_path, folder):
    (state := tmp_path / folder / "network/davis" / FILE_NAME).parent.mkdir(parents=True)
    state.touch()
    kept = run(PROJECT / "install.sh", "--uninstall", "--purge", DESTDIR=tmp_path, check=False)
    assert (kept.returncode, "holds an archive" in kept.stderr, state.exists()) == (1, True, True)


@pytest.mark.parametrize(
    ("path", "is_taken", "is_linked"),
    [
        ("/sbin:/bin:/usr/sbin:/usr/bin", False, True),
        ("/sbin:/bin:/usr/sbin:/usr/bin", True, False),
        ('"/usr/local/bin:/usr/bin"', False, False),
    ],
)
def test_sudo_finds_the_program_and_no_other_program_is_touched(
    tmp_path, path, is_taken, is_linked
):
    """The bundle is a stand-in, whose programs do nothing."""
    bundle, link = tmp_path / "bundle", (root := tmp_path / "root") / "usr/bin/emdr20d"
    for folder in "config", "deploy", "systemd":
        shutil.copytree(PROJECT / folder, bundle / folder)
    for program in "bin/python", "bin/emdr20d", "libexec/emdr20d":
        run("install", "-D", "/bin/true", bundle / program)
    installer = shutil.copy(PROJECT / "install.sh", bundle)
    for folder in link.parent, root / "etc":
        folder.mkdir(parents=True)
    (root / "etc/sudoers").write_text(f"# secure_path = /bin\nDefaults  secure_path = {path}\n")
    if is_taken:
        link.write_text("another")
    said = run(installer, DESTDIR=root).stderr
    assert (link.resolve() == (root / "usr/local/bin/emdr20d").resolve()) == is_linked
    assert ("give sudo the whole path" in said) == is_taken
    run(installer, "--uninstall", DESTDIR=root)
    assert [file.read_text() for file in link.parent.iterdir()] == ["another"] * is_taken


def test_from_a_clone_a_new_centre_gets_the_extras_of_the_archive_and_the_relay(tmp_path):
    """The interpreter is a stand-in, whose pip says what it is asked for and fails."""
    (pip := tmp_path / "pip").write_text('#!/bin/sh\necho "$@"; exit 1')
    (python := tmp_path / "python").write_text(
        f'#!/bin/sh\n[ "$2" = venv ] || exec {sys.executable} "$@"\ninstall -D {pip} "$3/bin/pip"'
    )
    python.chmod(0o755)
    result = run(PROJECT / "install.sh", "--centre", check=False, DESTDIR=tmp_path, PYTHON=python)
    assert result.stdout.endswith("[science,nats]\n")


def test_a_bundle_that_is_asked_for_parquet_names_the_setting_to_change(tmp_path, monkeypatch):
    (tmp_path / "extras").write_text("netcdf,nats\n")
    archiving.check(Archive("/data"))  # so that all is imported before the prefix changes
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    for name in ("prefix", "base_prefix"):
        monkeypatch.setattr(sys, name, str(tmp_path))
    with pytest.raises(ConfigError, match='the bundle lacks it, so put format = "netcdf" under'):
        archiving.check(Archive("/data"))
    archiving.check(Archive("/data", format="netcdf"))


@pytest.fixture
def open_folder(monkeypatch):
    """Give a folder that the service's user can enter, and cannot write to."""
    monkeypatch.setattr("emdr20d.daemon.sandbox.USER", "nobody")
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (folder := Path(name)).chmod(0o755)
        (folder / "etc/emdr20d").mkdir(parents=True)
        yield folder


def sites_file(folder, archive, more=""):
    (file := folder / "etc/emdr20d/sites.toml").write_text(
        f'sites.davis = {{connect = "localhost"{more}}}\narchive.directory = "{archive}"'
    )
    return file


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
@pytest.mark.parametrize("made", ["", "data", "data/network", "data/network/davis", "closed"])
def test_the_commands_in_a_warning_open_the_archive_to_the_centre(open_folder, monkeypatch, made):
    monkeypatch.setattr(sandbox, "_PRIVATE", ())
    file = sites_file(open_folder, open_folder / "data/network")
    if made == "closed":
        (open_folder / "data").mkdir(0o700)
    else:
        (open_folder / made).mkdir(parents=True, exist_ok=True)
    assert "nobody, cannot write to" in sandbox.check(read_sites(file), file)[0]
    for _ in range(2):  # a closed folder hides what is wrong behind it
        for warning in sandbox.check(read_sites(file), file):
            run("sh", "-ec", warning.partition("as root, run: ")[2])
    assert sandbox.check(read_sites(file), file) == []


def test_check_config_warns_of_an_archive_that_the_centres_sandbox_hides(open_folder):
    result = emdr20d("check-config", "--sites", sites_file(open_folder, open_folder))
    assert (result.returncode, "a /tmp of its own" in result.stderr) == (0, True)


def test_an_archive_below_home_needs_an_addition_to_the_centres_unit(open_folder):
    file = sites_file(open_folder, "/home/network")
    assert "only with ReadWritePaths=" in sandbox.check(read_sites(file), file)[0]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
def test_a_key_that_the_centre_cannot_read_is_noticed_by_root_too(open_folder):
    public, secret = keys.generate(open_folder / "centre")
    file = sites_file(open_folder, open_folder, f', server_key = "{public}", key = "{secret}"')
    with pytest.raises(ConfigError, match=r"cannot read .*key_secret; try: chgrp"):
        sandbox.check(read_sites(file), file)


@pytest.mark.parametrize(
    ("file", "content", "said"),
    [
        ("systemctl", "#!/bin/sh\necho 'systemd 215'", "219 or newer is needed, and this is 215"),
        ("sitecustomize.py", "import sqlite3; sqlite3.sqlite_version_info = 3, 22", "SQLite 3.24"),
        ("numpy-2.0.0-cp39-cp39-linux_x86_64.whl", "", "the wheels are for another version"),
        ("emdr20d-0.9.0-py3-none-any.whl", "", "has emdr20d-0.9.0-py3-none-any.whl"),
    ],
)
def test_the_installer_refuses_before_it_changes_anything(tmp_path, file, content, said):
    (tmp_path / file).write_text(content)
    (tmp_path / file).chmod(0o755)
    found_first = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHONPATH": tmp_path}
    install = PROJECT / "install.sh", "--wheels", tmp_path
    result = run(*install, check=False, DESTDIR=tmp_path / "root", **found_first)
    assert (result.returncode, said in result.stderr) == (1, True)
    assert not (tmp_path / "root").exists()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--watch", "--watch needs a value"),
        ("--watch=", "--watch needs a value"),
        ("--watch --relay", "--watch needs a value"),
        ("--watch=~/radar", "give --watch the whole path"),
        ("--watch /bin/sh", "needs the radar's folder, and /bin/sh is a file"),
        ("--extras=pandas", "pandas is not netcdf, science or nats"),
        ("--purge", "only with --uninstall"),
        ("--centre --relay", "only one of --centre and --relay"),
        ("--centre --watch /data", "once with --watch and once with --centre"),
        ("--centre --uninstall", "--uninstall is for all of emdr20d"),
        ("--rollback", "no earlier release is kept"),
        ("--rollback --uninstall", "only one of"),
        ("--rollback --extras nats", "--extras does not go with --rollback"),
    ],
)
def test_a_mistaken_command_line_is_explained(tmp_path, arguments, said):
    result = run(PROJECT / "install.sh", *arguments.split(), check=False, DESTDIR=tmp_path)
    assert (result.returncode, said in result.stderr) == (1, True)
    assert not list(tmp_path.iterdir())


def test_a_bundle_that_was_cut_short_is_refused(tmp_path):
    shutil.copytree(PROJECT / "deploy", tmp_path / "deploy")
    installer = shutil.copy(PROJECT / "install.sh", tmp_path)
    result = run(installer, check=False, DESTDIR=tmp_path / "root")
    assert (result.returncode, "copy the bundle again" in result.stderr) == (1, True)
    assert not (tmp_path / "root").exists()


def test_a_suitable_python_is_found_behind_one_that_is_too_old(tmp_path):
    (tmp_path / "python3").write_text("#!/bin/sh\necho it is version 3.9; exit 1")
    (tmp_path / "python3").chmod(0o755)
    (tmp_path / "seq").symlink_to(shutil.which("seq"))
    (tmp_path / "head").symlink_to(shutil.which("head"))
    find = "/bin/sh", PROJECT / "deploy/find-python.sh"
    assert "python3: it is version 3.9" in run(*find, check=False, PATH=tmp_path, PYTHON="").stderr
    (tmp_path / "python3.12").symlink_to(sys.executable)
    assert run(*find, PATH=tmp_path, PYTHON="").stdout == "python3.12\n"


def test_building_a_bundle_names_the_program_that_is_missing(tmp_path):
    (tmp_path / "dirname").symlink_to(shutil.which("dirname"))
    result = run(PROJECT / "deploy/bundle/build.sh", check=False, PATH=tmp_path)
    assert (result.returncode, "needs micromamba" in result.stderr) == (1, True)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_the_demo_runs_from_a_git_url(wheels, tmp_path):
    repository = tmp_path / "repository"
    shutil.copytree(PROJECT / "emdr20d", repository / "emdr20d")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(PROJECT / name, repository)
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "--message", "Test"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *step, cwd=repository)
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", f"git+{repository.as_uri()}", PIP_FIND_LINKS=wheels)
    check_demo(tmp_path / "venv/bin/emdr20d", tmp_path)
