import pytest

from bms_modbus.history.journal import Journal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.db"


@pytest.fixture
def start_journal(path):
    started = []

    def start(retention=86400, **options):
        started.append(Journal(path, retention, period=0.01, **options))
        started[-1].start()
        return started[-1]

    yield start
    for journal in started:
        journal.close()


@pytest.fixture
def record(start_gateway, write_file, path):
    """Starts a gateway that records one BMS, and returns once its data is valid."""

    def start(bms, interval=0, wait=True):
        settings = f"""
            batteries:
              - {{name: rack, port: {bms.port}, poll_interval: 0.05, stale_after: 1}}
            modbus: {{tcp: {{listen: "127.0.0.1:0"}}}}
            history: {{file: {path.name}, interval: {interval}}}
        """
        gateway = start_gateway(write_file("gateway.yaml", settings))
        if wait:
            gateway.ready()
        return gateway

    return start
