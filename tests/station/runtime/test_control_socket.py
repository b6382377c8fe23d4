import asyncio
import errno

import pytest

from station import InputError
from station.runtime import control
from station.runtime.problems import Problems


def refusal(folder, problems, error, command="fail", **arguments):
    def fail():
        raise error

    async def main():
        async with control.serving(folder, {"fail": fail}, problems):
            with pytest.raises(InputError) as caught:
                await asyncio.to_thread(control.ask, folder, command, **arguments)
        return str(caught.value)

    return asyncio.run(main())


@pytest.mark.parametrize("error", [KeyError("x"), TypeError(), ValueError(), ZeroDivisionError()])
def test_a_handlers_bug_is_named_as_ours_and_logged_with_its_traceback(tmp_path, caplog, error):
    problems = Problems("test")
    assert "failed at fail: internal error" in refusal(tmp_path, problems, error)
    assert problems.counts == {"internal": 1}
    assert [record.exc_info[1] for record in caplog.records if record.exc_info] == [error]


def test_a_handlers_disk_error_is_named_and_logged(tmp_path, caplog):
    problems, error = Problems("test"), OSError(errno.ENOSPC, "No space left", "/buffer/log")
    assert "/buffer/log: No space left" in refusal(tmp_path, problems, error)
    assert problems.counts == {"disk": 1} and "/buffer/log: No space left" in caplog.text


@pytest.mark.parametrize("request_", [{"command": "other"}, {"surplus": 1}])
def test_bad_usage_is_the_callers_fault(tmp_path, request_):
    problems = Problems("test")
    assert "with one of fail" in refusal(tmp_path, problems, KeyError(), **request_)
    assert not problems.counts


def test_a_handlers_own_refusal_is_passed_on(tmp_path):
    assert refusal(tmp_path, Problems("test"), InputError("no such site")) == "no such site"


def test_a_service_that_ends_in_the_middle_is_not_taken_for_none(tmp_path):
    async def main():
        async with await asyncio.start_unix_server(lambda _, w: w.close(), tmp_path / "control"):
            await asyncio.to_thread(control.ask, tmp_path, "status")

    with pytest.raises(InputError, match="no service is running"):
        control.ask(tmp_path, "status")
    with pytest.raises(InputError, match="stopped before it answered"):
        asyncio.run(main())


def test_only_its_owner_reaches_it(tmp_path):
    async def mode():
        async with control.serving(tmp_path, {}, Problems("test")):
            return (tmp_path / "control").stat().st_mode & 0o777

    assert asyncio.run(mode()) == 0o600
