"""Several daemons on one PostgreSQL store."""

import signal
import sys
import time

import pytest
from sqlalchemy import text

from streamavg.core.times import SECOND
from streamavg.errors import StreamavgError
from streamavg.model.loader import load_model
from streamavg.store.database.leases import Lease, Role
from streamavg.store.store import Store
from tests.service.test_process import model, running  # noqa: F401
from tests.support.plants import assert_same_rows, model_of
from tests.support.programs import streamavg, streamavg_json, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these use POSIX signals")


def test_a_former_owner_cannot_write_even_from_inside_a_transaction(tmp_path, postgres_url):
    plant = model_of(tmp_path, f'[tags.x]\n[store]\nurl = "{postgres_url}"')
    with Store(plant, create=True) as store:
        first, second = Lease(store.database, Role(lease=SECOND)), Lease(store.database, Role())
        assert first.claim()
        with Store(plant, holder=first.holder) as paused:
            with pytest.raises(StreamavgError), paused.database.writing() as db:
                db.set_fact("locked_to", 1)
                wait_until(second.claim, "the lease to run out")
            with pytest.raises(StreamavgError, match="another has taken over"):
                paused.set_positions({("read 0", "x"): 1})
        with pytest.raises(StreamavgError, match="another has taken over"):
            first.renew()
        with store.database.reading() as db:
            assert db.fact("locked_to") is None and store.positions("read 0") == {}
        assert not Lease(store.database, Role(part=2, parts=2)).claim()


def test_two_parts_and_their_standbys_lose_and_double_nothing(model, postgres_url):  # noqa: F811
    model.write_text(model.read_text() + f'[tags.z]\naddress = "x"\n[store]\nurl = "{postgres_url}"\n')

    def start(part, *more, until="caught up"):
        return running(model, "--part", f"{part}/2", "--lease", "4s", *more, until=until)

    with (
        start(1) as killed,
        start(2) as paused,
        start(1, "--standby", until="standing by") as first_standby,
        start(2, "--standby", until="standing by") as second_standby,
    ):
        killed.kill()
        paused.send_signal(signal.SIGSTOP)
        failed_at = time.time_ns()
        first_standby.wait_for("caught up")
        second_standby.wait_for("caught up")
        paused.send_signal(signal.SIGCONT)
        assert paused.wait(60) == 1
    with Store(load_model(model)) as store, store.database.reading() as db:
        ends = [store.extent([name])[1] for name in ("y", "z")]
        counts = db.connection.execute(
            text("SELECT count(*), count(DISTINCT (variable, period, start)) FROM streamavg_results")
        ).one()
    assert min(ends) > failed_at and counts[0] == counts[1]
    rows = streamavg_json("query", model, "--period", "unit")
    for period in ("unit", "hour"):
        span = ["--from", rows[0]["start"], "--to", rows[-9]["end"], "--period", period]
        assert_same_rows(streamavg_json("query", model, *span), streamavg_json("compute", model, *span))


def test_an_owner_waits_for_a_server_that_has_gone_away(model, postgres):  # noqa: F811
    model.write_text(model.read_text() + f'[store]\nurl = "{postgres.new_database()}"\n')
    with running(model) as daemon:
        postgres.stop()
        try:
            daemon.wait_for("out of reach")
        finally:
            postgres.start()
        daemon.wait_for("caught up", times=2)
        daemon.terminate()
        assert daemon.wait(60) == 0


def test_a_lease_that_ran_out_is_lost_only_to_a_rival(tmp_path, postgres_url):
    with Store(model_of(tmp_path, f'[tags.x]\n[store]\nurl = "{postgres_url}"'), create=True) as store:
        lapsed = Lease(store.database, Role(part=1, parts=2, lease=-SECOND))
        assert lapsed.claim() and Lease(store.database, Role(part=2, parts=2)).claim()
        lapsed.renew()
        assert Lease(store.database, Role(part=1, parts=2)).claim()
        with pytest.raises(StreamavgError, match="another has taken over"):
            lapsed.renew()


def test_parts_need_postgresql(model):  # noqa: F811
    done = streamavg("run", model, "--part", "1/2")
    assert done.returncode == 2 and "PostgreSQL" in done.stderr
    assert "like 2/4" in streamavg("run", model, "--part", "3/2").stderr
