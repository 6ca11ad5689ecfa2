"""ShardedIndex, on a cluster of separate processes and in this one."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import distributed
import lpann
import numpy as np
import oracle
import psutil
import pytest
from lpann._cli import main
from lpann.distributed import ShardedIndex
from numpy.testing import assert_array_equal, assert_equal

# Small integers, so that ties between shards are common.
DATA, QUERIES = np.split(np.random.default_rng(0).integers(0, 6, (3050, 5)).astype("f4"), [3000])
WHOLE = lpann.Index(DATA, 3, method="exact")
SAVED = Path(__file__).parent / "saved"
CLUSTER = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


@pytest.fixture(scope="module")
def client():
    settings = {
        # By default a worker is retired if it is found dead again 15 s after it died.
        "distributed.deploy.lost-worker-timeout": "1h",
        # Workers then start without importing Dask anew, and spend little on watching themselves.
        "distributed.worker.multiprocessing-method": "spawn" if os.name == "nt" else "forkserver",
        "distributed.worker.profile.enabled": False,
        "distributed.worker.memory.monitor-interval": "10s",
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.admin.tick.interval": "1s",
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=2, **CLUSTER) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def build(data, folder, client=None, **options):
    return ShardedIndex.build(
        data, folder, client=client, **{"p": 3, "shards": 4, "method": "exact"} | options
    )


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """DATA in shards, by whether they are routed. Tests only read them."""
    folders = {routed: tmp_path_factory.mktemp("shards") for routed in (False, True)}
    for routed, folder in folders.items():
        build(DATA, folder, routed=routed)
    return folders


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def shard_files(folder):
    return [
        folder / shard["file"]
        for shard in json.loads((folder / "manifest.json").read_text())["shards"]
    ]


def inodes(folder):
    return {path.name: path.stat().st_ino for path in folder.glob("shard-*")}


def assert_answers_as(index, whole):
    allow = whole.ids[::7]
    for queries in (QUERIES, QUERIES[0], QUERIES[:0]):
        assert_equal(index.search(queries, 20), whole.search(queries, 20))
        assert_equal(list(index.within(queries, 1.5)), list(whole.within(queries, 1.5)))
        assert_equal(index.count_within(queries, 2, 1), whole.count_within(queries, 2, 1))
    assert_equal(
        index.search(QUERIES, 500, np.inf, allow=allow),
        whole.search(QUERIES, 500, np.inf, allow=allow),
    )


@contextmanager
def killing_a_worker(client, task_name, marker):
    """The first to run such a task dies before it reports. Afterwards there are two again."""
    submit, before = client.submit, client.nthreads().keys()

    def die_once(task, *arguments):
        result = task(*arguments)
        with suppress(FileExistsError):
            marker.mkdir()
            psutil.Process().kill()
        return result

    def fatal(task, *arguments, **options):
        is_fatal = task.__name__ == task_name
        return submit(partial(die_once, task) if is_fatal else task, *arguments, **options)

    with mock.patch.object(client, "submit", fatal):
        yield
    deadline = time.monotonic() + 60
    while len(workers := client.nthreads().keys()) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert len(before - workers) == 1


@pytest.mark.parametrize("on_cluster", [True, False])
def test_shards_answer_as_one_index(client, folders, on_cluster):
    index = ShardedIndex.open(folders[False], client if on_cluster else None)
    assert (len(index), index.dim, index.p, index.method) == (3000, 5, 3, "exact")
    assert index.guarantee is None
    oracle.assert_exact(index.search(QUERIES), DATA, QUERIES, 3)
    assert_answers_as(index, WHOLE)
    assert_array_equal(lpann.Index.load(shard_files(folders[False])[1]).ids, range(750, 1500))


@pytest.mark.parametrize(
    ("kind", "on_cluster"),
    [("numpy", True), ("dask", True), ("dask", False), ("files", True), ("files", False)],
)
def test_neither_the_kind_of_data_nor_the_cluster_changes_a_byte(
    client, folders, tmp_path, kind, on_cluster
):
    paths = [tmp_path / name for name in ("a.npy", "b.csv", "c.npy")]
    np.save(paths[0], DATA[:100])
    np.savetxt(paths[1], DATA[100:2000], delimiter=",", fmt="%g")
    np.save(paths[2], DATA[2000:])
    data = {"numpy": DATA, "dask": da.from_array(DATA, (1700, 3)), "files": paths}[kind]
    for routed, expected in folders.items():
        folder = tmp_path / expected.name
        build(data, folder, client if on_cluster else None, dtype="float32", routed=routed)
        assert contents(folder) == contents(expected)


def test_queries_in_several_batches(client, folders, monkeypatch):
    monkeypatch.setattr("lpann.distributed._index.BATCH_BYTES", 400)
    assert_answers_as(ShardedIndex.open(folders[True]), WHOLE)
    # Four batches, which is more than are sent ahead.
    found = ShardedIndex.open(folders[True], client).search(QUERIES[:35], 5)
    assert_equal(found, WHOLE.search(QUERIES[:35], 5))


def test_k_may_be_a_narrow_integer(folders):
    found = ShardedIndex.open(folders[False]).search(QUERIES, np.int8(100))
    oracle.assert_exact(found, DATA, QUERIES, 3)


def test_the_workers_join_and_write(client, folders, tmp_path):
    index = ShardedIndex.open(folders[True], client)
    expected = WHOLE.search(None, 3, exclude=2)
    assert_equal(index.search(None, 3, exclude=2), expected)
    for part in index.search(None, 3, exclude=2, out=tmp_path / "graph"):
        with np.load(part) as found:
            assert_equal(found["ids"], expected[1][found["query_ids"]])


def test_large_arguments_raise_no_warning_and_change_no_setting(client, tmp_path, monkeypatch):
    name, seen, submit = "distributed.admin.large-graph-warning-threshold", set(), client.submit

    def watched(*arguments, **options):
        seen.add(dask.config.get(name))
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", watched)
    data = np.random.default_rng(6).random((600, 100))
    with dask.config.set({name: "100 kB"}), ThreadPoolExecutor(2) as pool:
        index = build(data, tmp_path, client, shards=2)
        for _, ids in pool.map(index.search, [data] * 2):
            assert_array_equal(ids[:, 0], range(600))
        with pytest.warns(UserWarning, match="large graph"):
            client.submit(len, data).result()
    assert seen == {"100 kB"}


def test_a_task_does_not_carry_the_published_shards(client, tmp_path, monkeypatch):
    build(DATA, tmp_path)
    names, sent, submit = [path.name.encode() for path in shard_files(tmp_path)], [], client.submit

    def watched(task, *arguments, **options):
        if task.__name__ == "build_shard":
            sent.append(pickle.dumps((task, arguments)))
        return submit(task, *arguments, **options)

    monkeypatch.setattr(client, "submit", watched)
    build(DATA, tmp_path, client)
    assert len(sent) == 4
    assert not any(name in task for name in names for task in sent)


@pytest.mark.parametrize("url", ["s3://bucket/a", Path("gs://bucket/a"), "simplecache::s3://b/a"])
def test_urls_are_refused(tmp_path, monkeypatch, url):
    monkeypatch.chdir(tmp_path)
    index = build(DATA, "index")
    for call in [
        lambda: build(DATA, url),
        lambda: build([url], "other"),
        lambda: ShardedIndex.open(url),
        lambda: index.search(None, out=url),
    ]:
        with pytest.raises(ValueError, match="must be a path and not a URL"):
            call()
    assert os.listdir() == ["index"]


def test_own_ids_and_weights(client, tmp_path):
    options = {"ids": np.random.default_rng(1).permutation(3000) << 40, "weights": [1, 2, 0, 1, 3]}
    index, whole = build(DATA, tmp_path, client, **options), lpann.Index(DATA, 3, **options)
    assert_equal(index.search(QUERIES, 20), whole.search(QUERIES, 20, recall=1))
    with pytest.raises(ValueError, match="distinct, got 0 in two shards"):
        build(da.from_array(DATA), tmp_path, client, ids=np.arange(3000) % 2999)


@pytest.mark.parametrize("rows", [0, 1, 3])
def test_fewer_rows_than_shards(tmp_path, rows):
    oracle.assert_exact(build(DATA[:rows], tmp_path).search(QUERIES), DATA[:rows], QUERIES, 3)


def test_rows_are_read_on_the_workers_alone(client, tmp_path):
    def reader(block):
        return np.full_like(block, os.getpid())

    build(da.zeros((40, 1), chunks=10).map_blocks(reader), tmp_path, client)
    shards = map(lpann.Index.load, shard_files(tmp_path))
    assert {pid for shard in shards for pid in shard.get(shard.ids).flat} <= set(
        client.run(os.getpid).values()
    )


def test_the_recall_target_holds_across_shards(client, tmp_path):
    data, queries = np.split(oracle.smooth(np.random.default_rng(2), 6400).astype("f4"), [6000])
    index = build(data, tmp_path, client, p=4, shards=2, method="graph", routed=False)
    assert 0.9 <= oracle.recall(index.search(queries, recall=0.9), data, queries, 4) < 1


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("method", ["mazur", "indyk"])
def test_the_guarantee_holds_across_shards(tmp_path, method, routed):
    rng = np.random.default_rng(3)
    data = rng.permutation(oracle.clouds(rng, 16, 4, 3000, rows=400))
    index = build(
        data, tmp_path, p=4, shards=4, routed=routed, method=method, radius=1, failure=0.05
    )
    shards = [lpann.Index.load(path).guarantee for path in shard_files(tmp_path)]
    assert index.guarantee == max(shards, key=lambda guarantee: guarantee.factor)
    queries = data + oracle.offsets(rng, len(data), 16, 4, 0.99)
    distances, ids = index.near(queries)
    found = ids >= 0
    np.testing.assert_allclose(distances[found], oracle.norms(data[ids] - queries, 4)[found])
    oracle.assert_failures_at_most(np.sum(distances > index.guarantee.factor), len(data), 0.05)
    assert index.near(queries[0]) == (distances[0], ids[0])


def test_shards_go_without_shortcuts_if_told_to(tmp_path):
    data = np.random.default_rng(0).standard_normal((200, 8))
    index = build(data, tmp_path, p=4, shards=2, method="mazur", radius=1, shortcuts=False)
    assert (index.near(data)[0] <= index.guarantee.factor).all()
    shards = [lpann.Index.load(path) for path in shard_files(tmp_path)]
    ends = [shard.explain(shard.get(shard.ids[:1]))[-1].action for shard in shards]
    assert ends == ["tables", "tables"]


def test_a_rerun_builds_only_what_is_missing_or_different(client, folders, tmp_path):
    faulty = DATA.copy()
    faulty[2999, 1] = np.nan
    with pytest.raises(ValueError, match="data row 2999, column 1"):
        build(faulty, tmp_path, client)
    with pytest.raises(lpann.NotAnIndexError, match="no sharded build has finished"):
        ShardedIndex.open(tmp_path)
    before = inodes(tmp_path)
    assert len(before) == 3
    build(da.from_array(DATA), tmp_path, client)
    assert contents(tmp_path) == contents(folders[False])
    assert before.items() < inodes(tmp_path).items()

    first, changed = shard_files(tmp_path), DATA.copy()
    changed[800, 0] += 1
    build(changed, tmp_path, client)
    assert set(first) - set(shard_files(tmp_path)) == {first[1]}
    for options in [{"p": 4}, {"seed": 1}, {"method": "auto"}, {"ids": np.arange(1, 3001)}]:
        build(DATA, tmp_path, **options)
        assert not set(first) & set(shard_files(tmp_path))
    assert len(inodes(tmp_path)) == 8


def test_a_rerun_replaces_a_shard_of_the_same_rows_at_another_p(folders, tmp_path):
    shutil.copytree(folders[False], tmp_path / "a")
    build(DATA, tmp_path / "b", p=2)
    shutil.copy(shard_files(tmp_path / "b")[1], shard_files(tmp_path / "a")[1])
    build(DATA, tmp_path / "a")
    assert contents(tmp_path / "a") == contents(folders[False])


def test_a_failed_rebuild_leaves_the_published_index(client, folders, tmp_path):
    shutil.copytree(folders[False], tmp_path, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="data row 3000"):
        build(np.vstack([DATA + 1, [np.inf] * 5]), tmp_path, client)
    assert contents(folders[False]).items() < contents(tmp_path).items()


@pytest.mark.parametrize("fault", ["missing", "cut", "flipped", "swapped"])
def test_a_bad_shard_is_named_and_a_rerun_mends_it(client, folders, tmp_path, fault):
    shutil.copytree(folders[False], tmp_path, dirs_exist_ok=True)
    other, shard = shard_files(tmp_path)[1:3]
    content = bytearray((other if fault == "swapped" else shard).read_bytes())
    content[len(content) // 2] ^= fault == "flipped"
    shard.unlink()
    if fault != "missing":
        shard.write_bytes(content[:-64] if fault == "cut" else content)
    error = FileNotFoundError if fault == "missing" else lpann.DamagedIndexError
    for opener in (client, None):
        with pytest.raises(error, match=shard.name):
            ShardedIndex.open(tmp_path, opener)
    build(DATA, tmp_path)
    assert contents(tmp_path) == contents(folders[False])


@pytest.mark.parametrize(
    ("edit", "error"),
    [
        (lambda manifest: manifest | {"shards": manifest["shards"][1:]}, lpann.DamagedIndexError),
        (lambda manifest: manifest | {"shards": 7}, lpann.DamagedIndexError),
        (lambda manifest: manifest | {"version": 3}, lpann.NewerVersionError),
        (lambda manifest: {"name": "a web page's"}, lpann.NotAnIndexError),
    ],
)
def test_a_bad_manifest_is_refused_and_only_a_damaged_one_is_replaced(tmp_path, edit, error):
    build(DATA, tmp_path)
    path = tmp_path / "manifest.json"
    path.write_text(json.dumps(edit(json.loads(path.read_text()))))
    with pytest.raises(error, match="manifest"):
        ShardedIndex.open(tmp_path)
    if error is lpann.DamagedIndexError:
        assert len(build(DATA, tmp_path)) == 3000
    else:
        with pytest.raises(error):
            build(DATA, tmp_path)


def test_a_saved_folder_of_version_1_opens():
    index = ShardedIndex.open(SAVED / "v1-shards")
    assert_equal(index.search([4.0, 5.0], 2), ([0, 16 ** (1 / 3)], [2, 1]))


def test_a_saved_folder_of_version_2_opens():
    index = ShardedIndex.open(SAVED / "v2-shards")
    assert_equal(index.ids, [40, 10, 30, 20])
    assert index.stats()["routes"] == [
        {"p": 3, "k": 10, "recall": 0.95, "reach": 1, "effort": None}
    ]
    assert_equal(index.search([4.0, 5.0], 2), ([0, 16 ** (1 / 3)], [30, 10]))


def test_a_worker_keeps_its_shards_open(tmp_path):
    """It is alone, because Dask may hand a busy worker's shard to another, which maps it anew."""
    with distributed.Client(
        n_workers=1, processes=False, set_as_default=False, **CLUSTER
    ) as client:
        index = build(DATA, tmp_path / "index", client, routed=False)
        shutil.rmtree(tmp_path / "index")
        assert_equal(index.search(QUERIES), WHOLE.search(QUERIES))


