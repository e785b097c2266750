import subprocess
import sys
import time

import psutil
import pytest


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.005)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def until():
    return wait_until


@pytest.fixture
def assert_gone():
    """Checks that every process whose id is in a file has ended, or does so at once."""

    def check(path):
        pids = [int(word) for word in path.read_text().split()]
        assert pids
        wait_until(lambda: all(map(is_gone, pids)), seconds=10)

    return check


@pytest.fixture
def script(tmp_path):
    """Starts Python source in the test's folder."""
    started = []

    def start(source):
        command = [sys.executable, "-c", source]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()
