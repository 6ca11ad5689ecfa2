"""Adding and removing rows, alone and beside searches."""

import threading

import lpann
import numpy as np
import oracle
import pytest
from oracle import INF, smooth

METHODS = ["exact", "graph", "auto"]


class Model:
    """What an index should hold, in a dictionary."""

    def __init__(self, dim):
        self.rows, self.next_id, self.dim = {}, 0, dim

    def add(self, rows, ids):
        ids = list(range(self.next_id, self.next_id + len(rows))) if ids is None else ids
        self.rows.update(zip(ids, rows, strict=True))
        self.next_id = max([self.next_id - 1, *ids]) + 1
        return ids

    def ranking(self, query, p, allow):
        ids = sorted(self.rows.keys() if allow is None else self.rows.keys() & allow)
        rows = np.reshape([self.rows[id] for id in ids], (len(ids), self.dim))
        return sorted(zip(np.linalg.norm(rows - query, p, axis=1).tolist(), ids, strict=True))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("seed", "dim"), [(0, 3), (1, 6), (2, 20)])
def test_any_sequence_of_calls_agrees_with_a_plain_model(method, seed, dim, tmp_path):
    rng, model = np.random.default_rng(seed), Model(dim)
    index = lpann.Index(np.empty((0, dim)), 2, method=method)

    def some_ids(share):
        return [id for id in model.rows if rng.random() < share]

    def add():
        # Whole numbers make ties and duplicates, and distances that both sides get exactly.
        rows = rng.integers(0, 5, (rng.choice([0, 1, 7, 60, 500]), dim)) + rng.choice([0, 0, 1000])
        free = np.setdiff1d(np.arange(model.next_id + 600), list(model.rows))
        ids = rng.choice(free, len(rows), replace=False).tolist() if rng.random() < 0.2 else None
        assert index.add(rows, ids).tolist() == model.add(rows, ids)

    def remove():
        ids = some_ids(rng.choice([0.01, 0.05, 0.3, 0.8, 1], p=[0.4, 0.3, 0.2, 0.07, 0.03]))
        index.remove(ids)
        assert not any(id in index for id in ids)
        for id in ids:
            del model.rows[id]

    def refuse():
        with pytest.raises(ValueError, match="rows row 2, column 0 is NaN"):
            index.add(np.array([[0.0], [1], [np.nan]]).repeat(dim, 1))
        with pytest.raises(ValueError, match="in the index"):
            index.remove([*some_ids(0.5), model.next_id])
        for taken in some_ids(0.5)[:1]:
            with pytest.raises(ValueError, match="new to the index"):
                index.add(np.zeros((2, dim)), [model.next_id, taken])

    def reload():
        nonlocal index
        index.save(tmp_path / "index")
        index = lpann.Index.load(tmp_path / "index", mmap=rng.random() < 0.5)

    for _ in range(80):
        rng.choice([add, remove, refuse, reload], p=[0.5, 0.25, 0.1, 0.15])()
        assert len(index) == len(model.rows)
        ids = some_ids(0.1)
        assert index.get(ids).tolist() == [model.rows[id].tolist() for id in ids]
        query, p = rng.integers(0, 5, dim) + rng.choice([0, 1000]), rng.choice([1, 2, INF])
        allow = {*some_ids(rng.choice([0.02, 0.6])), 10**12} if rng.random() < 0.3 else None
        ranking = model.ranking(query, p, allow)
        exact = index.search(query, 8, p, recall=1, allow=allow)
        assert list(zip(*exact, strict=True)) == (ranking + [(INF, -1)] * 8)[:8]
        inside = [pair for pair in ranking if pair[0] <= dim]
        assert list(zip(*index.within(query, dim, p, allow), strict=True)) == inside
        assert index.count_within(query, dim, p, allow) == len(inside)
        options = {} if method == "exact" else {"effort": 16}
        found = list(zip(*index.search(query, 8, p, allow=allow, **options), strict=True))
        assert len(set(found) & set(ranking)) == min(8, len(ranking))


