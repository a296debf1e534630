import os
import tempfile

import pytest

from streamavg.engine.source import Change
from streamavg.errors import InputError, SourceError
from streamavg_adapters.files import folder, source
from tests.files.reading import ALL_TIME, as_rows, at, open_source

A, B, C = (f"2026-02-13 {hour}:00" for hour in (10, 11, 12))
TWO_ROWS = f"time,flow,temp\n{A},1,7\n{B},2,7\n"


@pytest.fixture
async def live(exports, monkeypatch):
    monkeypatch.setattr(source, "_REST_FACTOR", 0)
    monkeypatch.setattr(folder, "QUIET_AFTER_LOSS", 600)
    monkeypatch.setattr(folder, "QUIET_AFTER_OPEN_LINE", 600)
    exports.save(TWO_ROWS, "a.csv")
    followed = open_source(exports.folder / "*.csv", ["flow", "temp"], live=True)
    assert await followed.changes() == []
    yield followed
    await followed.close()


async def flow(followed):
    return [value for _, value in as_rows((await followed.read(["flow"], *ALL_TIME))["flow"])]


def leave_alone(path):
    os.utime(path, (0, 0))


async def test_a_file_grows_is_corrected_and_another_appears(live, exports):
    exports.save(f"{TWO_ROWS}{C},3,7\n", "a.csv")
    assert await live.changes() == [Change(["flow", "temp"], at(C), at(C) + 1)]
    exports.save(f"time,flow,temp\n{A},1.0,7\n{B},20,7\n{C},3,7\n", "a.csv")
    assert await flow(live) == [1, 20, 3]
    assert await live.changes() == [Change(["flow"], at(B), at(B) + 1)]
    exports.save(f"time,flow\n{A},10\n", "b.csv")
    assert await live.changes() == [Change(["flow"], at(A), at(A) + 1)]
    assert await flow(live) == [10, 20, 3]
    assert await live.changes() == []


async def test_half_a_line_waits_for_its_end(live, exports):
    path = exports.save(f"time,temp,flow\n{A},7,1\n{B},7,2\n{C},7,3", "a.csv")
    assert (await live.changes(), await flow(live)) == ([], [1, 2])
    leave_alone(path)
    assert await flow(live) == [1, 2, 3]


async def test_a_file_being_rewritten_is_an_error_until_it_is_whole(live, exports):
    for half in ("", "time,flow,temp\n", f"time,flow,temp\n{A},1,7\n", f"time,flow,temp\n{A},1,7\n{B},2"):
        exports.save(half, "a.csv")
        assert await live.changes() == []
        with pytest.raises((SourceError, InputError), match=r"a\.csv: it (is empty|has lost rows)"):
            await flow(live)
    exports.save(TWO_ROWS, "a.csv")
    assert (await live.changes(), await flow(live)) == ([], [1, 2])


async def test_a_deleted_row_is_a_change_once_the_file_is_left_alone(live, exports):
    leave_alone(exports.save(f"time,flow,temp\n{A},1,7\n{B},,7\n", "a.csv"))
    assert await live.changes() == [Change(["flow"], at(B), at(B) + 1)]


async def test_a_file_that_is_not_understood_stops_reads_until_it_is_gone(live, exports):
    path = exports.save("time,flow\n01/02/2026,1\n", "b.csv")
    with pytest.raises(InputError, match=r"b\.csv: line 2"):
        await flow(live)
    assert len(await live.check()) == 1
    path.unlink()
    assert await flow(live) == [1, 2]


async def test_tidying_away_old_rows_corrects_nothing(live, exports):
    leave_alone(exports.save(f"time,flow,temp\n{B},2,7\n", "a.csv"))
    assert await live.changes() == []
    (exports.folder / "a.csv").unlink()
    assert await live.changes() == []
    with pytest.raises(InputError, match="no file matches"):
        await flow(live)


async def test_the_daemon_goes_on_without_a_tag_that_is_in_no_file(live, exports):
    leave_alone(exports.save(f"time,flow\n{A},1\n", "a.csv"))
    found = await live.read(["flow", "temp"], *ALL_TIME)
    assert len(found["flow"]) == 1
    assert isinstance(found["temp"], SourceError)


async def test_temporary_files_are_replaced_if_lost_and_removed_at_the_end(exports, monkeypatch):
    (scratch := exports.folder / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    followed = open_source(exports.save(TWO_ROWS), ["flow"], live=True)
    assert await flow(followed) == [1, 2]
    next(scratch.glob("*/*.spool")).unlink()
    with pytest.raises(SourceError, match="temporary files"):
        await flow(followed)
    assert await flow(followed) == [1, 2]
    await followed.close()
    assert not list(scratch.iterdir())
