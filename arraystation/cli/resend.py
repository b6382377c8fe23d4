"""`arraystation resend`: have a station send a span of time again."""

from typing import Annotated

import typer

from arraystation.cli.common import remote
from arraystation.cli.common.configs import NdcConfig, load_ndc
from arraystation.cli.common.options import time_range
from arraystation.cli.common.output import JsonFlag, print_json
from station.times import iso


def command(
    config: NdcConfig,
    start: Annotated[str, typer.Option(metavar="TIME", help="The start of the data.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="The end of the data.")],
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
    as_json: JsonFlag = False,
) -> None:
    """Have a station send a span again from its buffer. The archive takes what it lacks."""
    load_ndc(config)
    start_ns, end_ns = time_range(start, end)
    link = remote.local_or_remote(config, station, key, expires, no_wait)
    assert isinstance(link, remote.RemoteControl)
    words = f"resend {iso(start_ns)[:19]} to {iso(end_ns)[:19]}"
    done = link.give("resend", words, as_json, start_ns=start_ns, end_ns=end_ns)
    if as_json:
        print_json(done.summary() | done.result)
    else:
        print(remote.describe_command(done))
