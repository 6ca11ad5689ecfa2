"""Living in a process: backends, forks, signals, the GIL and progress bars."""

import os
import subprocess
import sys
import textwrap

import lpann
import pytest

PRELUDE = """
import os, signal, sys, threading, time
import numpy as np
import lpann
rng = np.random.default_rng(0)
data = rng.standard_normal((20_000, 64), dtype=np.float32)
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and terminals")


def run(code, stderr=subprocess.PIPE, **environment):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(code)]
    environment = os.environ | environment
    return subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True, timeout=120
    )


def output(code, **environment):
    result = run(code, **environment)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_the_environment_can_force_a_backend():
    code = "index = lpann.Index(data); print(index.stats()['backend'], *index.search(data[0])[1])"
    scalar, default = output(code, LPANN_BACKEND="scalar"), output(code, LPANN_BACKEND="")
    assert scalar[0] == "scalar"
    assert scalar[1:] == default[1:]
    assert output(code, LPANN_BACKEND=default[0]) == default
    assert "LPANN_BACKEND must be one of" in run(code, LPANN_BACKEND="mmx").stderr


@posix_only
def test_a_forked_child_can_search_and_build():
    code = """
    def answers():
        return lpann.Index(data, method="mazur", radius=0.1).near(data[:500])[1].tolist()
    index = lpann.Index(data)
    before = index.search(data[:200])[1].tolist(), answers()
    if os.fork() == 0:
        signal.alarm(60)
        print((index.search(data[:200])[1].tolist(), answers()) == before, flush=True)
        os._exit(0)
    os.wait()
    """
    assert output(code) == ["True"]


@posix_only
@pytest.mark.parametrize(
    "call",
    [
        "lpann.Index(large, method='mazur', radius=0.005)",
        "lpann.Index(large[:200_000], method='graph')",
        "lpann.sparse_cover(large, 1.2)",
        "index.search(large, p=2.7)",
        "index.count_within(large, 4.5, p=2.7)",
    ],
)
def test_ctrl_c_stops_long_work_and_other_threads_run_meanwhile(call):
    code = f"""
    large = rng.standard_normal((600_000, 64), dtype=np.float32)
    index = lpann.Index(data, method="exact")
    def interrupt():  # only runs if the call has let go of the GIL
        global sent
        sent = time.monotonic()
        os.kill(os.getpid(), signal.SIGINT)
    threading.Timer(0.7, interrupt).start()
    try:
        {call}
    except KeyboardInterrupt:
        print(time.monotonic() - sent < 1, index.search(data[7], 1)[1][0])
    """
    assert output(code) == ["True", "7"]


LONG_SEARCH = """
index = lpann.Index(data, method="exact", progress={})
signal.signal(signal.SIGALRM, lambda *_: sys.exit())
signal.setitimer(signal.ITIMER_REAL, 2)
index.search(np.tile(data, (50, 1)))
"""


@posix_only
@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [(None, True, True), (None, False, False), (True, False, True), (False, True, False)],
)
def test_a_bar_shows_when_asked_for_or_in_a_terminal(progress, terminal, shown):
    import termios

    reader, writer = os.openpty() if terminal else os.pipe()
    if terminal:
        termios.tcsetwinsize(writer, (24, 80))
    assert run(LONG_SEARCH.format(progress), stderr=writer).returncode == 0
    os.write(writer, b"end")
    assert (b"lpann search" in os.read(reader, 1 << 16)) == shown
    os.close(reader)
    os.close(writer)


def test_the_package_is_typed():
    assert os.path.exists(os.path.join(os.path.dirname(lpann.__file__), "py.typed"))
