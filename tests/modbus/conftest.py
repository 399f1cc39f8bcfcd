import pytest

from tests.support.bms import Bms
from tests.support.gateway import Gateway


@pytest.fixture(scope="module")
def still_gateway(tmp_path_factory):
    """One for a whole module, whose values never change: it polls once. Write nothing to it."""
    bms = Bms(tmp_path_factory.mktemp("still") / "bms", layout=(16,) * 8).plug_in()
    gateway = Gateway("--port", bms.port, "--listen", "127.0.0.1:0", "--poll-interval", 3600)
    gateway.ready()
    yield gateway
    gateway.stop()
    bms.unplug()
    assert not bms.received("update")
    assert not [entry for entry in gateway.log if entry.get("level") == "error"]
