"""Four-byte words of one, two or four differences, which NMXP and Steim-1 both use."""

import numpy as np
from numpy.typing import NDArray

from station.samples import Counts

_COUNTS = np.array([0, 4, 2, 1])
_PLACES = np.arange(4)


def unpack_words(words: NDArray[np.uint8], codes: NDArray[np.uint8], order: str) -> Counts:
    """Return the differences in `words`, which has four bytes to a row and a code for each.

    Code 0 skips a word; 1, 2 and 3 hold differences of 8, 16 and 32 bits.
    """
    words = np.ascontiguousarray(words)
    table = words.view(np.int8).astype(np.int32)
    table[codes == 2, :2] = words[codes == 2].view(order + "i2")
    table[codes == 3, :1] = words[codes == 3].view(order + "i4")
    return table[_COUNTS[codes][:, None] > _PLACES]


def pack_words(differences: Counts, most_words: int, order: str) -> tuple[list[int], bytes, int]:
    """Pack as many differences as fit, and return the codes, the words and the number packed."""
    steps = differences[: 4 * most_words]
    sizes = (steps ^ (steps >> 31)).tolist()
    as_type = {code: steps.astype(f"{order}i{width}") for code, width in [(1, 1), (2, 2), (3, 4)]}
    codes: list[int] = []
    words, used = [], 0
    while used < len(sizes) and len(codes) < most_words:
        if used + 4 <= len(sizes) and max(sizes[used : used + 4]) < 2**7:
            code, count = 1, 4
        elif used + 2 <= len(sizes) and max(sizes[used : used + 2]) < 2**15:
            code, count = 2, 2
        else:
            code, count = 3, 1
        codes.append(code)
        words.append(as_type[code][used : used + count].tobytes())
        used += count
    return codes, b"".join(words), used
