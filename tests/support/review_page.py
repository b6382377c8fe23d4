"""An analyst at the review's pages in a browser, who uses only the keys and the pointer."""

import re
import subprocess
from contextlib import contextmanager

from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import until

PASSWORD = "a few unrelated words"


@contextmanager
def printing(folder, *words):
    with (
        (output := folder / "output").open("w") as file,
        started(
            *ARRAYSTATION, *words, stdout=file, stderr=subprocess.STDOUT, cwd=folder
        ) as process,
    ):

        def find(pattern):
            assert process.poll() is None, output.read_text()
            return re.search(pattern, output.read_text())

        yield lambda pattern: until(lambda: find(pattern))
    assert "Traceback" not in output.read_text()


def _seconds(clock):
    hours, minutes, seconds = map(float, clock.split(":"))
    return 3600 * hours + 60 * minutes + seconds


class ReviewPage:
    def __init__(self, page, base):
        self.page, self.base, self.errors = page, base, []
        page.on("pageerror", self.errors.append)
        page.on("dialog", lambda dialog: (self.errors.append(dialog.message), dialog.accept()))

    def log_in(self, name, password=PASSWORD):
        self.page.goto(f"{self.base}/review/queue")
        self.page.fill("[name=name]", name)
        self.page.fill("[name=password]", password)
        self.page.keyboard.press("Enter")
        self.page.wait_for_url(f"{self.base}/review/queue")
        return self

    def start(self):
        self.page.click("text=Start reviewing")
        return self.settled()

    def open(self, event_id):
        self.page.goto(f"{self.base}/review/event/{event_id}")
        return self.settled()

    def settled(self):
        """Waits until every step has been answered, and the waveforms in view are drawn."""
        self.page.wait_for_selector("body[data-waiting='0']:not(.unseen) #section[data-ready=true]")
        return self

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            if key != "q":
                self.settled()
        return self

    def point_at(self, row, clock):
        """Finds a row and a time of day by what the page says is under the pointer."""
        box = self.page.locator("#section").bounding_box()

        def under(x, y):
            self.page.mouse.move(box["x"] + x, box["y"] + y)
            return self.page.inner_text("#pointer").split() or [""]

        y = next(y for y in range(12, int(box["height"]), 15) if under(200, y)[0] == row)
        left_s, right_s = (_seconds(under(x, y)[1]) for x in (200, 800))
        assert under(200 + 600 * (_seconds(clock) - left_s) / (right_s - left_s), y)[0] == row
        return self.settled()
