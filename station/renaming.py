"""Channel ids for the traces in people's files: the user's rules, and repairs of unusable ids."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from station.channels import ChannelId, usable_id
from station.errors import FormatError, InputError
from station.runtime.logs import some_names, warn
from station.text import read_text, require_decoded

_FORM = "write OLD_ID=NEW_ID, such as 'XX.6018.*.HH?=NO.SPA0..HH?'"
_WILDCARD = re.compile(r"[*?]")
_SEPARATOR = re.compile(r"[,;\t|]")
_LIKE_AN_ID = re.compile(r"\*|\..*\.")
_HEADING = re.compile(r"(old|new|from|to)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _RenameRule:
    old: str
    new: str

    @classmethod
    def parse(cls, old: str, new: str, place: str) -> Self:
        rule = cls(*(re.sub(r"\.(--| +)\.", "..", each.strip()) for each in (old, new)))
        if rule.old.count(".") > 3 or (rule.old.count(".") < 3 and "*" not in rule.old):
            raise InputError(f"{place}: {old!r} is not NET.STA.LOC.CHA; {_FORM}")
        try:
            ChannelId.parse(_WILDCARD.sub("X", rule.new))
        except FormatError as error:
            cause = str(error).partition(" is not ")[2]
            raise InputError(f"{place}: {new!r} is not {cause}") from None
        for old_code, new_code in zip(rule._old_codes(), rule.new.split("."), strict=True):
            if "*" in new_code and new_code != "*" and not _same_wildcards(old_code, new_code):
                raise InputError(
                    f"{place}: it is unclear what * stands for in {new_code!r}; write * alone to "
                    "keep a code, or ? to keep one letter"
                )
        return rule

    def _old_codes(self) -> list[str]:
        return self.old.split(".") if self.old.count(".") == 3 else ["*"] * 4

    def renamed(self, trace_id: str, kept_id: str) -> str | None:
        """Return the new id, or None if the rule does not match. `*` keeps a code of `kept_id`."""
        if not _match(self.old, trace_id):
            return None
        ids = (each.split(".") for each in (self.new, trace_id, kept_id))
        return ".".join(map(_new_code, self._old_codes(), *ids))

    def __str__(self) -> str:
        return f"{self.old}={self.new}"


def _match(pattern: str, text: str) -> re.Match[str] | None:
    groups = {"*": "(.*)", "?": "([^.])"}
    return re.fullmatch("".join(groups.get(c, re.escape(c)) for c in pattern), text, re.IGNORECASE)


def _same_wildcards(old: str, new: str) -> bool:
    return _WILDCARD.findall(old) == _WILDCARD.findall(new)


def _new_code(old: str, new: str, code: str, kept: str) -> str:
    if new == "*":
        return kept
    if _same_wildcards(old, new) and (found := _match(old, code)):
        matched = iter(found.groups())
        return _WILDCARD.sub(lambda _: next(matched), new)
    return _WILDCARD.sub(lambda wildcard: kept[wildcard.start() :][:1], new)


class Renames:
    """The rules of `--rename`, and a memory of the id that each source channel was given."""

    def __init__(self, rules: Sequence[_RenameRule] = ()) -> None:
        self._rules = list(dict.fromkeys(rules))
        self._used: set[_RenameRule] = set()
        self._given: dict[tuple[str, str | None, str], str] = {}
        self._first_source: dict[str, tuple[str, str, bool]] = {}
        self._namesakes: dict[str, str] = {}
        self._repairs: list[str] = []

    @classmethod
    def parse(cls, items: Sequence[str]) -> Self:
        """Read rules, each `OLD_ID=NEW_ID` or the path of a file of them. Raises InputError."""
        rules: list[_RenameRule] = []
        for item in items:
            old, equals, new = item.partition("=")
            if _is_file(item):
                rules += _read_rules(Path(item))
            elif equals:
                rules.append(_RenameRule.parse(old, new, f"rename {item!r}"))
            else:
                raise InputError(f"rename {item!r}: is neither a file nor a rule; {_FORM}")
        return cls(rules)

    def for_other_data(self) -> Self:
        """Return the same rules for data that may repeat this data's ids, such as a template."""
        other = type(self)(self._rules)
        other._used = self._used
        return other

    @property
    def rules(self) -> list[str]:
        """Every rule as `OLD_ID=NEW_ID`, in order."""
        return list(map(str, self._rules))

    def apply(self, trace_id: str) -> str:
        """Return the id that the first matching rule gives, or else the id itself, made usable.

        It warns if another channel has been given the same id.
        """
        given = self._give(trace_id, None, "")
        if (first_id := self._namesakes.pop(trace_id, None)) is not None:
            _tell_of_merger(first_id, trace_id, given)
        return given

    def channel(self, trace_id: str, suggested: str | None = None, source: str = "") -> ChannelId:
        """Return a trace's channel, as `apply` does. Raises FormatError if it cannot have one.

        `suggested` stands in for an unusable id. `source` tells apart traces that share an id.
        """
        given = self._give(trace_id, suggested, source)
        if (first_id := self._namesakes.get(trace_id)) is not None:
            raise FormatError(
                f"{trace_id!r} would be read as {given}, as {first_id!r} is; "
                "give each an id with --rename"
            )
        return ChannelId.parse(given)

    def unused(self) -> list[str]:
        """Return the rules that have renamed nothing so far."""
        return [str(rule) for rule in self._rules if rule not in self._used]

    def tell_of_unused(self) -> None:
        """Warn of the rules that have renamed nothing, with some of the ids that were met."""
        if unused := self.unused():
            met = some_names(sorted({trace_id for trace_id, _, _ in self._given}), 3)
            warn(
                f"Nothing was renamed by {some_names(unused)}" + f"; the data has {met}" * bool(met)
            )

    def tell_of_repairs(self, path: Path) -> None:
        """Warn of the unusable ids that have been replaced since the last call."""
        if self._repairs:
            warn(
                f"{path}: ids that do not fit NET.STA.LOC.CHA are changed: "
                f"{some_names(self._repairs)}; choose others with --rename"
            )
            self._repairs = []

    def _rule_for(self, trace_id: str, usable: str) -> tuple[_RenameRule, str] | None:
        raw = re.sub(r"\.--\.", "..", ".".join(code.strip() for code in trace_id.split(".")))
        for rule in self._rules:
            for name in (raw, usable) if raw.count(".") == 3 else (usable,):
                if (new := rule.renamed(name, usable)) is not None:
                    return rule, new
        return None

    def _give(self, trace_id: str, suggested: str | None, source: str) -> str:
        if (given := self._given.get((trace_id, suggested, source))) is not None:
            return given
        try:
            given, is_repaired = str(ChannelId.parse(trace_id)), False
        except FormatError:
            given, is_repaired = str(usable_id(suggested or trace_id)), True
        if found := self._rule_for(trace_id, given):
            self._used.add(found[0])
            try:
                given = str(ChannelId.parse(found[1]))
            except FormatError as error:
                raise InputError(f"rename {str(found[0])!r}, for {trace_id}: {error}") from None
        elif is_repaired:
            self._repairs.append(f"{trace_id!r} to {given}")
        self._given[trace_id, suggested, source] = given
        own_id = trace_id if is_repaired else str(ChannelId.parse(trace_id))
        first_id, first_source, is_by_rule = self._first_source.setdefault(
            given, (own_id, source, bool(found))
        )
        if first_id != own_id and not (found or is_by_rule):
            self._namesakes[trace_id] = first_id
        elif first_id != own_id:
            _tell_of_merger(first_id, own_id, given)
        elif source and first_source and source != first_source:
            _tell_of_merger(first_source, source, given)
        return given


