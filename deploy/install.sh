#!/bin/sh
# Installs, upgrades or rolls back a service. Running it again changes nothing.
#
# Each release is a Python environment of its own under /opt/arraystation/releases, and the link
# `current` names the one in use. Configuration, keys and data in /var/lib/arraystation are never
# overwritten.
set -eu
umask 022

usage() {
    cat >&2 <<END
usage: install.sh concentrator|ndc [--from DIR] [--root DIR] [--hsm]
       install.sh rollback [--root DIR]

  --from DIR   take the configuration from this folder, which 'arraystation init' wrote
  --root DIR   install under this folder instead of /, and start nothing
  --hsm        with python-pkcs11, for keys in a token; implied once the configuration has one
END
    exit 2
}

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

[ $# -ge 1 ] || usage
role=$1 from= root= hsm=
shift
case $role in concentrator | ndc | rollback) ;; *) usage ;; esac
while [ $# -gt 0 ]; do
    case $1 in
    --from) [ $# -ge 2 ] || usage; from=$2; shift ;;
    --root) [ $# -ge 2 ] || usage; root=$(mkdir -p "$2" && cd "$2" && pwd); shift ;;
    --hsm) hsm=--hsm ;;
    *) usage ;;
    esac
    shift
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this with sudo"

here=$(cd "$(dirname "$0")" && pwd)
opt=$root/opt/arraystation
home=$root/var/lib/arraystation
units=$root/etc/systemd/system
python=${PYTHON:-python3}

has_systemd() { [ -n "${SYSTEMCTL:-}" ] || { [ -z "$root" ] && [ -d /run/systemd/system ]; }; }
systemctl() { command "${SYSTEMCTL:-systemctl}" "$@"; }

# A rename, so that a power cut leaves the old link or the new.
point() {
    ln -sfn "$2" "$opt/$1.new"
    mv -T "$opt/$1.new" "$opt/$1"
}

put() {
    cmp -s "$1" "$2" || install -D -m 644 "$1" "$2"
}

