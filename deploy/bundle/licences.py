"""licences.py CONDA TEXTS BUNDLE: gives the bundle a folder of licences, one for each thing in it.

Each text is copied from a package. TEXTS is a conda environment of the libraries whose own text
the bundle would otherwise lack. The build fails if a shared library is left with no licence.
"""

import json
import re
import shutil
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

# The libraries that wheels carry, and where the licence of each is, below licences/.
_INSIDE_WHEELS = {
    "netCDF4.libs/libaec": "libaec-*/*",
    "netCDF4.libs/libcrypto": "openssl-*/*",
    "netCDF4.libs/libcurl": "libcurl-*/*",
    "netCDF4.libs/libhdf5": "hdf5-*/*",
    "netCDF4.libs/libhdf5_hl": "hdf5-*/*",
    "netCDF4.libs/libnetcdf": "libnetcdf-*/*",
    "netCDF4.libs/libssl": "openssl-*/*",
    "netCDF4.libs/libsz": "libaec-*/*",
    "numpy.libs/libgfortran": "numpy-*/LICENSE.txt",
    "numpy.libs/libquadmath": "numpy-*/LGPL-2.1",
    "numpy.libs/libscipy_openblas": "numpy-*/LICENSE.txt",
    "numpy.libs/libscipy_openblas64_": "numpy-*/LICENSE.txt",
    "pyzmq.libs/libsodium": "pyzmq-*/*libsodium*",
    "pyzmq.libs/libzmq": "pyzmq-*/*zeromq*",
}
# These packages name a GNU licence and lack its text, which is the same in every package.
_GPL = "GPL-3.0", "readline", "COPYING"
_LGPL = "LGPL-2.1", "libxcrypt", "COPYING.LIB"
_GNU_TEXTS = {"libgcc": _GPL, "libstdcxx": _GPL, "numpy": _LGPL}
_PUBLIC_DOMAIN = {"libsqlite"}

Package = dict[str, Any]
Owners = dict[Path, Path]  # for a file of the bundle, the folder with its licence


def packages_of(conda: Path) -> dict[str, Package]:
    packages = [json.loads(record.read_text()) for record in conda.glob("conda-meta/*.json")]
    return {package["name"]: package for package in packages}


def of_conda(conda: Path, bundle: Path) -> Owners:
    owners: Owners = {}
    for package in packages_of(conda).values():
        if files := [bundle / file for file in package["files"] if (bundle / file).is_file()]:
            owners |= dict.fromkeys(files, of_package(package, conda, bundle))
    return owners


def of_package(package: Package, conda: Path, bundle: Path) -> Path:
    folder = _folder(bundle, package["name"], package["version"], package["license"])
    if _texts(package).exists():
        shutil.copytree(_texts(package), folder, dirs_exist_ok=True)
    for file in package["files"]:
        if file.startswith("share/licenses/"):
            shutil.copy(conda / file, folder)
    return folder


def of_wheels(bundle: Path) -> Owners:
    owners: Owners = {}
    for wheel in metadata.distributions(path=list(map(str, bundle.glob("lib/*/site-packages")))):
        if wheel.name != "emdr20d":
            terms = wheel.metadata.get_all("License-Expression") or wheel.metadata.get_all(
                "License"
            )
            folder = _folder(bundle, wheel.name, wheel.version, "".join(terms or ["See the text."]))
            for file in wheel.files or ():
                if any(word in file.name.upper() for word in ("LICEN", "COPYING", "NOTICE")):
                    shutil.copy(file.locate(), folder / "-".join(file.parts[1:]))
                # A wheel's licence covers its own modules, and not the libraries of others.
                if not file.name.startswith("lib") and not file.parts[0].endswith(".libs"):
                    owners[Path(file.locate())] = folder
    return owners


def add_gnu_texts(conda: Path, bundle: Path) -> None:
    packages = packages_of(conda)
    for name, (title, giver, file) in _GNU_TEXTS.items():
        [folder] = bundle.glob(f"licences/{name}-*")
        shutil.copy(_texts(packages[giver]) / file, folder / title)


def unlicensed(bundle: Path, owners: Owners) -> Iterator[Path]:
    """Yield each folder of licences that has no text, and each shared library that has none."""
    licences = bundle / "licences"
    for folder in sorted(licences.iterdir()):
        if not _has_text(folder, "*") and folder.name.rpartition("-")[0] not in _PUBLIC_DOMAIN:
            yield folder
    for file in sorted(bundle.rglob("*.so*")):
        if re.search(r"\.so(\.|$)", file.name) and file not in owners:
            pattern = _INSIDE_WHEELS.get(f"{file.parent.name}/{file.name.partition('-')[0]}")
            if pattern is None or not _has_text(licences, pattern):
                yield file


def _has_text(folder: Path, pattern: str) -> bool:
    return any(file.name != "TERMS" for file in folder.glob(pattern))


def _texts(package: Package) -> Path:
    return Path(package["extracted_package_dir"], "info/licenses")


def _folder(bundle: Path, name: str, version: str, terms: str) -> Path:
    (folder := bundle / "licences" / f"{name}-{version}").mkdir(parents=True, exist_ok=True)
    (folder / "TERMS").write_text(f"{terms}\n")
    return folder


def main(conda: Path, texts: Path, bundle: Path) -> None:
    owners = of_conda(conda, bundle) | of_wheels(bundle)
    for package in packages_of(texts).values():
        of_package(package, texts, bundle)
    add_gnu_texts(conda, bundle)
    if bare := [str(path.relative_to(bundle)) for path in unlicensed(bundle, owners)]:
        sys.exit("\n  ".join(["These have no licence; see deploy/bundle/versions.txt:", *bare]))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
