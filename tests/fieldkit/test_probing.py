import subprocess
import sys


def test_the_kit_needs_nothing_that_only_posix_has():
    code = (
        "import serial, asyncio, subprocess, getpass, sys\n"
        "sys.modules.update(fcntl=None, termios=None, resource=None, pwd=None, tty=None)\n"
        "import arraystation.cli.probe, arraystation.cli.check\n"
        "import arraystation.cli.calibrate, arraystation.cli.decode"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
