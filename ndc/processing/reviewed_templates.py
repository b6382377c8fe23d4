"""The templates that analysts have made, which the detector takes up without a reload."""

from pathlib import Path

from seismology.correlation.templates import TABLE, Template, read_template_folder
from station.errors import InputError, describe_error
from station.runtime.conversation import Every
from station.runtime.problems import Problems
from station.times import SECOND_NS

_LOOK_EVERY_NS = 5 * SECOND_NS
_SUBJECT = "reviewed templates"


def read_reviewed_templates(folder: Path) -> list[Template]:
    """Read a station's folder of such templates, which is not there until the first is made."""
    if not (folder / TABLE).exists() or len((folder / TABLE).read_bytes().split()) < 2:
        return []
    return read_template_folder(folder)


class ReviewedTemplates:
    """Keeps the last good templates. A broken folder is reported, and never stops detection."""

    def __init__(self, folder: Path, problems: Problems) -> None:
        self.value: list[Template] = []
        self._folder, self._problems = folder, problems
        self._timer, self._stamp = Every(_LOOK_EVERY_NS), (0, 0)
        self.follow(0)

    def follow(self, now_ns: int) -> bool:
        """Read the folder if its table has changed, and tell whether `value` is new."""
        if not self._timer.is_due(now_ns):
            return False
        try:
            status = table.stat() if (table := self._folder / TABLE).exists() else None
            if (stamp := (status.st_ino, status.st_ctime_ns) if status else (0, 0)) == self._stamp:
                return False
            self._stamp, self.value = stamp, read_reviewed_templates(self._folder)
        except (InputError, OSError) as error:
            advice = f"{describe_error(error)}; the templates that were read before are used"
            self._problems.advise("bad templates", _SUBJECT, advice)
            return False
        self._problems.withdraw(_SUBJECT)
        return True
