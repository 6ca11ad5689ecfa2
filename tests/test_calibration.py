"""When calibration happens: ahead, a little with each exact answer, and with each update."""

import pickle
import threading

import lpann
import numpy as np
import oracle
import pytest
from oracle import smooth
from test_files import sections_of
from walks import walked


@pytest.fixture(scope="module")
def built():
    data, queries = np.split(np.float32(smooth(np.random.default_rng(0), 20_300, 128)), [20_000])
    return pickle.dumps(lpann.Index(data, method="graph")), data, queries


@pytest.fixture
def sheet(built):
    return pickle.loads(built[0]), *built[1:]


def cases(index):
    """The rows of each sample's cases."""
    sections = sections_of(index._native.to_bytes())
    return [np.frombuffer(body, np.uint32)[::3] for tag, body in sections if tag == b"SORG"]


def test_a_build_serves_every_smaller_k_and_every_recall_with_no_more_walks(sheet):
    index, data, queries = sheet
    before = cases(index)
    for k, recall in [(9, 0.95), (8, 0.95), (5, 0.8), (4, 0.99), (1, 0.9)]:
        found = walked(index, queries, k, recall=recall)
        assert oracle.recall(found, data, queries, 4) >= recall - 0.01
    np.testing.assert_array_equal(cases(index), before)


@pytest.mark.parametrize(("k", "p"), [(11, 4), (10, 2)])
def test_a_new_kind_of_call_is_exact_until_it_has_paid_for_its_calibration(sheet, k, p):
    index, data, queries = sheet
    found = [index.search(query, k, p) for query in queries[:30]]
    oracle.assert_exact([*map(np.array, zip(*found, strict=True))], data, queries[:30], p)
    assert 15 <= len(cases(index)[1]) <= 30
    for _ in range(7):
        index = pickle.loads(pickle.dumps(index))
        np.testing.assert_array_equal(index.search(queries, k, p), index.search(queries, k, p, 1))
    assert index._native.answered_by_graph == 0
    for _ in range(4):
        index.search(queries, k, p)
    assert oracle.recall(walked(index, queries, k, p), data, queries, p) >= 0.94


def test_a_call_large_enough_to_pay_for_it_all_calibrates_first(sheet):
    index, data, _ = sheet
    walked(index, data[:4000], p=3)


def test_calibrate_does_it_all_ahead_and_the_same_on_any_threads(built):
    _, data, queries = built
    one, many = (pickle.loads(built[0]) for _ in range(2))
    one.calibrate(20, 2, threads=1)
    many.calibrate(20, 2, threads=3)
    assert one._native.to_bytes() == many._native.to_bytes()
    for k in [20, 12, 3]:
        assert oracle.recall(walked(one, queries, k, 2), data, queries, 2) >= 0.94
    assert len(cases(one)) == 2


def test_calibrate_refuses_bad_input_and_has_nothing_to_do_without_a_graph():
    index = lpann.Index(np.eye(3), method="exact")
    index.calibrate(10**12)
    assert index.stats()["calibrations"] == []
    for arguments, message in [((0,), "k must be"), ((10, -1), "p must be")]:
        with pytest.raises(ValueError, match=message):
            index.calibrate(*arguments)
    with pytest.raises(ValueError, match="calibrate"):
        lpann.Index([[0]], method="mazur", radius=1).calibrate()


def test_threads_that_search_at_once_share_one_calibration(sheet):
    index, data, queries = sheet

    def search():
        for _ in range(12):
            index.search(queries, p=2, threads=1)

    threads = [threading.Thread(target=search) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [len(rows) for rows in cases(index)] == [2048, 2048]
    assert oracle.recall(walked(index, queries, p=2), data, queries, 2) >= 0.94


def test_updates_renew_a_share_of_every_calibration_and_keep_the_rest(sheet):
    index, _, queries = sheet
    index.calibrate(p=2)
    before = cases(index)
    index.remove(range(1000))
    new = index.add(smooth(np.random.default_rng(1), 1000, 128))
    index = pickle.loads(pickle.dumps(index))
    for p, old, now in zip([4, 2], before, cases(index), strict=True):
        assert 0.25 < np.mean(old != now) < 0.45
        assert now.min() >= 1000
        assert 0.03 < np.isin(now, new).mean() < 0.08
        distances, ids = walked(index, queries, p=p)
        assert oracle.recall((distances, ids - 1000), index.get(index.ids), queries, p) >= 0.94
    index.remove(range(1000, 4000))
    for p in [4, 2]:
        walked(index, queries, p=p)


def test_rows_that_the_graph_cannot_resolve_leave_the_others_their_walks(sheet):
    index, data, queries = sheet
    index.add(data[0] + data[:5000] / 1000)
    data, tiny = index.get(index.ids), data[0] + queries[:100] / 1000
    assert oracle.recall(walked(index, queries), data, queries, 4) >= 0.94
    assert oracle.recall(index.search(tiny), data, tiny, 4) >= 0.94
