"""Clients' patterns, against the standard library's, and the memory that they leave behind."""

import gc
import tracemalloc
from fnmatch import fnmatchcase

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ndc.serving.autodrm.request import parse
from ndc.serving.codes import matcher
from ndc.serving.fdsn.dataselect import DATASELECT
from ndc.serving.seedlink.selection import v3_selector, v4_selector


@given(st.lists(st.text("Aab_?*", max_size=6), max_size=4), st.lists(st.text("aAB_", max_size=5)))
def test_patterns_match_as_a_shells_do_in_either_case(patterns, codes):
    for code in [*codes, *(each.replace("?", "b").replace("*", "") for each in patterns)]:
        expected = any(fnmatchcase(code.upper(), each.upper()) for each in patterns)
        assert bool(matcher(*patterns)(code)) == expected


def fdsn(codes):
    (wanted,) = DATASELECT.methods["query"].from_post(f"XX {','.join(codes)} * BHZ").wanted
    assert wanted.site(codes[-1].replace("?", "X")) and not wanted.site("A0")


def autodrm(codes):
    lines = [f"STA_LIST {','.join(codes[n : n + 100])}" for n in range(0, len(codes), 100)]
    assert not parse("\n".join(["BEGIN", *lines, "STATION", "STOP"])).errors


def seedlink(codes):
    for code in codes:
        assert v3_selector(code).is_of_data and v4_selector(f"{code[:2]}_*{code[2]}").is_of_data


@pytest.mark.parametrize("ending", ["", "?"])
@pytest.mark.parametrize("read", [fdsn, autodrm, seedlink])
def test_a_request_leaves_none_of_its_patterns_behind(read, ending):
    read(["BHZ"])
    tracemalloc.start()
    try:
        read([f"{number:04X}{ending}" for number in range(0, 60_000, 30)])
        gc.collect()
        kept_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept_bytes < 10_000
