"""`arraystation autodrm`: one IMS2.0 request on standard input, its answer on standard output."""

import sys
from typing import Annotated

import typer

from arraystation.cli.common.configs import NdcConfig
from arraystation.cli.common.output import note
from ndc.serving.autodrm import RequestMail, answer, refuse
from ndc.serving.codes import MAX_REQUEST_BYTES, too_long
from ndc.settings import NdcSettings
from ndc.sources import Sources
from station.errors import InputError
from station.runtime.settings import load_settings


def command(
    config: NdcConfig,
    mail: Annotated[
        bool, typer.Option("--mail", help="Write a whole mail, for 'sendmail -t -i'.")
    ] = False,
) -> None:
    """Answer an IMS2.0 request, bare or inside a mail. The NDC need not be running.

    A faulty request gets an ERROR_LOG. Without --mail the exit status is then 2.
    """
    sources = Sources(load_settings(config, NdcSettings))
    data = sys.stdin.buffer.read(MAX_REQUEST_BYTES + 1) if sys.stdin else b""
    letter = RequestMail.read(data)
    is_too_long = len(data) > MAX_REQUEST_BYTES
    reply = refuse(sources, too_long()) if is_too_long else answer(sources, letter.text)
    if mail:
        if (headers := letter.reply_headers(reply.request)) is None:
            note("not answered: the mail names nobody to answer, or is itself an answer")
            return
        sys.stdout.buffer.write(headers)
    sys.stdout.buffer.writelines(reply.chunks)
    sys.stdout.buffer.flush()
    if reply.request.errors and not mail:
        raise InputError(f"the request: {next(iter(reply.request.errors.values()))}")
