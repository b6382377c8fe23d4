"""Speed, memory and accuracy. Each module says how it is run."""

import arraystation  # noqa: F401  It keeps NumPy to one core.