def _tell_of_merger(first: str, later: str, given: str) -> None:
    warn(f"{first} and {later} are both read as {given}, and so are taken for one channel")


def _is_file(item: str) -> bool:
    try:
        return Path(item).exists() and bool(item)
    except (OSError, ValueError):
        return False


def _read_rules(path: Path) -> list[_RenameRule]:
    rules: list[_RenameRule] = []
    headings: list[str] = []
    for place, cells in _lines(path):
        # Titles and headings come before the first rule, and a heading may be repeated.
        if cells == headings or not (rules or any(map(_LIKE_AN_ID.search, cells))):
            headings = cells
            continue
        # Further columns may hold remarks.
        pair = cells if len(cells) == 2 else list(filter(_LIKE_AN_ID.search, cells))
        if len(pair) != 2:
            raise InputError(f"{place}: is not a pair of ids; {_FORM}, or two columns")
        old, new = (require_decoded(cell, place) for cell in pair)
        sides = [found[0].lower() for each in headings if (found := _HEADING.match(each))]
        if len(sides) == 2 and sides[0] in ("new", "to"):
            old, new = new, old
        rules.append(_RenameRule.parse(old, new, place))
    if not rules:
        raise InputError(f"{path}: holds no pairs of ids; on each line, {_FORM}")
    return rules


def _lines(path: Path) -> Iterator[tuple[str, list[str]]]:
    for number, line in enumerate(read_text(path, lenient=True).split("\n"), 1):
        line = re.sub(r"\x1b\[[\d;]*m|[\0\u200b-\u200d\ufeff]|#.*", "", line)
        if separator := _SEPARATOR.search(line):
            cells = next(csv.reader([line[:1000]], delimiter=separator[0], skipinitialspace=True))
        else:
            cells = [line] if "=" in line else line.split()
        cells = [part.strip().strip("\"'") for cell in cells for part in cell.split("=")]
        if cells := [cell for cell in cells if cell]:
            yield f"{path}, line {number}", cells
