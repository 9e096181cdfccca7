#!/bin/sh
# Makes dist/emdr20d-VERSION-linux-ARCH.tar.gz, which needs only glibc 2.17 and a shell.
# It is laid out like a virtual environment, so the installer treats the two alike.
set -eu
umask 022
cd "$(dirname "$0")/../.."

needs() {
    command -v "$1" >/dev/null && return
    echo "The bundle needs $1. $2" >&2
    exit 1
}
needs micromamba "It is one file; see https://mamba.readthedocs.io, under Installation."
needs strip "It is in your system's package binutils."

# listed KIND: each NAME==VERSION of that kind. conda-forge says "64" for x86_64.
arch=$(uname -m)
listed() {
    sed -n "s/_linux-64 /_linux-${arch#x86_} /; s/^$1 \(.*\) /\1==/p" deploy/bundle/versions.txt
}

python=python$(listed conda | sed -n 's/^python==\([0-9]*[.][0-9]*\).*/\1/p')
glibc=2.17

name=emdr20d-$(sed -n 's/^__version__ = "\(.*\)"/\1/p' emdr20d/version.py)-linux-$arch
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM
conda=$work/conda bundle=$work/$name
library=$bundle/lib/$python
packages=$library/site-packages

for each in conda text tool wheel; do listed $each >"$work/$each.txt"; done
create() {
    CONDA_OVERRIDE_GLIBC=$glibc micromamba create --quiet --yes --no-pyc --always-copy \
        --override-channels --channel conda-forge "$@" >/dev/null
}
# OpenSSL reads its settings from the prefix that is written into it, so that must be root's.
create --prefix "$conda" --relocate-prefix /opt/emdr20d/current --file "$work/conda.txt"
create --prefix "$work/texts" --no-deps --file "$work/text.txt"

# Of Python, only what a program with no window, prompt or compiler can use.
mkdir -p "$bundle/bin" "$bundle/lib" "$bundle/libexec"
cp "$conda/bin/$python" "$bundle/bin"
cp -R "$conda/lib/$python" "$library"
(
    cd "$library"
    rm -rf site-packages config-* curses ensurepip idlelib lib2to3 pydoc_data test tkinter turtle* venv
    cd lib-dynload
    # Only uuid1 would use _uuid, and the package of its library has the wrong licence text.
    rm -f _crypt.* _curses* _tkinter.* _uuid.* nis.* readline.* ./*test* ./*xx*
)
for each in bz2 crypto expat ffi gcc_s lzma sqlite3 ssl stdc++ z; do
    cp -P "$conda/lib/lib$each".so.* "$bundle/lib"
done
find "$bundle" -type f \( -name '*.so*' -o -name "$python" \) -exec strip --strip-unneeded {} +

pip() { "$conda/bin/$python" -I -m pip --quiet --disable-pip-version-check "$@"; }
pip install --no-deps --only-binary :all: --root-user-action ignore --no-warn-script-location \
    --requirement "$work/tool.txt"
# Both of these are pure Python, and come as source. The others must be wheels for the old glibc.
# That holds netCDF4 below the extra's limit, so it is named by itself.
pip wheel --no-deps --no-build-isolation --constraint "$work/wheel.txt" --wheel-dir "$work/wheels" . nkeys
pip install --target "$packages" --no-compile --root-user-action ignore --only-binary :all: \
    --platform "manylinux2014_$arch" --platform "manylinux_2_17_$arch" --constraint "$work/wheel.txt" \
    --find-links "$work/wheels" "$(echo "$work"/wheels/emdr20d-*.whl)[nats]" netCDF4 tzdata
rm -rf "${packages:?}/bin" "$packages"/emdr20d-*/direct_url.json
find "$packages/numpy" "$packages/zmq" -type d -name tests -prune -exec rm -rf {} +
find "$bundle" \( -name __pycache__ -o -name '*.pyi' -o -name '*.a' \) -prune -exec rm -rf {} +

"$conda/bin/$python" -I deploy/bundle/versions.py "$conda" "$bundle"
"$conda/bin/$python" -I deploy/bundle/licences.py "$conda" "$work/texts" "$bundle"
cp deploy/bundle/versions.txt "$bundle"
cp deploy/bundle/sitecustomize.py "$packages"
install -m 755 deploy/bundle/emdr20d "$bundle/bin"
ln -s "$python" "$bundle/bin/python"
ln -s "../bin/$python" "$bundle/libexec/emdr20d"
echo netcdf,nats >"$bundle/extras"
mkdir "$bundle/deploy"
cp deploy/*.* "$bundle/deploy"
cp -R install.sh README.md config docs systemd "$bundle"

mkdir -p dist
tar -C "$work" --sort=name --owner=0 --group=0 --mode=a+rX,go-w -cf "$work/$name.tar" "$name"
gzip --no-name "$work/$name.tar"
mv "$work/$name.tar.gz" dist
du -h "dist/$name.tar.gz"
