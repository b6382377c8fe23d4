"""What each key does, and the questions that stand between a key and a command."""

from collections.abc import Callable

from drivers.commands import Action, Command
from fieldkit.scope.commands import CALIBRATIONS, SIZES_PERCENT
from fieldkit.scope.traces import FILTERS
from fieldkit.scope.viewer import ScopeViewer
from station.errors import InputError

HELP = (
    "u:unlock l:lock c:centre k:calibrate r:record n:note s:site f:filter "
    "+/-:size =:fit </>:span space:pause [/]:move q:quit"
)
_BUTTONS = {
    "+": "bigger",
    "-": "smaller",
    "=": "fit",
    "<": "shorter",
    ">": "longer",
    " ": "pause",
    "[": "earlier",
    "]": "later",
}
_MASSES = {"u": Action.UNLOCK, "l": Action.LOCK, "c": Action.CENTRE}
_LONGEST_ANSWER = 2000
_NOTICE_S = 15


class KeyDialogue:
    """Takes keys, and holds the question, the answer so far and the last notice."""

    def __init__(self, viewer: ScopeViewer) -> None:
        self.question = self.typed = ""
        self.wants_to_quit = False
        self._viewer, self._wants_redraw = viewer, False
        self._notice, self._notice_s = "", 0.0
        self._on_answer: Callable[[str], None] = lambda _: None

    @property
    def notice(self) -> str:
        """What the last key did, for a while."""
        return self._notice if self._viewer.session.now_s < self._notice_s + _NOTICE_S else ""

    def take(self, keys: str) -> None:
        """Act on keys. Those that came with the one that raised a question cannot answer it."""
        for key in keys:
            asked = self.question
            try:
                self._type(key) if asked else self._press(key)
            except InputError as error:
                self._say(f"Not done: {error}.")
            if self.question and self.question != asked:
                return

    def take_wish_to_redraw(self) -> bool:
        """Tell whether Ctrl-L was pressed since the last call, as after noise on the line."""
        is_wanted, self._wants_redraw = self._wants_redraw, False
        return is_wanted

    def _say(self, words: str) -> None:
        self._notice, self._notice_s = words, self._viewer.session.now_s

    def _ask(self, question: str, on_answer: Callable[[str], None]) -> None:
        self.question, self.typed, self._on_answer = question, "", on_answer

    def _type(self, key: str) -> None:
        if key in "\r\n\x1b":
            answer = "" if key == "\x1b" else self.typed.strip()
            self.question = self.typed = ""
            self._on_answer(answer)
        elif key in "\b\x7f":
            self.typed = self.typed[:-1]
        elif key.isprintable() and len(self.typed) < _LONGEST_ANSWER:
            self.typed += key

    def _press(self, key: str) -> None:
        viewer, session = self._viewer, self._viewer.session
        self._say("")
        if key in _BUTTONS:
            viewer.press(_BUTTONS[key])
        elif key in _MASSES:
            self._confirm(Command(action=_MASSES[key]))
        elif key == "k":
            self._choose_calibration()
        elif key == "f":
            names = list(FILTERS)
            viewer.choose_filter(names[(names.index(viewer.filter_name) + 1) % len(names)])
        elif key == "s":
            names = [each.name for each in session.sensors]
            self._choose("Site", names, viewer.choose_sensor)
        elif key == "n":
            self._ask("Note for the visit report:", lambda text: self._say(viewer.note(text)))
        elif key == "r" and session.recording:
            self._if_yes("Stop the recording?", lambda: self._say(session.stop_recording()))
        elif key == "r":
            self._say(f"Recording to {session.start_recording()}")
        elif key == "q" and (session.recording or session.is_commanding):
            self._if_yes("A recording or a command is under way. Quit?", self._quit)
        elif key == "q":
            self._quit()
        elif key == "\f":
            self._wants_redraw = True
        else:
            self._say(HELP)

    def _quit(self) -> None:
        self.wants_to_quit = True

    def _if_yes(self, question: str, act: Callable[[], None]) -> None:
        def answer(text: str) -> None:
            act() if text.lower() in ("y", "yes") else self._say("Nothing was done.")

        self._ask(f"{question} [y/N, then Enter]", answer)

    def _confirm(self, command: Command) -> None:
        viewer = self._viewer
        self._if_yes(f"{' '.join(viewer.ask(command))} Go on?", lambda: viewer.answer(True))

    def _choose(self, what: str, names: list[str], act: Callable[[int], None]) -> None:
        def answer(text: str) -> None:
            numbers = [str(n + 1) for n in range(len(names))]
            act(numbers.index(text)) if text in numbers else self._say("Nothing was chosen.")

        listed = ", ".join(f"{number}={name}" for number, name in enumerate(names, 1))
        self._ask(f"{what}: {listed}. Number, then Enter:", answer)

    def _choose_calibration(self) -> None:
        if refusal := self._viewer.session.refusal(self._viewer.sensor.unit, is_calibration=True):
            raise InputError(refusal)

        def choose_size(number: int) -> None:
            command = CALIBRATIONS[number].command
            sized = [command.model_copy(update={"amplitude_percent": p}) for p in SIZES_PERCENT]
            names = [f"{each} %" for each in SIZES_PERCENT]
            self._choose("Size of the signal", names, lambda size: self._confirm(sized[size]))

        self._choose("Calibrate", [each.name for each in CALIBRATIONS], choose_size)