@pytest.mark.skipif(sys.platform != "linux", reason="reads thread names from /proc")
def test_a_one_thread_worker_starts_one_rayon_thread(client, tmp_path):
    def names():
        return [path.read_text().strip() for path in Path("/proc/self/task").glob("*/comm")]

    data = np.random.default_rng(4).random((20_000, 64))
    build(data, tmp_path, client, shards=2).search(np.zeros((99, 64)))
    found = [
        name for names in client.run(names).values() for name in names if name.startswith("lpann-")
    ]
    assert set(found) == {"lpann-0"}


def test_killed_workers_cost_time_and_not_results(client, folders, tmp_path):
    with killing_a_worker(client, "build_shard", tmp_path / "died building"):
        build(DATA, tmp_path / "index", client, routed=True)
    assert contents(tmp_path / "index") == contents(folders[True])
    index = ShardedIndex.open(folders[False], client)
    with killing_a_worker(client, "ask_shard", tmp_path / "died searching"):
        assert_equal(index.search(QUERIES), WHOLE.search(QUERIES))


def test_an_open_index_outlasts_a_restart(client, folders):
    index = ShardedIndex.open(folders[True], client)
    client.restart()
    assert_equal(index.search(QUERIES), WHOLE.search(QUERIES))
    # A restart during a call cancels the same futures, only later.
    held, submit = index._opened.held, client.submit

    def interrupted(*arguments, **options):
        del client.submit
        future = submit(*arguments, **options)
        client.cancel([*held, future])
        return future

    client.submit = interrupted
    assert_equal(index.get([5, 2999]), DATA[[5, 2999]])
    assert index._opened.held is not held


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"shards": 0}, ValueError, "shards must be at least 1"),
        ({"routed": "yes"}, TypeError, "routed must be"),
        ({"routed": True, "shards": 2000}, ValueError, "at most 1024"),
        ({"p": 0}, ValueError, "p must be"),
        ({"colour": 1}, TypeError, "colour"),
        ({"ids": [1, 2]}, ValueError, "one for each row"),
        ({"key": "train"}, ValueError, "only to files"),
        ({"client": "127.0.0.1"}, TypeError, "client must be"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        build(DATA, tmp_path / "index", **options)
    assert not (tmp_path / "index").exists()


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, beside data.npy, queries.npy and the index "whole"."""
    monkeypatch.chdir(tmp_path)
    np.save("data.npy", DATA)
    np.save("queries.npy", QUERIES)
    WHOLE.save("whole")

    def run(*arguments):
        status, (out, err) = main(list(map(str, arguments))), capsys.readouterr()
        assert (status, err) == (0, "")
        return out

    return run


def test_the_command_line_joins_shards(folders, printed):
    expected = printed("search", "whole", "--self", "-k", 2)
    assert printed("search", folders[True], "--self", "-k", 2) == expected
    assert expected.count("\n") == 1 + 2 * len(DATA)


def test_the_command_line_uses_a_scheduler(client, printed):
    scheduler = "--scheduler", client.scheduler.address
    printed("build", "data.npy", "-p", 3, "--shards", 2, *scheduler, "-o", "remote")
    expected = printed("search", "whole", "queries.npy")
    assert printed("search", "remote", "queries.npy", *scheduler) == expected


def test_the_command_line_starts_a_quiet_cluster(printed):
    def run(arguments, status):
        command = [sys.executable, "-m", "lpann", *arguments.split()]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert (result.returncode, result.stderr.count("\n")) == (status, status), result.stderr
        return result.stderr

    run("build data.npy -p 3 --shards 3 -o local", 0)
    assert printed("search", "local", "queries.npy") == printed("search", "whole", "queries.npy")
    assert printed("info", "local").count("rows 1000,") == 3
    assert "none.npy" in run("build none.npy --shards 1 -o local", 1)
