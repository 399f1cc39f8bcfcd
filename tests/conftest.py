import gc
import itertools
import logging
import os
import signal
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support import fast_forward  # noqa: E402

fast_forward.install()

from tests.support import processes, shipped_maps  # noqa: E402
from tests.support.bms import Bms  # noqa: E402
from tests.support.gateway import Gateway  # noqa: E402

shipped_maps.remember()
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C. Commands would inherit that, but not a handler.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, lambda *_: None)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """A test with a gateway waits about twice as long as it computes, often for seconds."""
    return min(4 * (os.cpu_count() or 1), 8)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    if config.option.markexpr != "quick":
        processes.fork_server()


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is loaded now stays, so the collector need not walk it again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


def pytest_collection_modifyitems(items):
    """The longest tests must not come last, where idle workers would each start a browser."""
    items.sort(key=lambda item: "chromium" not in item.fixturenames)


def pytest_runtest_setup(item):
    """On other versions of Python and the libraries, every start has to be tried in full."""
    is_quick_run = item.config.option.markexpr == "quick"
    processes.may_fork = not (is_quick_run or item.get_closest_marker("afresh"))


@pytest.fixture(autouse=True)
def _default_logging():
    """No test's log level may silence the next, and to trace every frame would slow them all."""
    structlog.reset_defaults()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.INFO))


@pytest.fixture
def start_bms(tmp_path):
    """Takes the arguments of Bms, and `plugged_in=False`."""
    started, numbers = [], itertools.count()

    def start(driver="tul", *, plugged_in=True, **options):
        started.append(Bms(tmp_path / f"bms{next(numbers)}", driver, **options))
        return started[-1].plug_in() if plugged_in else started[-1]

    yield start
    for bms in started:
        bms.unplug()


@pytest.fixture
def bms(start_bms):
    return start_bms()


@pytest.fixture
def start_gateway(start_bms):
    """Takes the arguments of `run`. No gateway may log a traceback unless a test says so."""
    started = []

    def start(*arguments, may_crash=False, **options):
        started.append((Gateway(*arguments, **options), may_crash))
        return started[-1][0]

    yield start
    for gateway, _ in started:
        gateway.stop()
    for gateway, may_crash in started:
        crashes = [e for e in gateway.log if "exception" in e or "Traceback" in e["event"]]
        assert may_crash or not crashes, gateway.log


@pytest.fixture
def serve(start_gateway):
    """A gateway for one simulated BMS, on a free port and polling briskly. Given flags win."""

    def start(bms, *flags, **options):
        usual = {"--driver": bms.driver, "--listen": "127.0.0.1:0", "--poll-interval": "0.05"}
        unchanged = itertools.chain(*(pair for pair in usual.items() if pair[0] not in flags))
        return start_gateway("--port", bms.port, *unchanged, *flags, **options)

    return start


@pytest.fixture
def write_file(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def outside_data():
    if not (folder := os.environ.get("BMS_MODBUS_TEST_DATA")):
        pytest.skip("needs other people's recordings: set BMS_MODBUS_TEST_DATA to their folder")
    return Path(folder)
