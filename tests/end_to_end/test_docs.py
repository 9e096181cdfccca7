"""The manual's examples run, and its lists are the product's own."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import time

import pytest

import emdr20d
from emdr20d.config import reader
from emdr20d.daemon.checks.catalog import ALERTS
from emdr20d.daemon.web import metrics
from emdr20d.events import messages
from emdr20d.events.topics import NOTICES
from tests.support.centre import CentreService
from tests.support.metfiles import NOON, PROJECT, Acq, append
from tests.support.process import EMDR20D, Process
from tests.support.process import emdr20d as command
from tests.support.recipients import Webhook
from tests.support.waiting import until

PAGES = {page.name: page for page in [*PROJECT.glob("*.md"), *PROJECT.glob("docs/*.md")]}


def text(name):
    return PAGES[name].read_text()


def examples(name, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", text(name))


@pytest.mark.parametrize("name", ["README.md", "messages.md"])
def test_a_subscriber_in_the_manual_prints_heights(service, name):
    service.start()
    [code] = examples(name, "python")
    code = code.replace("tcp://127.0.0.1:5556", service.publish)
    code = code.replace("tcp://127.0.0.1:5557", service.replay)
    times = iter(range(NOON, NOON + 10_000))
    with contextlib.closing(Process(service.folder, [sys.executable, "-uc", code])) as process:
        lines = until(lambda: append(service.file, Acq(next(times))) or process.lines())
    assert 80 < float(lines[0].split()[-1]) < 100


@pytest.mark.lowest
@pytest.mark.slow
def test_the_examples_for_scientists_run(service):
    def run(language, page="science.md"):
        program = (
            ["sh", "-ec"]
            if language == "sh"
            else [sys.executable, "-W", "error::UserWarning", "-c"]
        )
        path = {"PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"}
        for code in examples(page, language):
            code = code.replace("localhost", service.replay.removeprefix("tcp://"))
            yield subprocess.check_output(
                [*program, code], cwd=service.folder, env=os.environ | path
            )

    commands = run("sh")
    next(commands)  # which makes the data
    append(service.radar / "now.met", Acq(int(time.time()), 0))  # so yesterday is known to be whole
    service.start()
    until(lambda: len(service.events("wind")) >= 24)
    list(commands)
    *counts, blank, tides = (output.decode() for output in run("python"))
    made = {"good.csv.gz", "day.nc", "recent.csv", "winds.nc", "month.png"}
    assert made <= set(os.listdir(service.folder))
    for output, least in zip(counts, (15_000, 15_000, 24, 200), strict=True):
        assert int(output.split()[0]) >= least
    list(run("sh", "archive.md"))
    meteors = str(len(emdr20d.read(service.radar).meteors)).encode()
    assert b"".join(run("python", "archive.md")).split() == [meteors, meteors, b"48", meteors]
    assert 47 <= int(blank.split()[0]) <= 49
    # The simulator's own wind
    assert re.match(
        r"mean: 15 m/s\n24 h: 0 m/s.*\n12 h: (29|30) m/s, with its peak at 2.4 h", tides
    )


def commands_of(name):
    return [
        shlex.split(line, comments=True)
        for code in examples(name, "sh")
        for line in code.splitlines()
    ]


def test_the_everyday_tasks_run(service, tmp_path):
    """`sudo` and `systemctl` stand for the service itself here. tests/systems has the real ones."""
    code = "import pathlib, sys; from emdr20d.config import reader; from emdr20d.cli import main\n"
    code += "reader.INSTALLED = pathlib.Path(sys.argv.pop(1)); main()"
    by_hand = {"stop": lambda: service.process.stop(), "start": service.start}
    append(service.file, Acq(service.now))
    printed = ""
    with contextlib.closing(Webhook()) as hook:
        service.start(notify={"urls": [hook.url], "ping_urls": [hook.ping_url]})
        until(lambda: service.status()["health"] == "ok")
        for _, program, *words in commands_of("everyday.md"):
            if program == "systemctl" and words[0] in by_hand:
                by_hand[words[0]]()
                continue
            words = [word.replace("/media/usb", str(tmp_path)) for word in words]
            words = ["reload"] if program == "systemctl" else words
            run = [sys.executable, "-c", code, service.config, *words]
            if words[0] == "restore":  # for the installed file, it would want the service's user
                run = [*EMDR20D, *words, "--config", service.config]
            printed += subprocess.check_output(run, text=True)
    for said in "OK: GPS locked", "  Messages  ", "is silenced until", "Keep it secret", "Restored":
        assert said in printed
    assert "new GPS antenna" in service.status()["silence_notes"]["gps_unlocked"]


def test_the_commands_of_the_centre_run(service, tmp_path):
    """The demo and the centre itself run until they are stopped, and have tests of their own."""
    append(service.file, Acq(service.now))
    service.start()
    until(lambda: service.status()["health"] == "ok")
    with contextlib.closing(Webhook()) as hook:
        centre = CentreService(tmp_path / "centre")
        centre.configure({"davis": service.replay}, notify={"urls": [hook.url]})
        run = [
            words[1:] for words in commands_of("centre.md") if words[1] not in ("demo", "centre")
        ]
        assert [command(*words, cwd=centre.folder).returncode for words in run] == [0] * 5
    [example] = examples("centre.md", "toml")
    centre.file.write_text(example)
    assert list(reader.read_sites(centre.file).sites) == ["davis", "mohe"]


def test_each_configuration_in_the_manual_is_valid(tmp_path):
    found = examples("operations.md", "toml") + examples("notifications.md", "toml")
    assert found
    for example in found:
        (tmp_path / "example.toml").write_text(example)
        assert reader.read(tmp_path / "example.toml") != reader.read(None)


@pytest.mark.check
def test_the_public_names_and_the_commands_are_exactly_those_listed():
    page = text("interface.md")
    names = re.findall(r"`(\w+)`", re.search(r"(?s)The public names are (.*?)\. ", page)[1])
    assert sorted(names) == sorted(emdr20d.__all__)
    listed = re.findall(r"(?m)^\| `([\w-]+)` ", page.partition("## Python")[0])
    offered = re.findall(r"(?m)^  ([\w-]+) ", command("--help").stdout.partition("Commands:")[2])
    assert listed == offered


def test_every_field_alert_and_notice_is_described():
    fields = {field for kind in messages.Message.__args__ for field in kind.__struct_fields__}
    assert fields <= set(re.findall(r"`(\w+)`", text("messages.md")))
    assert set(ALERTS) <= set(re.findall(r"(?m)^\| `(\w+)`", text("alerts.md")))
    assert {f"notice.{name}" for name in NOTICES} == set(
        re.findall(r"notice\.\w+", text("messages.md"))
    )


def test_the_metrics_are_exactly_those_listed(station):
    append(station.file, Acq(NOON))
    station.start()
    served = re.findall(r"TYPE emdr20d_(\w+)", metrics.render(station.daemon.snapshot, 0).decode())
    assert sorted(served) == sorted(
        re.findall(r"`(\w+)`", text("monitoring.md").partition("| About")[2])
    )


@pytest.mark.parametrize("name", sorted(PAGES))
def test_links_lead_somewhere(name):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(name)):
        target = PAGES[name].parent / (file or name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
