"""versions.py CONDA BUNDLE: fails unless versions.txt agrees with both, and with pyproject.toml."""

import json
import re
import sys
import tomllib
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

FILE = Path(__file__).with_name("versions.txt")
PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"
EXTRAS = "netcdf", "nats"
# No later netCDF4 has a wheel for glibc 2.17. The trials on that glibc write a file with this one.
_BELOW_THE_LIMIT = {("netcdf4", "1.7.2")}


def listed(kind: str) -> dict[str, str]:
    return dict(re.findall(rf"(?m)^{kind} (\S+) (\S+)$", FILE.read_text()))


def disagreements(pyproject: str) -> Iterator[str]:
    settings = tomllib.loads(pyproject)
    project = settings["project"]
    extras = [each for extra in EXTRAS for each in project["optional-dependencies"][extra]]
    needs = {
        "conda": [f"python{project['requires-python']}"],
        "tool": settings["build-system"]["requires"],
        "wheel": project["dependencies"] + extras,
    }
    for kind, requirements in needs.items():
        for requirement in map(Requirement, requirements):
            version = listed(kind).get(name := canonicalize_name(requirement.name))
            if version is None:
                yield f"pyproject.toml needs {requirement}, which is not listed"
            elif version not in requirement.specifier and (name, version) not in _BELOW_THE_LIMIT:
                yield f"pyproject.toml needs {requirement}, and {version} is listed"


def differences(kind: str, found: dict[str, str]) -> Iterator[str]:
    expected = listed(kind)
    for name, version in sorted(found.items() - expected.items()):
        yield f"this came in, and is not listed: {kind} {name} {version}"
    for name, version in sorted(expected.items() - found.items()):
        yield f"this is listed, and did not come in: {kind} {name} {version}"


def in_conda(conda: Path) -> dict[str, str]:
    """The file names a package that belongs to one architecture as it is named on x86-64."""
    packages = [json.loads(record.read_text()) for record in conda.glob("conda-meta/*.json")]
    return {re.sub(r"_linux-\w+$", "_linux-64", p["name"]): p["version"] for p in packages}


def in_bundle(bundle: Path) -> dict[str, str]:
    wheels = metadata.distributions(path=list(map(str, bundle.glob("lib/*/site-packages"))))
    return {canonicalize_name(w.name): w.version for w in wheels if w.name != "emdr20d"}


if __name__ == "__main__":
    conda, bundle = map(Path, sys.argv[1:])
    faults = [
        *disagreements(PYPROJECT.read_text()),
        *differences("conda", in_conda(conda)),
        *differences("wheel", in_bundle(bundle)),
    ]
    if faults:
        sys.exit("\n  ".join([f"{FILE} must be renewed:", *faults]))
