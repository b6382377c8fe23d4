"""The manual names every command and setting, and its links lead somewhere."""

import importlib
import re
from pathlib import Path

import pytest
import typer

from arraystation.cli.main import _COMMANDS
from concentrator.settings import ConcentratorSettings
from ndc.settings import NdcSettings
from station.runtime.settings import _keys

PROJECT = Path(__file__).parents[1]
PAGES = sorted([*PROJECT.glob("*.md"), *PROJECT.glob("docs/*.md")])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    assert page.parent == PROJECT or f"(docs/{page.name})" in (PROJECT / "README.md").read_text()


def test_every_command_is_listed():
    listed = (PROJECT / "docs" / "commands.md").read_text()
    for name in _COMMANDS:
        command = importlib.import_module(f"arraystation.cli.{name}").command
        is_group = isinstance(command, typer.Typer)
        for each in typer.main.get_group(command).commands if is_group else [""]:
            assert f"`{name} {each}".strip() in listed


def test_every_setting_is_described():
    words = set(re.findall(r"\w+", " ".join(page.read_text() for page in PAGES)))
    assert {*_keys(ConcentratorSettings), *_keys(NdcSettings)} - words == set()
