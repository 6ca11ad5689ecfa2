"""Recall for each kind of query, and the warning when it cannot be had."""

import pickle
import warnings

import lpann
import numpy as np
import oracle
import pytest
from lpann._cli import main
from oracle import smooth
from test_files import file_of, sections_of
from walks import walked

DIM, QUERIES = 128, 600


def flat(rng, rows, rank, dim=DIM, seed=0):
    """Rows in a subspace, with about unit variance in each column."""
    basis = np.random.default_rng([seed, rank]).standard_normal((rank, dim))
    return rng.standard_normal((rows, rank)) @ basis / np.sqrt(rank)


MINORITIES = {
    "noise apart": lambda rng, rows: 5 + rng.standard_normal((rows, DIM)) / 4,
    "a higher rank apart": lambda rng, rows: 5 + flat(rng, rows, 30) / 2,
    "a higher rank around the same centre": lambda rng, rows: flat(rng, rows, 24),
}


@pytest.mark.parametrize(
    ("kind", "arrival", "k"),
    [
        ("noise apart", "last", 1),
        ("noise apart", "added", 10),
        ("a higher rank apart", "shuffled", 10),
        ("a higher rank around the same centre", "shuffled", 10),
        ("a higher rank around the same centre", "added", 10),
    ],
)
def test_a_hard_minority_gets_the_recall_however_it_arrived(kind, arrival, k):
    rng = np.random.default_rng(0)
    easy, hard = np.float32(flat(rng, 20_000, 8)), np.float32(MINORITIES[kind](rng, 2000))
    queries, data = hard[:QUERIES], np.vstack([easy, hard[QUERIES:]])
    if arrival == "shuffled":
        rng.shuffle(data)
    index = lpann.Index(easy if arrival == "added" else data, method="graph")
    for batch in np.split(data[len(index) :], 4):
        index.add(batch)
    assert oracle.recall(walked(index, queries, k, share=0.1), data, queries, 4) >= 0.94


@pytest.mark.parametrize("seed", range(3))
def test_a_twentieth_that_shares_its_region_and_its_distances_gets_the_recall(seed):
    rng = np.random.default_rng(seed)
    queries, hard = np.split(np.float32(0.3 * flat(rng, 2900, 30)), [1500])
    data = rng.permutation(np.vstack([np.float32(flat(rng, 26_600, 8)), hard]))
    found = walked(lpann.Index(data, method="graph"), queries)
    assert oracle.recall(found, data, queries, 4) >= 0.94


@pytest.mark.parametrize(
    ("spread", "calls"), [(0.5, [6000]), (0.5, [1500]), (0.5, [500] * 12), (1, [2000] * 3)]
)
def test_queries_in_a_hole_get_the_recall(spread, calls):
    """At a spread of 1, each query has a small hole of its own."""
    rng = np.random.default_rng(0)
    data = np.float32(flat(rng, 14_000, 12, 64) + 0.05 * rng.standard_normal((14_000, 64)))
    queries = np.float32(data[0] * (spread < 1) + spread * flat(rng, QUERIES, 12, 64))
    order = lpann.pairwise_distances(queries, data, 4).min(axis=0).argsort()
    index, left = lpann.Index(data, method="graph"), np.sort(order[sum(calls) :])
    for ids in np.split(order[: sum(calls)], len(calls)):
        index.remove(ids)
    distances, ids = pickle.loads(pickle.dumps(index)).search(queries)
    np.testing.assert_array_equal(walked(index, queries, share=0.1), (distances, ids))
    assert oracle.recall((distances, np.searchsorted(left, ids)), data[left], queries, 4) >= 0.94


@pytest.fixture(scope="module")
def sheet():
    """An index, its rows, queries like them, and queries that lie off their sheet."""
    rng = np.random.default_rng(0)
    data, queries = np.split(np.float32(smooth(rng, 20_000 + QUERIES, DIM)), [20_000])
    odd = np.float32(rng.uniform(-0.5, 0.5, (QUERIES, DIM)))
    return lpann.Index(data, method="graph"), data, queries, odd


