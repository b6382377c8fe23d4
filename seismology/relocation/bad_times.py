"""A linear fit that finds its own bad times.

A fault adds an unknown amount to one time, as a cycle skip does, or to all of a station's, as a
wrong clock does. Each is one more unknown, and is taken on if that makes the data likelier.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seismology.numerics import Floats

# Twice the log odds against a fault, if one time in 50 has one, with a size that is spread evenly
# in its logarithm over three decades. A fault is then taken on from 3.7 standard errors.
_FAULT_COST, _LEAST_DEVIATION = 11.3, 3.0
_NOTICED_DEVIATION = 3.7
_SWEEPS = 3


@dataclass(frozen=True)
class LinearFit:
    """The solution of `FaultyEquations` with some of its faults."""

    faults: tuple[int, ...]
    unknowns: Floats
    gain: Floats
    """How each unknown changes with each time."""
    covariance: Floats
    misfit: float
    """The sum of the squared deviations."""
    cost: float
    """Minus twice the logarithm of the data's likelihood, but for a constant."""


class FaultyEquations:
    """Times that are linear in some unknowns, with correlated errors and possible faults."""

    def __init__(
        self, design: Floats, times_s: Floats, covariance: Floats, spreads: Floats, faults: Floats
    ) -> None:
        """`spreads` are the unknowns' standard deviations about zero, before the data.

        Each column of `faults` marks the times that one fault would move.
        """
        lower = np.linalg.cholesky(covariance)
        self._whitening = np.linalg.inv(lower)
        self._log_size = 2 * float(np.log(lower.diagonal()).sum())
        count = design.shape[1]
        self._design = np.vstack([self._whitening @ design, np.diag(1 / spreads)])
        self._times = np.r_[self._whitening @ times_s, np.zeros(count)]
        self._faults = np.vstack([self._whitening @ faults, np.zeros((count, faults.shape[1]))])

    def best_fit(self, most_faults: int) -> LinearFit:
        """Return the fit with the likeliest faults."""
        chosen: list[int] = []
        while len(chosen) < most_faults and (savings := self._savings(chosen)[0]).max() > 0:
            chosen.append(int(savings.argmax()))
        # Two faults can together point at a third time, so each is chosen again beside the rest.
        for _ in range(_SWEEPS * (len(chosen) > 1)):
            before = set(chosen)
            for fault in list(chosen):
                chosen.remove(fault)
                if (savings := self._savings(chosen)[0]).max() > 0:
                    chosen.append(int(savings.argmax()))
            if set(chosen) == before:
                break
        return self.fit(chosen)

    def fit(self, faults: Sequence[int]) -> LinearFit:
        """Return the fit with some faults."""
        basis, upper = self._factors(faults)
        inverse, count = np.linalg.inv(upper), self._design.shape[1]
        solved = inverse @ (along := basis.T @ self._times)
        misfit = float(((self._times - basis @ along) ** 2).sum())
        sizes = np.maximum(abs(solved), _LEAST_DEVIATION * np.linalg.norm(inverse, axis=1))[count:]
        cost = misfit + self._log_size + 2 * np.log(abs(upper.diagonal())).sum()
        cost += (_FAULT_COST + 2 * np.log(sizes)).sum()
        gain = inverse[:count] @ basis[:-count].T @ self._whitening
        covariance = inverse[:count] @ inverse[:count].T
        return LinearFit(tuple(faults), solved[:count], gain, covariance, misfit, float(cost))

    def rivals(self, fit: LinearFit) -> tuple[Floats, list[int]]:
        """Return the covariance that other choices of faults add, and those nearly as likely."""
        spread, close = np.zeros_like(fit.covariance), []
        for replaced in [*fit.faults, None]:
            rest = [each for each in fit.faults if each != replaced]
            savings, sizes_s, _ = self._savings(rest)
            base = self.fit(rest).unknowns - fit.unknowns
            moves = np.c_[base[:, None] - self._moves(rest) * sizes_s, base]
            odds = np.exp((np.r_[savings, 0] - max(savings.max(), 0)) / 2)
            spread += moves * (odds / odds.sum()) @ moves.T
            if replaced is not None:
                close += [n for n in np.flatnonzero(odds[:-1] > 0.1).tolist() if n != replaced]
        return spread, close

    def unnoticed_moves(self, fit: LinearFit) -> Floats:
        """Return how far each fault could move the unknowns without being noticed, by column."""
        return np.asarray(
            self._moves(fit.faults) * _NOTICED_DEVIATION * self._savings(fit.faults)[2]
        )

    def freedom(self, fit: LinearFit, covariance: Floats) -> float:
        """Return how many degrees of freedom the residuals have for one part of the covariance."""
        basis = self._factors(fit.faults)[0][: len(covariance)]
        whitened = self._whitening @ covariance @ self._whitening.T
        return float(np.trace(whitened) - np.trace(basis.T @ whitened @ basis))

    def _factors(self, faults: Sequence[int]) -> tuple[Floats, Floats]:
        basis, upper = np.linalg.qr(np.hstack([self._design, self._faults[:, list(faults)]]))
        return basis, upper

    def _moves(self, faults: Sequence[int]) -> Floats:
        basis, upper = self._factors(faults)
        return np.asarray(np.linalg.solve(upper, basis.T @ self._faults))[: self._design.shape[1]]

    def _savings(self, faults: Sequence[int]) -> tuple[Floats, Floats, Floats]:
        """Return how much each further fault lowers the cost, its size, and that size's error."""
        basis = self._factors(faults)[0]
        left = self._faults - basis @ (basis.T @ self._faults)
        norms = np.maximum(np.linalg.norm(left, axis=0), 1e-6 * abs(self._faults).max(axis=0))
        deviations = (self._times - basis @ (basis.T @ self._times)) @ left / norms
        costs = _FAULT_COST + 2 * np.log(np.maximum(abs(deviations), _LEAST_DEVIATION))
        return deviations**2 - costs, deviations / norms, 1 / norms
