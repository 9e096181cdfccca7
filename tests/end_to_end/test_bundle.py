"""The checks that stop a build of the bundle. tests/systems tries the bundle itself."""

import pytest

from deploy.bundle import licences, versions

PYPROJECT = versions.PYPROJECT.read_text()


def test_pyproject_allows_each_listed_version():
    assert list(versions.disagreements(PYPROJECT)) == []


def test_the_list_names_no_host():
    assert "://" not in versions.FILE.read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"watchdog>=', '"watchdog>=99,>=', "is listed"),
        ('"nats-py>=', '"nats-py>=99,>=', "is listed"),
        ('"hatchling>=', '"hatchling>=99,>=', "is listed"),
        ('python = ">=', 'python = ">=4,>=', "is listed"),
        ('"watchdog>=', '"another", "watchdog>=', "another, which is not listed"),
    ],
)
def test_a_change_to_pyproject_that_the_list_does_not_meet_is_named(old, new, words):
    [fault] = versions.disagreements(PYPROJECT.replace(old, new))
    assert words in fault


def test_what_comes_in_must_be_what_is_listed():
    found = versions.listed("wheel") | {"another": "1", "rich": "99"}
    assert list(versions.differences("wheel", found)) == [
        "this came in, and is not listed: wheel another 1",
        "this came in, and is not listed: wheel rich 99",
        f"this is listed, and did not come in: wheel rich {versions.listed('wheel')['rich']}",
    ]


def test_a_wheels_licence_does_not_cover_the_libraries_inside_it(tmp_path):
    packages = tmp_path / "lib/python/site-packages"
    libraries = ["netCDF4.libs/libcurl-5a20.so.4", "netCDF4.libs/new-1f.so", "netCDF4/libnew.so.1"]
    files = [*libraries, "netCDF4/_netCDF4.abi3.so", "netCDF4-1.dist-info/LICENSE"]
    for file in files:
        (packages / file).parent.mkdir(parents=True, exist_ok=True)
        (packages / file).touch()
    (packages / "netCDF4-1.dist-info/METADATA").write_text("Name: netCDF4\nVersion: 1\n")
    (packages / "netCDF4-1.dist-info/RECORD").write_text("".join(f"{file},,\n" for file in files))
    owners = licences.of_wheels(tmp_path)
    bare = {packages / file for file in libraries}
    assert set(licences.unlicensed(tmp_path, owners)) == bare

    (folder := tmp_path / "licences/libcurl-8").mkdir()
    (folder / "TERMS").touch()
    assert set(licences.unlicensed(tmp_path, owners)) == bare | {folder}
    (folder / "COPYING").touch()
    assert set(licences.unlicensed(tmp_path, owners)) == bare - {packages / libraries[0]}