def recall(index, ids, queries, **options):
    distances, found = index.search(queries, **options)
    assert np.isin(found, ids).all()
    return oracle.recall((distances, np.searchsorted(ids, found)), index.get(ids), queries, 4)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("share", [0.1, 0.5, 0.99])
def test_removing_a_share_keeps_the_recall_and_frees_its_memory(rng, method, share):
    data, queries = smooth(rng, 8000), smooth(rng, 200)
    index = lpann.Index(data, method=method)
    before = index.stats()["bytes"]
    # The rows that the queries would find first, and so enter by, are the first to go.
    order = rng.permutation(8000)
    order = order[np.argsort(~np.isin(order, index.search(queries, 2)[1]), kind="stable")]
    gone, left = np.split(order, [int(share * 8000)])
    index.remove(gone)
    assert recall(index, np.sort(left), queries) >= 0.94
    assert index.stats()["bytes"] <= before * (1.15 * (1 - share) + 0.01)
    index.remove(left)
    assert (index.search(queries)[1] == -1).all()
    assert index.add(data[0]) == 8000


def test_a_graph_stays_as_good_as_a_fresh_one_while_its_rows_are_replaced(rng):
    index, queries = lpann.Index(smooth(rng, 6000), method="graph"), smooth(rng, 300)
    ids = np.arange(6000)
    for _ in range(60):
        gone = rng.choice(len(ids), 300, replace=False)
        index.remove(ids[gone])
        ids = np.concatenate([np.delete(ids, gone), index.add(smooth(rng, 300))])
    fresh = lpann.Index(index.get(ids), method="graph", ids=ids)
    assert recall(index, ids, queries, effort=16) >= recall(fresh, ids, queries, effort=16) - 0.02
    assert index.stats()["bytes"] <= 1.3 * fresh.stats()["bytes"]


def test_an_auto_index_takes_up_a_graph_as_it_grows(rng):
    data = np.float32(np.tile(smooth(rng, 28_000), 2))
    index, graphs = lpann.Index(data[:0]), []
    for batch in np.split(data, range(900, len(data), 3000)):
        index.add(batch)
        graphs.append(index.stats()["graph"])
        if graphs[-1]:
            break
    assert (graphs[0], graphs[-1]) == (False, True)


def test_a_graph_follows_rows_that_move_away(rng):
    def rows(count, scale):
        return np.float32(scale * (smooth(rng, count) + 1e3))

    index = lpann.Index(np.float32(smooth(rng, 7000)), method="graph")
    for scale, count in [(2, 100), (50, 1500), (1e-3, 1500)]:
        index.add(rows(count, scale))
        assert recall(index, np.arange(len(index)), rows(200, scale)) >= 0.94


def test_the_proven_scheme_is_static():
    index = lpann.Index([[0]], method="mazur", radius=1)
    for call in [lambda: index.add([1]), lambda: index.remove(0)]:
        with pytest.raises(ValueError, match='use method "auto", "exact" or "graph"'):
            call()


def test_ids_run_out_with_a_message():
    with pytest.raises(ValueError, match="ids must be given"):
        lpann.Index([[0]], ids=[2**63 - 1]).add([1])


@pytest.mark.parametrize("method", ["exact", "graph"])
def test_searches_beside_updates_see_all_of_each_update_or_none(rng, method):
    data = smooth(rng, 3000)
    index, seen, done = lpann.Index(data, method=method), set(), threading.Event()

    def search():
        while not done.is_set():
            seen.update(index.count_within(data[:3], INF).tolist(), [len(index)])
            distances, ids = index.search(data[:20], 1)
            seen.add(3000 if (distances == 0).all() and (ids < 3000).all() else "a lost row")

    threads = [threading.Thread(target=search, daemon=True) for _ in range(4)]
    for thread in threads:
        thread.start()
    for _ in range(8):
        index.remove(index.add(smooth(rng, 150)))
    done.set()
    for thread in threads:
        thread.join(60)
    assert not any(thread.is_alive() for thread in threads)
    assert 3000 in seen
    assert seen <= {3000, 3150}
