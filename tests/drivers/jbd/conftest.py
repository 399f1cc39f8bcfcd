import json

import pytest

from tests.drivers.jbd.rig import BRISK
from tests.support import wait_for
from tests.support.master import code_of


@pytest.fixture
def bms(start_bms):
    return start_bms("jbd")


@pytest.fixture
def serve(start_gateway, write_file):
    """Returns the gateway and a master, once the settings are read. Keywords are options."""

    def start(bms, *flags, settled=True, **options):
        battery = {"driver": "jbd", "port": bms.port, "poll_interval": 0.05, "timeout": 0.2}
        settings = json.dumps({"batteries": [battery | {"options": BRISK | options}]})
        gateway = start_gateway(write_file("jbd.yaml", settings), "--listen", "127.0.0.1:0", *flags)
        master = gateway.ready()
        wait_for(lambda: not settled or code_of(master.value, 2005) == 0, "the settings")
        return gateway, master

    return start
