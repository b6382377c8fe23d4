#!/bin/sh
# Gathers wheels and the installer in a folder that installs without a network.
set -eu

usage() {
    cat >&2 <<END
usage: deploy/bundle.sh concentrator|ndc DIR [--hsm] [PIP OPTION...]

  --hsm        with python-pkcs11, for keys in a token
  PIP OPTION   for a host unlike this one, such as
               --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --python-version 3.11
END
    exit 2
}

[ $# -ge 2 ] || usage
role=$1 target=$2 extra=
shift 2
case $role in concentrator | ndc) ;; *) usage ;; esac
if [ "${1:-}" = --hsm ]; then extra=python-pkcs11 && shift; fi
if [ -n "$(ls -A "$target" 2>/dev/null)" ]; then
    echo "bundle.sh: $target holds files already; name a new folder" >&2
    exit 2
fi

here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"${PYTHON:-python3}" -m venv "$work/venv" || {
    echo "bundle.sh: Python cannot make an environment; apt install python3-venv" >&2
    exit 2
}
pip() { "$work/venv/bin/python" -m pip --quiet --disable-pip-version-check "$@"; }

# A copy is built, so that the checkout gets no files of root's and lends no stale ones.
mkdir "$work/source"
(cd "$here/.." && tar --exclude=__pycache__ -cf - pyproject.toml README.md LICENSE $(dirname ./*/py.typed)) |
    tar -C "$work/source" -xf -
pip wheel --no-deps -w "$work/wheels" "$work/source"
if [ "$role" = ndc ]; then
    set -- "$@" "$work"/wheels/arraystation-*.whl
else
    set -- "$@" -r "$here/concentrator-requirements.txt"
fi
pip download --only-binary :all: -c "$here/../constraints.txt" -d "$work/wheels" "$@" $extra

pip download --only-binary :all: -d "$target" pip
cp -R "$work/wheels" "$here/install.sh" "$here/arraystation-$role.service" "$here"/*.rules "$target"
(cd "$target/wheels" && sha256sum ./*.whl ../pip-*.whl >SHA256SUMS)
echo "Take $target to the host, and there run: sudo ./install.sh $role"
