"""The templates of all pages, with the filters and names that they share. All text is escaped."""

import time
from collections.abc import Sequence
from functools import partial
from http import HTTPStatus

from ndc.errors import Refusal
from ndc.health import HealthFinding, Level, duration
from ndc.monitoring.reports import forms
from ndc.serving.web import charts, drawings, search, terms
from ndc.serving.web.addresses import address, exact_iso
from ndc.serving.web.labels import place_labels
from station.formats.pages import page_templates
from station.times import iso


def _url(root: str, path: str, /, *parts: object, **options: object) -> str:
    """Return the address of a page, whose first part is our own and may have slashes in it."""
    return address(root, *path.split("/"), *parts, **options)


def _clock(time_ns: int, decimals: int = 0) -> str:
    return iso(time_ns)[: 20 + decimals if decimals else 19].replace("T", " ")


def _number(value: float | None, decimals: int = 0) -> str:
    return "" if value is None else f"{value:z,.{decimals}f}"


class PageRenderer:
    """Renders the pages of one site: an NDC's, or with no `station_names` a review of files."""

    def __init__(self, name: str, root: str, station_names: Sequence[str] | None) -> None:
        self.root, self.is_ndc = root, station_names is not None
        packages = "ndc.serving.web", "ndc.serving.web.review", "ndc.monitoring.reports"
        self._templates = page_templates(*packages)
        self._templates.filters |= {
            "clock": _clock,
            "number": _number,
            "duration": duration,
            "region": search.region_of,
            "iso": exact_iso,
        }
        self._templates.globals |= {
            "ndc": name, "Level": Level, "Finding": HealthFinding, "shown": forms.shown,
            "drawings": drawings, "root": root, "url": partial(_url, root), "charts": charts,
            "terms": terms, "place_labels": place_labels, "is_ndc": self.is_ndc,
            "station_names": list(station_names or ()),
        }  # fmt: skip

    def render(self, page: str, **values: object) -> str:
        """Render the template of a name."""
        template = self._templates.get_template(f"{page}.html")
        return template.render(page=page, now_ns=time.time_ns(), **values)

    def error(self, refusal: Refusal) -> str:
        """Render the page that explains a refusal."""
        title = HTTPStatus(refusal.status).phrase
        return self.render("error", title=title, cause=str(refusal), status=refusal.status)
