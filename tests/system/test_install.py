"""The installer in a scratch root, from a bundle of this environment's own packages."""

import hashlib
import os
import shutil
import sys
import zipfile
from fractions import Fraction
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from station import ChannelId
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from tests.support import processes
from tests.support.services import RunningStation

PROJECT = Path(__file__).parents[2]


def with_dependencies(name):
    distribution = metadata.distribution(name)
    yield distribution
    for each in map(Requirement, distribution.requires or ()):
        if each.marker is None or each.marker.evaluate({"extra": ""}):
            yield from with_dependencies(each.name)


def repack(distribution, folder):
    name = f"{distribution.name.replace('-', '_')}-{distribution.version}-py3-none-any.whl"
    with zipfile.ZipFile(folder / name, "w") as wheel:
        for file in distribution.files:
            if not {"..", "__pycache__", "tests"} & set(file.parts):
                wheel.write(file.locate(), str(file))


def make_bundle(folder):
    (wheels := folder / "wheels").mkdir(parents=True)
    names = (PROJECT / "deploy" / "concentrator-requirements.txt").read_text().splitlines()[1:]
    for each in {d.name: d for name in names for d in with_dependencies(name)}.values():
        repack(each, wheels)
    repack(metadata.distribution("pip"), folder)
    leave_out = shutil.ignore_patterns(".*", "tests", "build", "__pycache__", "*.egg-info")
    source = shutil.copytree(PROJECT, folder.parent / "source", ignore=leave_out)
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(wheels)!r})"
    processes.run(sys.executable, "-c", build, cwd=source)
    sums = (f"{hashlib.sha256(w.read_bytes()).hexdigest()}  {w.name}\n" for w in wheels.iterdir())
    (wheels / "SHA256SUMS").write_text("".join(sums))
    for name in ("install.sh", "arraystation-concentrator.service", "70-arraystation.rules"):
        shutil.copy(PROJECT / "deploy" / name, folder)


def stamps(root):
    files = (path for path in root.rglob("*") if path.is_file() and not path.is_symlink())
    return {p: p.stat().st_mtime_ns for p in files if p.name != "arraystation.conf"}


def test_a_light_install_runs_again_upgrades_and_rolls_back(tmp_path, tool):
    tool("systemd-sysusers")
    bundle, root = tmp_path / "bundle", tmp_path / "a root"
    home, current = root / "var/lib/arraystation", root / "opt/arraystation/current"
    unit = root / "etc/systemd/system/arraystation-concentrator.service"
    clean = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    clean |= {"PYTHON": sys.executable, "PIP_COMPILE": "0"}

    def run(*words, status=0, **environment):
        result = processes.run(*words, status=status, env=clean | environment, cwd=tmp_path)
        return result.stdout + result.stderr

    def install(*words, **options):
        return run(bundle / "install.sh", *words, "--root", root, **options)

    make_bundle(bundle)
    (site := tmp_path / "site").mkdir()
    with RunningStation(site) as station:
        station.plug_in("A0")
        station.configure("A0", more='inventory = "stations.xml"')
        sensor = Sensor(ChannelId.parse("XX.A0..BHZ"), 60, 10, 0, Fraction(40), nm_per_count=0.25)
        write_sensors([sensor], site / "stations.xml")
        assert "Installed" in install("concentrator", "--from", site)
        before, first = stamps(root), current.readlink()
        assert "installed already" in install("concentrator", "--from", site)
        assert stamps(root) == before
        assert sorted(path.name for path in home.iterdir()) == [
            "concentrator.toml",
            "keys",
            "stations.xml",
        ]
        assert not any(path.stat().st_mode & 0o077 for path in (home / "keys").iterdir())
        assert os.geteuid() or home.stat().st_uid == (home / "keys").stat().st_uid != 0

        program, config = root / "usr/local/bin/arraystation", home / "concentrator.toml"
        assert "needs the full install" in run(program, "detect", "--help", status=2)
        with processes.started(program, "concentrator", config, env=clean, cwd=tmp_path):
            station.buffer = home / "buffer"
            station.record(20)
            assert station.frames()
            assert '"nm_per_count": 0.25' in run(program, "status", config, "--json", status=1)
            assert "XX.A0..BHZ" in run(program, "status", config, status=1)
            assert "no answer" in run(program, "preflight", config, status=1)
            assert "signing" in run(program, "keys", "list", config)
            run(program, "backup", config, tmp_path / "backups", "--keys")
            assert "Restored" in run(program, "restore", tmp_path / "backups", "--to", "spare")
            assert (tmp_path / "spare/stations.xml").read_bytes() == (
                site / "stations.xml"
            ).read_bytes()
            for command in ("control", "invert", "log", "reload", "frames", "verify", "probe"):
                run(program, command, "--help")

    kept = stamps(home)
    with (bundle / unit.name).open("a") as file:
        file.write("# The next release.\n")
    systemctl = tmp_path / "systemctl"
    systemctl.write_text(f'#!/bin/sh\n[ "$1" != restart ] || ! grep -q next "{unit}"\n')
    systemctl.chmod(0o755)
    assert "did not start" in install("concentrator", SYSTEMCTL=str(systemctl), status=1)
    assert current.readlink() == first and "next" not in unit.read_text()
    install("concentrator")
    assert current.readlink() != first and "next" in unit.read_text()
    run(current / "install.sh", "rollback", "--root", root)
    assert current.readlink() == first and "next" not in unit.read_text()
    assert stamps(home) == kept

    config.write_text(f"token = {{}}\n{config.read_text()}")
    assert "make the bundle with --hsm" in install("concentrator", status=1)
    config.write_text(config.read_text().partition("\n")[2])
    next(bundle.glob("wheels/typer*")).write_bytes(b"torn")
    assert "damaged" in install("concentrator", status=1)


def test_no_private_key_is_installed_at_an_ndc(spits, tmp_path):
    site = shutil.copytree(spits, tmp_path / "site")
    shutil.copy(next(site.glob("keys/*.key")), site / "trust/stray.pem")
    words = PROJECT / "deploy/install.sh", "ndc", "--from", site, "--root", tmp_path / "root"
    assert "stray.pem holds a private key" in processes.run(*words, status=1).stderr
    assert not list((tmp_path / "root").iterdir())
