"""Living in a process: backends, forks, signals, the GIL and progress bars."""

import os
import signal
import subprocess
import sys
import textwrap

import lpann
import pytest

PRELUDE = """
import os, signal, sys, threading, time
import numpy as np
import lpann
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
rng = np.random.default_rng(0)
data = rng.standard_normal((20_000, 64), dtype=np.float32)
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and terminals")


def command(code):
    return [sys.executable, "-c", PRELUDE + textwrap.dedent(code)]


def run(code, **environment):
    environment = os.environ | environment
    return subprocess.run(
        command(code), env=environment, capture_output=True, text=True, timeout=120
    )


def output(code, **environment):
    result = run(code, **environment)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_the_environment_can_force_a_backend():
    code = """
    index = lpann.Index(data[:400], method="graph")
    print(index.stats()["backend"], *index.search(data[0], effort=300)[1])
    """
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
    index = lpann.Index(data[:3000], method="graph")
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
        "lpann.Index(large, method='mazur', radius=0.005, beta=2)",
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


@posix_only
@pytest.mark.parametrize("count", [5900, 200_000], ids=["in place", "by rebuilding"])
def test_ctrl_c_during_an_add_leaves_the_index_as_it_was(count):
    code = f"""
    import pickle
    index = lpann.Index(data[:6000], method="graph", threads=1)
    rows = np.concatenate([data[:50], rng.standard_normal(({count}, 64), dtype=np.float32)])
    before = pickle.dumps(index)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.15)
    start = time.monotonic()
    try:
        index.add(rows)
    except KeyboardInterrupt:
        print(time.monotonic() - start < 1.15, pickle.dumps(index) == before, index.add(data[0]))
    """
    assert output(code) == ["True", "True", "6000"]


@posix_only
@pytest.mark.parametrize("killed", [True, False], ids=["killed", "disk full"])
def test_a_save_that_stops_at_any_byte_leaves_the_old_file(tmp_path, killed):
    code = f"""
    import resource
    path = {str(tmp_path / "index")!r}
    new = lpann.Index(data[:300], method="graph")
    new.save(path)
    size = os.path.getsize(path)
    lpann.Index(data[:3]).save(path)
    for limit in [0, 1, 31, 64, *range(1000, size, size // 20), size - 1]:
        if os.fork() == 0:
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL if {killed} else signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
            try:
                new.save(path)
            except OSError as error:
                os._exit(7 if error.filename == path else 1)
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.wait()[1]), len(lpann.Index.load(path)), sep=":")
    """
    assert set(output(code)) == {f"{-signal.SIGXFSZ if killed else 7}:3"}
    assert killed or os.listdir(tmp_path) == ["index"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_input_past_a_limit_is_refused_without_the_memory_for_it():
    code = """
    import resource
    index = lpann.Index(data[:, :4], threads=2)
    repeated = lambda *shape: np.broadcast_to(np.float32(0), shape)
    in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + (1 << 30),) * 2)
    for call in [
        lambda: lpann.Index(repeated(2**31, 1)),
        lambda: lpann.Index(repeated(1000, 2**20 + 1)),
        lambda: index.add(repeated(2**31, 4)),
        lambda: index.search(data[0, :4], 2**28 + 1),
        lambda: index.search(data[:, :4], 20_000),
        lambda: index.within(data[:, :4], 100),
        lambda: lpann.pairwise_distances(data, data),
    ]:
        try:
            call()
        except ValueError as error:
            print(any(str(limit) in str(error) for limit in (2**31 - 1, 2**20, 2**28)))
    """
    assert output(code) == ["True"] * 7


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_want_of_memory_is_an_error_that_leaves_the_index_usable():
    code = """
    import pickle, resource
    index = lpann.Index(data[:, :4], threads=2)
    graph = lpann.Index(data[:3000, :20], method="graph", threads=2)
    long = lpann.Index(data[:2], labels=["x" * 2**20, ""], threads=2)
    wide, series = np.zeros((12, 2**20), np.float32), data.ravel()
    doubles = np.zeros((10_000, 1000))
    large = lpann.Index(wide, method="exact", threads=2)
    windows = np.lib.stride_tricks.sliding_window_view(series, 20)
    before = [each.search(data[:9, : each.dim])[1].tolist() for each in (index, graph)]
    calls = [
        lambda: index.search(data[:2000, :4], 10_000),
        lambda: index.search(data[0, :4], 2**27),
        lambda: index.search(data[:, :4], 100, allow=range(100)),
        lambda: graph.search(data[:2000, :20], 1000, effort=1000),
        lambda: index.within(data[:300, :4], 100),
        lambda: index.within(None, 0.9),
        lambda: large.get(range(12)),
        lambda: large.tune(wide),
        lambda: long.labels([0] * 100),
        lambda: lpann.pairwise_distances(data[:1000], data),
        lambda: lpann.mazur_map(doubles, bound=1),
        lambda: pickle.dumps(large),
        lambda: lpann.Index(windows, threads=2),
        lambda: lpann.Index(series.reshape(-1, 4), method="mazur", radius=0.001, threads=2),
        lambda: graph.add(windows),
    ]
    for call in calls:
        in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + (24 << 20), resource.RLIM_INFINITY))
        try:
            print(type(call()).__name__)
        except MemoryError:
            after = [each.search(data[:9, : each.dim])[1].tolist() for each in (index, graph)]
            print(after == before)
    """
    # Otherwise malloc keeps addresses in hand, which a call may or may not get to use.
    assert output(code, MALLOC_ARENA_MAX="1", MALLOC_TRIM_THRESHOLD_="65536") == ["True"] * 15


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_pickling_takes_one_copy():
    code = """
    import pickle, resource
    index = lpann.Index(np.zeros((8, 2**20), np.float32), method="exact")
    in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + index.stats()["bytes"] * 5 // 4,) * 2)
    with open(os.devnull, "wb") as file:
        pickle.dump(index, file)
    print("pickled")
    """
    assert output(code) == ["pickled"]


COUNT_THREADS = """
def started(**options):
    # A call starts threads the first time that it takes so many.
    before = {*os.listdir("/proc/self/task")}
    lpann.pairwise_distances(data[:100], data[:100], **options)
    return len({*os.listdir("/proc/self/task")} - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="lists the process's threads")
