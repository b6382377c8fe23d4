"""Reading the times of a day file's records all at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ndc.archive.repeats import SAME_TIME_NS
from station.channels import ChannelId
from station.formats.miniseed import RECORD_BYTES
from station.times import DAY_NS, MICROSECOND_NS, SECOND_NS

MOST_SAMPLES_IN_A_RECORD = 7 * 15 * 7

_HEADER = np.dtype(
    {
        "names": [
            "quality", "codes", "timing", "year", "day", "hour", "minute", "second", "tenth_ms",
            "count", "factor", "multiplier", "first_blockette", "length_power", "second_blockette",
            "us",
        ],
        "formats": [
            "S1", "S12", "u1", ">u2", ">u2", "u1", "u1", "u1", ">u2", ">u2",
            ">i2", ">i2", ">u2", "u1", ">u2", "i1",
        ],
        "offsets": [6, 8, 60, 20, 22, 24, 25, 26, 28, 30, 32, 34, 48, 54, 56, 61],
        "itemsize": RECORD_BYTES,
    }
)  # fmt: skip


def count_samples(day_file: bytes) -> int:
    """Return the number of samples in a day file, by its records' headers."""
    return int(np.frombuffer(day_file, _HEADER, len(day_file) // RECORD_BYTES)["count"].sum())


@dataclass(frozen=True, slots=True)
class Headers:
    """The times of many records, read at once."""

    starts_ns: NDArray[np.int64]
    ends_ns: NDArray[np.int64]
    timing_qualities: NDArray[np.int64]

    @classmethod
    def read(cls, data: bytes, channel: ChannelId) -> "Headers | None":
        """Read the headers in `data`, or return None if it is not our own records of `channel`.

        It must be whole records, with headers such as `pack` writes.
        """
        if len(data) % RECORD_BYTES:
            return None
        table = np.frombuffer(data, _HEADER)
        header = {name: table[name].astype(np.int64) for name in (_HEADER.names or ())[2:]}
        factor, multiplier = header["factor"], header["multiplier"]
        codes = f"{channel.site:5}{channel.location:2}{channel.channel:3}{channel.network:2}"
        is_ours = (
            (table["codes"] == codes.replace("_", "-").encode())
            & np.isin(table["quality"], [b"D", b"R"])
            & (header["first_blockette"] == 1000)
            & (header["second_blockette"] == 1001)
            & (2 ** header["length_power"].clip(0, 16) == RECORD_BYTES)
            & (factor * multiplier != 0)
            & (header["year"] >= 1900)
            & (header["year"] < 2262)
        )
        if not is_ours.all():
            return None
        new_years = (header["year"] - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        seconds = (header["hour"] * 60 + header["minute"]) * 60 + header["second"]
        starts_ns = (
            (new_years.astype(np.int64) + header["day"] - 1) * DAY_NS
            + seconds * SECOND_NS
            + (header["tenth_ms"] * 100 + header["us"]) * MICROSECOND_NS
        )
        # In SEED a negative factor or multiplier divides.
        base_hz, scale = (np.abs(each * 1.0) ** np.sign(each) for each in (factor, multiplier))
        lengths_ns = np.rint(header["count"] * SECOND_NS / (base_hz * scale)).astype(np.int64)
        return cls(starts_ns, starts_ns + lengths_ns, header["timing"])

    def misdated(self) -> NDArray[np.intp]:
        """Return the indices of the records in a sorted file whose time looks damaged.

        They would just fill the gap between their neighbours, but do not lie in it. No check value
        covers a header. A clock that was known to jump looks the same, and is let pass.
        """
        starts_ns, ends_ns = self.starts_ns, self.ends_ns
        fits = starts_ns[2:] - ends_ns[:-2] == (ends_ns - starts_ns)[1:-1]
        is_astray = abs(starts_ns[1:-1] - ends_ns[:-2]) > SAME_TIME_NS
        return 1 + np.flatnonzero(fits & is_astray & (self.timing_qualities[1:-1] > 0))
