"""The panels of the source studies: their HTML, their pictures and the mechanism's QuakeML.

Each is worked out only when it is asked for, and only for the state of the event that is current.
"""

from collections.abc import Callable
from typing import Any

from ndc.errors import Refusal
from ndc.review.service import EventState, ReviewService
from ndc.serving.codes import quoted
from ndc.serving.web.downloads import Download
from ndc.serving.web.rendering import PageRenderer
from seismology.review.draft import Draft
from seismology.review.source_studies import draft_mechanism, draft_screening, draft_wadati
from seismology.source import UndeterminedError
from seismology.source.screening import SCORE_NAMES
from station.errors import InputError

_RESULTS_KEPT = 12


class StudyPanels:
    """Answers for the studies of events under review. Only one thread may use it."""

    def __init__(self, service: ReviewService, pages: PageRenderer) -> None:
        self._service, self._pages = service, pages
        self._results: dict[tuple[str, str], Any] = {}
        setup, meter = service.setup, service.waveforms.meter
        self._studies: dict[str, Callable[[Draft], object]] = {
            "wadati": lambda draft: draft_wadati(draft, setup.times(draft.model)),
            "mechanism": lambda draft: draft_mechanism(draft, setup.times(draft.model)),
            "screening": lambda draft: draft_screening(draft, meter, setup.events.ml_coefficients),
        }

    def current(self, event_id: str, author: str, version: str) -> EventState:
        """Return an analyst's event, or refuse if it has left the state that is asked for."""
        if (state := self._service.state(event_id, author)).version != version:
            raise Refusal("the event has changed since; look at it again", 409)
        return state

    def html(self, study: str, state: EventState) -> str:
        """Work a study out anew, since waveforms may have come, and return its panel."""
        self._results.pop((study, state.version), None)
        values = {"study": study, "state": state, "score_names": SCORE_NAMES}
        return self._pages.render("review_study", found=self._result(study, state), **values)

    def png(self, study: str, state: EventState) -> bytes:
        """Draw the result that the panel has shown."""
        from seismology.plots import beach_ball, screening, wadati  # Matplotlib is slow to load.

        draw: dict[str, Callable[[Any], bytes]] = {
            "wadati": wadati.wadati_png,
            "mechanism": beach_ball.mechanisms_png,
            "screening": screening.screening_png,
        }
        found = self._result(study, state)
        return draw[study]({"": found})

    def quakeml(self, state: EventState) -> Download:
        """Write the event with its picks and its mechanism."""
        from seismology.bulletins.quakeml import obspy_event, quakeml_text  # ObsPy is slow too.
        from seismology.source.mechanism_quakeml import with_mechanism

        if isinstance(found := self._result("mechanism", state), str):
            raise Refusal(found, 422)
        event = state.draft.with_arrivals_as_picked
        if state.latest and state.latest.is_decided and not state.is_changed:
            event = state.latest.event
        made = obspy_event(event, self._service.setup.name)
        if state.is_changed:
            made.origins[0].evaluation_mode = "manual"
        text = quakeml_text([with_mechanism(made, found)])
        return Download(f"{event.id}-mechanism.xml", "application/xml", iter([text.encode()]))

    def _result(self, study: str, state: EventState) -> Any:
        """Return a study's result, or the reason why there is none."""
        if study not in self._studies:
            raise Refusal(f"there is no study {quoted(study)}", 404)
        if (key := (study, state.version)) not in self._results:
            try:
                found = self._studies[study](state.draft)
            except UndeterminedError as error:
                found = str(error)
            except InputError as error:
                raise Refusal(str(error), 422) from None
            self._results = dict([*self._results.items(), (key, found)][-_RESULTS_KEPT:])
        return self._results[key]