def test_ordinary_queries_get_little_more_than_they_asked_for_and_no_warning(sheet):
    index, data, queries, _ = sheet
    assert 0.94 <= oracle.recall(walked(index, queries), data, queries, 4) <= 0.985
    for batch in [*np.split(queries, 6), data[:QUERIES]]:
        index.search(batch)


def test_odd_queries_get_one_warning_that_is_true_and_whose_remedy_works(sheet):
    index, data, _, odd = sheet
    with pytest.warns(lpann.RecallWarning, match=r"recall was 0\.\d+ .* call tune") as caught:
        found = index.search(odd)
    (warning,) = (each.message for each in caught)
    assert caught[0].filename == __file__
    assert warning.asked == 0.95
    error = 0.2 / np.sqrt(warning.checked)
    assert abs(warning.measured - oracle.recall(found, data, odd, 4)) <= 3 * error
    assert vars(pickle.loads(pickle.dumps(warning))) == vars(warning)
    # Smaller calls are not checked, and the check changes no answer.
    parts = [index.search(batch)[1] for batch in np.split(odd, 8)]
    np.testing.assert_array_equal(np.vstack(parts), found[1])

    tuned = pickle.loads(pickle.dumps(index))
    tuned.tune(odd[:300])
    assert tuned.stats()["calibrations"] == []
    tuned.calibrate()
    assert oracle.recall(tuned.search(odd[300:]), data, odd[300:], 4) >= 0.94


def test_the_command_line_prints_the_warning_and_still_answers(sheet, tmp_path, capfd):
    index, _, _, odd = sheet
    index.save(tmp_path / "index")
    np.save(tmp_path / "odd.npy", odd)
    with warnings.catch_warnings():
        assert main(["search", str(tmp_path / "index"), str(tmp_path / "odd.npy")]) == 0
    out, error = capfd.readouterr()
    assert error.startswith("lpann: warning: recall was 0.")
    assert (error.count("\n"), out.count("\n")) == (1, 10 * QUERIES + 1)


def test_embeddings_get_half_a_byte_a_column_and_the_same_recall():
    rng = np.random.default_rng(0)
    topics = rng.standard_normal((300, DIM))
    rows = sum(topics[rng.integers(300, size=12_300)] for _ in range(2))
    queries, data = np.split(np.float32(rows + rng.standard_normal(rows.shape)), [300])
    index = lpann.Index(data, method="graph")
    without = lpann.Index(data, method="exact").stats()["bytes"]
    assert index.stats()["bytes"] - without < len(data) * (128 + DIM * 0.6)
    index = pickle.loads(pickle.dumps(index))
    for p in [1, 4]:
        index.calibrate(p=p)
        assert oracle.recall(walked(index, queries, p=p), data, queries, p) >= 0.94
    assert (index.search(data[:300], 1)[0] == 0).all()


def test_a_saved_calibration_is_used_with_or_without_its_margins(sheet, tmp_path):
    index, data, queries, _ = sheet
    index.save(tmp_path / "index")
    sections = sections_of((tmp_path / "index").read_bytes())
    # lpann 0.1 wrote the same, but for the bands.
    older = [section for section in sections if section[0] != b"BAND"]
    assert len(older) < len(sections)
    for kept in [sections, older]:
        (tmp_path / "index").write_bytes(file_of(kept, version=2))
        loaded = lpann.Index.load(tmp_path / "index")
        found = walked(loaded, queries)
        assert 0.94 <= oracle.recall(found, data, queries, 4) < 1
        assert np.array_equal(found, index.search(queries)) == (kept is sections)
        assert loaded.stats()["calibrations"] == index.stats()["calibrations"]
        loaded.save(tmp_path / "index")
        assert sections_of((tmp_path / "index").read_bytes()) == kept
