"""Ways to run the command: within the test's process, which is quick, and as a real process."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

from ntsolve.cli.app import cli

INSTANCES = Path(__file__).resolve().parents[2] / "instances"
PATIENCE_SECONDS = 60  # only a failing test waits this long


@pytest.fixture(autouse=True)
def examples(tmp_path, monkeypatch):
    """Each test runs in its own copy of the example problems."""
    shutil.copytree(INSTANCES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    def invoke(*arguments, **options):
        return CliRunner().invoke(
            cli, arguments, prog_name="ntsolve", catch_exceptions=False, **options
        )

    return invoke


@pytest.fixture
def refused(run):
    """Runs a command that must end with code 2 and no result, and gives its message."""

    def invoke(*arguments, **options):
        result = run(*arguments, **options)
        assert (result.exit_code, result.stdout) == (2, "")
        return result.stderr

    return invoke


@pytest.fixture
def start():
    """Starts a Python module as a process, which is killed when the test ends."""
    processes = []
    # In a shell's background job Ctrl-C is ignored, and children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def popen(*arguments, module="ntsolve", env=(), **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        command = [sys.executable, "-m", module, *arguments]
        processes.append(psutil.Popen(command, env=os.environ | dict(env), text=True, **streams))
        return processes[-1]

    yield popen
    for process in processes:
        with process:
            if process.poll() is None:
                process.kill()


@pytest.fixture
def eventually():
    """Waits until the function gives something true, and returns that."""

    def wait(condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (value := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)
        return value

    return wait


@pytest.fixture
def gone(eventually):
    """Waits for the end of processes that are not the test's own children."""

    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return lambda processes: eventually(lambda: all(map(has_ended, processes)))


@pytest.fixture
def slow_problem():
    """The max-cut SDP of a ring: a small file, a dozen iterations, and a second or two of work."""
    order = 700
    lines = [f"{order}\n1\n{order}", "1 " * order]
    lines += [f"0 1 {i} {i % order + 1} {i % 3 - 1.5}" for i in range(1, order + 1)]
    lines += [f"{i} 1 {i} {i} 1" for i in range(1, order + 1)]
    Path("slow.dat-s").write_text("\n".join(lines))
    return "slow.dat-s"
