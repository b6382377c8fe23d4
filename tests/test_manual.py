"""The manual's links lead somewhere, its reference is the code's, and its examples run."""

import doctest
import re
import shutil
from pathlib import Path

import pytest

from docs.generate_reference import pages
from sim.ground import GroundMotion, SimulatedEvent
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from tests.support.builders import at
from tests.support.field_builders import write_blocks

PROJECT = Path(__file__).parents[1]
PAGES = sorted([*PROJECT.glob("*.md"), *PROJECT.glob("docs/**/*.md")])


def anchors(page):
    text = re.sub(r"(?s)```.*?```", "", page.read_text())
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(PROJECT)))
def test_links(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    listed = f"({page.relative_to(PROJECT)})" in (PROJECT / "README.md").read_text()
    assert listed or page.parent == PROJECT


def test_the_pages_that_the_code_names_exist():
    folders = [each.parent for each in PROJECT.glob("*/py.typed")] + [PROJECT / "deploy"]
    files = [p for f in folders for p in f.rglob("*") if p.is_file() and p.suffix != ".pyc"]
    named = {n for p in files for n in re.findall(rb"docs/[\w/-]+\.md", p.read_bytes())}
    assert named and {each for each in named if not (PROJECT / each.decode()).exists()} == set()


def test_the_reference_is_what_the_code_gives():
    """A key without a docstring, or an option without help, fails here too."""
    for path, text in pages().items():
        assert path.read_text("utf-8") == text, "run 'make reference'"


def test_the_python_examples_print_what_the_page_shows(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(PROJECT / "tests/releases/0.1.0", tmp_path / "site"))
    cli("frames", "export", Path("ndc.toml").absolute(), "-o", Path("frames.cd11").absolute())
    ground = GroundMotion(spits_sensors(), 1, [SimulatedEvent(at(60.5), 120, 150)])
    write_blocks(ground.blocks(at(0), at(600)), Path("quake.mseed"))
    write_sensors(spits_sensors(), Path("stations.xml"), flat_to_acceleration=True)
    page = PROJECT / "docs/reference/python.md"
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted > 15 and not result.failed
