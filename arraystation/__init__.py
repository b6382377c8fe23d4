"""The command line."""

import os

# Our matrices are small. Threads for them spin on cores that other processes need, which made
# the f-k thirty times slower on a busy machine. It must be set before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