def test_the_environment_limits_the_threads():
    code = """
for omp, rayon in [("3", ""), ("junk", "4"), ("5,2", "9"), ("9", "6"), ("0", "7")]:
    os.environ |= {"OMP_NUM_THREADS": omp, "RAYON_NUM_THREADS": rayon}
    print(started())
print(started(threads=8))
"""
    assert output(COUNT_THREADS + code) == ["3", "4", "5", "6", "7", "8"]


@pytest.mark.skipif(sys.platform != "linux", reason="lists the process's threads")
@pytest.mark.parametrize("first", ["threadpoolctl", "lpann"])
def test_threadpoolctl_limits_the_threads_whichever_is_imported_first(first):
    code = """
import threadpoolctl
[pool] = threadpoolctl.ThreadpoolController().select(user_api="lpann").info()
print(pool["num_threads"])
with threadpoolctl.threadpool_limits(1):
    print(started(), started(threads=3))
print(started())
os.environ["OMP_NUM_THREADS"] = "4"
print(started())
"""
    start = f"import sys, {first}; print('threadpoolctl' in sys.modules)"
    result = subprocess.check_output(
        [sys.executable, "-c", start + PRELUDE + COUNT_THREADS + code],
        env=os.environ | {"OMP_NUM_THREADS": "5", "RAYON_NUM_THREADS": ""},
        text=True,
    )
    assert result.split() == [str(first == "threadpoolctl"), "5", "1", "3", "5", "4"]


LONG_SEARCH = """
index = lpann.Index(data, method="exact", progress={})
queries = np.tile(data, (10, 1))
signal.signal(signal.SIGALRM, lambda *_: (os.write(2, b"time is up"), sys.exit()))
signal.setitimer(signal.ITIMER_REAL, {})
index.search(queries, p=2.7)
os.write(2, b"time is up")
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
    # A bar that is due may take its time, since the search is stopped once it shows.
    code = LONG_SEARCH.format(progress, 60 if shown else 2)
    with subprocess.Popen(command(code), stderr=writer) as child:
        written = b""
        while not any(end in written for end in (b"lpann search", b"time is up", b"Traceback")):
            written += os.read(reader, 1 << 16)
        child.kill()
    assert (b"lpann search" if shown else b"time is up") in written
    assert shown or b"lpann" not in written
    os.close(reader)
    os.close(writer)


def test_the_package_is_typed():
    assert os.path.exists(os.path.join(os.path.dirname(lpann.__file__), "py.typed"))
