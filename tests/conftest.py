import logging
import os
import signal

# Tests run two at a time, and one BLAS thread each is also what the product's nodes use.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

# A shell's background job ignores Ctrl-C, and the programs that the tests interrupt would too.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    """Tests with time limits must not find a first run's compiling inside them."""
    if not hasattr(config, "workerinput"):
        from isacnet_nodes.backends.compiling import compiling

        with compiling() as compilation:
            compilation.wait()


@pytest.fixture(autouse=True)
def logger_as_it_was(monkeypatch):
    """The command line takes it over, which later tests would hear twice or not at all."""
    logger = logging.getLogger("isacnet")
    monkeypatch.setattr(logger, "propagate", logger.propagate)
    monkeypatch.setattr(logger, "handlers", list(logger.handlers))


@pytest.fixture
def no_report(monkeypatch):
    # `_report` comes last, or a module that is first imported here would keep the stand-in.
    for module in ("_run", "_sweeping", "_planning", "_report"):
        monkeypatch.setattr(f"isacnet.{module}.write_report", lambda folder: None)


settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