build_release() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "Python 3.11 or later is needed: apt install python3"
    bundle=$here
    if [ ! -d "$bundle/wheels" ]; then
        bundle=$(mktemp -d)
        trap 'rm -rf "$bundle"' EXIT
        sh "$here/bundle.sh" "$role" "$bundle" $hsm >/dev/null
    fi
    [ -f "$bundle/arraystation-$role.service" ] || fail "this bundle is not for the role $role"
    [ -z "$hsm" ] || ls "$bundle"/wheels/python_pkcs11-* >/dev/null 2>&1 ||
        fail "this station uses a token; make the bundle with --hsm"
    (cd "$bundle/wheels" && sha256sum --quiet -c SHA256SUMS) || fail "the bundle is damaged"

    # A wheel's bytes change with the time of its build, and the list of its contents does not.
    release=releases/$("$python" - "$bundle" <<'END'
import hashlib, pathlib, sys, zipfile
bundle = pathlib.Path(sys.argv[1])
digest = hashlib.sha256(sys.version.encode())
for path in sorted([*bundle.glob("wheels/*.whl"), *bundle.glob("*.service")]):
    if path.suffix == ".whl":
        digest.update(repr(sorted((i.filename, i.CRC) for i in zipfile.ZipFile(path).infolist())).encode())
    else:
        digest.update(path.read_bytes())
version = next(bundle.glob("wheels/arraystation-*")).name.split("-")[1]
print(f"{version}-{digest.hexdigest()[:10]}")
END
    )
    [ ! -f "$opt/$release/complete" ] || return 0
    rm -rf "${opt:?}/$release"
    # A bare Debian has no pip, so it is run from its wheel.
    "$python" -m venv --without-pip "$opt/$release"
    "$opt/$release/bin/python" "$(echo "$bundle"/pip-*.whl)/pip" install --quiet \
        --disable-pip-version-check --no-index --no-deps "$bundle"/wheels/*.whl || fail "the bundle does not fit this host"
    cp "$bundle/arraystation-$role.service" "$here/install.sh" "$opt/$release/"
    "$opt/$release/bin/arraystation" "$role" --help >/dev/null ||
        fail "the new release does not run; nothing was changed"
    sync -f "$opt"
    touch "$opt/$release/complete"
}

make_user() {
    mkdir -p "$root/etc/sysusers.d" "$home"
    echo 'u arraystation - "arraystation" /var/lib/arraystation' \
        >"$root/etc/sysusers.d/arraystation.conf"
    [ "$role" = ndc ] || echo 'm arraystation dialout' >>"$root/etc/sysusers.d/arraystation.conf"
    owner=$(id -u):$(id -g)
    if [ "$(id -u)" = 0 ]; then
        systemd-sysusers ${root:+--root="$root"} "$root/etc/sysusers.d/arraystation.conf"
        owner=$(grep '^arraystation:' "$root/etc/passwd" | cut -d: -f3,4)
    fi
    chown "$owner" "$home"
    chmod 750 "$home"
}

# Private keys go to the station only, even if one has strayed among the certificates.
refuse_private_keys() {
    stray=$(grep -Rls 'PRIVATE KEY-----' "$from/ndc.toml" "$from/trust" "$from/stations.xml" | head -n 1)
    [ -z "$stray" ] || fail "$stray holds a private key, which an NDC must not have; remove it"
    [ ! -e "$from/keys" ] ||
        echo "install.sh: $from/keys is the station's secret and is not installed; delete it here" >&2
}

take_configuration() {
    [ -f "$from/$role.toml" ] || fail "there is no $from/$role.toml; 'arraystation init' writes one"
    if [ "$role" = ndc ]; then names="ndc.toml trust stations.xml"; else names="concentrator.toml keys stations.xml"; fi
    for name in $names; do
        if [ -e "$home/$name" ]; then
            diff -rq "$from/$name" "$home/$name" >/dev/null 2>&1 || echo "Kept $home/$name as it is."
        elif [ -e "$from/$name" ]; then
            rm -rf "$home/.new"
            cp -R "$from/$name" "$home/.new"
            [ "$name" != keys ] || chmod -R go= "$home/.new"
            chown -R "$owner" "$home/.new"
            mv "$home/.new" "$home/$name"
        fi
    done
}

# Returns once each service says that it is ready, and fails if one does not.
switch_to() {
    point current "$1"
    for unit in "$opt/$1"/*.service; do
        name=$(basename "$unit" .service)
        put "$unit" "$units/$name.service"
        if has_systemd; then
            systemctl daemon-reload
            if systemctl is-enabled --quiet "$name"; then systemctl restart "$name" || return 1; fi
        fi
    done
}

old=$(readlink "$opt/current" || true)

if [ "$role" = rollback ]; then
    release=$(readlink "$opt/previous") || fail "there is no earlier release to go back to"
    point previous "$old"
    switch_to "$release" || fail "$release does not start; see journalctl -u 'arraystation-*'"
    echo "Back at $release. The same command goes forward again."
    exit 0
fi

[ -z "$old" ] || [ -f "$opt/$old/arraystation-$role.service" ] ||
    fail "the other service is installed here; a host runs one of the two"
# Without the library, a station with a token would start well and sign nothing.
if grep -Eqs '^ *\[?token *[]=.]' "$home/concentrator.toml" "${from:-$home}/concentrator.toml"; then
    hsm=--hsm
fi
[ "$role" != ndc ] || [ -z "$from" ] || refuse_private_keys
build_release
make_user
if [ -z "$root" ] && ! runuser -u arraystation -- "$opt/$release/bin/python" -c ''; then
    fail "the service's user cannot run $python; set PYTHON=/usr/bin/python3"
fi
[ -z "$from" ] || take_configuration
if [ "$role" = concentrator ]; then
    put "$bundle/70-arraystation.rules" "$root/etc/udev/rules.d/70-arraystation.rules"
    if [ -z "$root" ] && udevadm control --reload 2>/dev/null; then udevadm trigger -s tty; fi
fi
mkdir -p "$root/usr/local/bin"
ln -sfn ../../../opt/arraystation/current/bin/arraystation "$root/usr/local/bin/arraystation"

if [ "$release" = "$old" ]; then
    put "$opt/$old/arraystation-$role.service" "$units/arraystation-$role.service"
    echo "$release is installed already."
elif switch_to "$release"; then
    [ -z "$old" ] || point previous "$old"
    for each in "$opt"/releases/*; do
        case $each in "$opt/$release" | "$opt/$old") ;; *) rm -rf "$each" ;; esac
    done
    echo "Installed $release."
    if [ -n "$old" ]; then
        echo "To go back: sudo /opt/arraystation/current/install.sh rollback"
    else
        echo "Next: sudo -u arraystation arraystation preflight /var/lib/arraystation/$role.toml"
        echo "      sudo systemctl enable --now arraystation-$role"
    fi
else
    [ -z "$old" ] || switch_to "$old" || true
    fail "$release did not start, so ${old:-nothing} is in use; see journalctl -u arraystation-$role"
fi
