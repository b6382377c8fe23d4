"""An analyst's requests, made without a browser."""

import time

from ndc.review.requests import EventRequest
from ndc.review.service import ReviewService
from ndc.review.setup import ndc_setup
from ndc.sources import Sources


def review_service(settings, wall_clock=time.time_ns):
    return ReviewService(ndc_setup(Sources(settings)), wall_clock)


class Analyst:
    def __init__(self, service, event_id, name="anna"):
        self.service, self.id, self.name = service, event_id, name

    @property
    def state(self):
        return self.service.state(self.id, self.name)

    @property
    def draft(self):
        return self.state.draft

    def pick(self, station, wave="P"):
        picks = (each for each in self.draft.picks if each.onset.station.name == station)
        return next(each for each in picks if each.onset.phase[0] in wave)

    def do(self, what, **fields):
        body = {"version": self.state.version, "action": {"do": what, **fields}}
        self.said = self.service.act(self.id, self.name, EventRequest.model_validate(body))
        return self

    def move(self, station, by_s, wave="P"):
        pick = self.pick(station, wave)
        return self.do("change", pick=pick.id, time=pick.onset.time_ns / 1e9 + by_s)
