from streamavg.service.health import Health
from streamavg.service.restoring import declare_restore
from streamavg.service.status import status_of, write_report
from streamavg.store.database.leases import Role
from streamavg.store.store import Store
from tests.store.plant import GAS, NOW
from tests.support.plants import model_of


def test_the_daemon_that_ran_during_a_backup_is_not_running_after_the_restore(tmp_path):
    model = model_of(tmp_path, GAS)
    with Store(model, create=True) as store:
        write_report(store, Role(), Health(), NOW)
        assert status_of(store, NOW)["daemons"][0]["state"] == "running"
        declare_restore(model, NOW)
        assert status_of(store, NOW)["daemons"][0]["state"] == "stopped"
