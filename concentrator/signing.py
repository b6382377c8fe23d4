"""The running station's keys: read again on request, and never a reason to stop the data."""

from collections.abc import Callable

from concentrator.settings import ConcentratorSettings
from station.keys.key_folder import KeyFolder
from station.keys.ring import KeyRing
from station.keys.signatures import Sign
from station.keys.token import Token, TokenError
from station.runtime.conversation import Backoff
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.times import SECOND_NS


def key_folder(settings: ConcentratorSettings) -> KeyFolder:
    """Return the station's folder of private keys, with its token if one is configured."""
    token = None if settings.token is None else Token(settings.token)
    return KeyFolder(settings.keys, settings.station, token)


class Signing:
    """The key ring that a running station signs with, and the problems of its keys."""

    def __init__(self, settings: ConcentratorSettings, clock: Callable[[], int]) -> None:
        self.problems = Problems(settings.station)
        self._folder = key_folder(settings)
        self._clock = clock
        self.ring = self.read()

    def read(self) -> KeyRing:
        """Load a new key ring from the folder, and advise on any key that others can read."""
        ring = self._folder.ring(self._guarded)
        self.problems.advice.pop("permissions", None)
        if exposed := [key.path for key in self._folder.held() if key.is_exposed]:
            message = f"{exposed[0]}: other users can read it; chmod 600 every key"
            self.problems.advise("key", "permissions", message)
        return ring

    def _guarded(self, sign: Sign) -> Sign:
        """Wrap a token's signing, so that a failure gives no signature and starts a back-off.

        A token that is gone may take long to say so, and is not asked for every subframe.
        """
        backoff, is_failing = Backoff(SECOND_NS, 30 * SECOND_NS), False

        def guarded(data: bytes) -> bytes:
            nonlocal is_failing
            if not backoff.is_due(self._clock()):
                return b""
            try:
                signature = sign(data)
            except TokenError as error:
                backoff.failed(self._clock())
                is_failing = True
                self.problems.advise("token", "token", f"{error}; data goes on unsigned")
                return b""
            backoff.succeeded()
            if is_failing:
                self.problems.advice.pop("token", None)
                logger.info("the token signs again")
            is_failing = False
            return signature

        return guarded
