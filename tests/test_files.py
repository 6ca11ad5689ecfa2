"""Saving and loading. src/index/tests.rs damages files far more thoroughly."""

import os
import struct
import sys
import zlib
from pathlib import Path

import lpann
import numpy as np
import oracle
import pytest
from lpann._atomic import replacing

SAVED = Path(__file__).parent / "saved"
METHODS = ["exact", "graph", "auto", "mazur", "ladder", "indyk"]


def known_rows(count, dim):
    """The rows of the saved files, by a formula that src/index/tests.rs shares."""
    numbers = np.arange(count * dim, dtype=np.int64).reshape(count, dim)
    return numbers**3 % 1009 % 61 + 100_000 * (np.arange(count)[:, None] % 50 == 49)


def make(method):
    """How the files in tests/saved were made. Those are never made again, only added to."""
    if method == "mazur":
        rows = np.float32(known_rows(500, 32))
        return lpann.Index(rows, 5, method=method, radius=2.7, failure=0.1, cover="sparse")
    if method == "full":
        rows = np.float32(known_rows(12, 2))
        return lpann.Index(rows, 8, method="mazur", radius=4, failure=0.5, shortcuts=False)
    if method == "ladder":
        rows = np.float32(known_rows(70, 3))
        return lpann.Index(rows, 3, method="mazur", cover="balls", step="direct", failure=0.1)
    if method == "indyk":
        return lpann.Index(np.float32(known_rows(70, 3)), 3, method=method, radius=1, failure=0.1)
    rows = known_rows(70, 3).astype(np.float64 if method == "exact" else np.float32)
    weights = [1, 2, 0.5] if method == "exact" else None
    index = lpann.Index(rows[:60], 3, method=method, weights=weights)
    index.add(rows[60:][::-1], ids=range(69, 59, -1))
    index.remove([7])
    index.tune(rows[:2])
    return index


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_files_of_format_version_1_open_whole(method, mmap):
    index = lpann.Index.load(SAVED / f"v1-{method}.lpann", mmap=mmap)
    assert index.method == method.replace("ladder", "mazur")
    if method in ("ladder", "indyk"):
        rows = known_rows(70, 3)
        assert (index.get(range(70)) == rows).all()
        radius = 1 if method == "indyk" else index.stats()["rungs"][0]["radius"]
        assert (index.near(rows + 0.5, radius)[0] <= radius).mean() >= 0.9
        return
    if method == "mazur":
        rows = known_rows(500, 32)
        assert (index.get(range(500)) == rows).all()
        assert (index.search(rows + 0.5, 1)[0] < 2).mean() >= 0.9
        steps = index.explain(rows[0] + 0.5, within=True)
        assert [step.action for step in steps] == ["grid", "map", "map", "tables"]
        return
    ids = np.delete(np.arange(70), 7)
    rows = known_rows(70, 3)[ids].astype(index.dtype)
    assert (len(index), 7 in index, index.stats()["graph"]) == (69, False, method == "graph")
    assert (index.get(ids) == rows).all()
    scaled = rows * np.cbrt([1, 2, 0.5]) if method == "exact" else rows
    distances, found = index.search(rows, 5, **({} if method == "exact" else {"effort": 70}))
    oracle.assert_exact((distances, np.searchsorted(ids, found)), scaled, scaled, 3)
    assert index.add(rows[0]) == 70


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_loaded_index_is_the_one_saved(method, mmap, verify, tmp_path):
    index = make(method)
    index.save(tmp_path / "first")
    loaded = lpann.Index.load(str(tmp_path / "first"), mmap, verify)
    queries = index.get(range(20, 40)) + 0.25
    call = lpann.Index.near if method == "indyk" else lpann.Index.search
    np.testing.assert_array_equal(call(loaded, queries), call(index, queries))
    assert (repr(loaded), loaded.guarantee) == (repr(index), index.guarantee)
    loaded.save(tmp_path / "second")
    assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()


@pytest.mark.parametrize("mmap", [False, True])
def test_files_of_format_version_2_open_whole(mmap):
    """One has overlapping rows in k-d trees. The other has half-byte codes and the margins of a
    larger index, since none this small would be calibrated to use its graph."""
    series = known_rows(80, 1).ravel()
    for name, rows, tags in [
        ("windows", np.lib.stride_tricks.sliding_window_view(series, 6), {b"STRT", b"NARW"}),
        ("nibbles", known_rows(48, 66), {b"GRP4", b"BAND", b"hole"}),
    ]:
        path = SAVED / f"v2-{name}.lpann"
        assert tags <= dict(sections_of(path.read_bytes())).keys()
        index = lpann.Index.load(path, mmap=mmap)
        assert (index.ids == range(10, len(rows))).all()
        assert (index.get(index.ids) == rows[10:]).all()
        distances, ids = index.search(rows + 0.25, 3, effort=70)
        oracle.assert_exact((distances, ids - 10), np.float32(rows[10:]), rows + 0.25, 3)
    assert index.stats()["calibrations"][0]["effort"] is not None


@pytest.mark.parametrize("mmap", [False, True])
def test_a_file_of_format_version_3_opens_whole(mmap):
    """It has its own recorded walks, and the stopping rule of a larger index."""
    path, rows = SAVED / "v3-records.lpann", np.float32(known_rows(70, 6))
    assert {b"SMPL", b"REGN"} <= dict(sections_of(path.read_bytes())).keys()
    index = lpann.Index.load(path, mmap=mmap)
    assert index._native.to_bytes() == path.read_bytes()
    assert index.stats()["calibrations"][0]["effort"] is not None
    index.add(rows[7], ids=7)
    oracle.assert_exact(index.search(rows + 0.25, 3, effort=70), rows, rows + 0.25, 3)


@pytest.mark.parametrize("mmap", [False, True])
def test_the_proven_files_of_format_version_2_open_whole(mmap):
    rows = known_rows(70, 6)
    for name, tag in [("sketch", b"SKCH"), ("net", b"NETS")]:
        assert tag in dict(sections_of((SAVED / f"v2-{name}.lpann").read_bytes()))
        index = lpann.Index.load(SAVED / f"v2-{name}.lpann", mmap=mmap)
        assert (index.get(range(70)) == rows).all()
        assert (index.near(rows + 0.125)[0] < 0.25).mean() >= 0.9
    assert index.stats()["rungs"][0]["way"] == "grids"
    index = lpann.MatrixIndex.load(SAVED / "v2-matrices.lpann", mmap=mmap)
    np.testing.assert_allclose(index.search(rows.reshape(70, 2, 3) + 0.125, 1)[0], 0.125 * 6**0.5)


@pytest.mark.parametrize("mmap", [False, True])
def test_a_scheme_without_shortcuts_opens_without_them(mmap):
    path, rows = SAVED / "v3-full.lpann", known_rows(12, 2)
    assert b"FULL" in dict(sections_of(path.read_bytes()))
    index = lpann.Index.load(path, mmap=mmap)
    assert (index.get(range(12)) == rows).all()
    # A shortcut would stop at the grid, which finds the row itself.
    last = index.explain(rows[0])[-1]
    assert (last.action, last.level, last.distance) == ("tables", 2, 0)


def make_labelled():
    """How v2-labels.lpann was made."""
    rows, labels = np.float32(known_rows(40, 3)), [f"{n:03}" for n in range(35)] + ["幅"]
    index = lpann.Index(rows[:36], 3, labels=labels, columns=["x", "größe", "z"])
    index.add(rows[36:])
    index.remove([4])
    return index


@pytest.mark.parametrize("mmap", [False, True])
def test_labels_and_names_are_saved_as_the_format_says(mmap, tmp_path):
    make_labelled().save(tmp_path / "new")
    for path in (SAVED / "v2-labels.lpann", tmp_path / "new"):
        index, sections = lpann.Index.load(path, mmap=mmap), sections_of(path.read_bytes())
        assert index.labels([7, 35, 39]).tolist() == ["007", "幅", ""]
        assert (index.columns, 4 in index) == (["x", "größe", "z"], False)
        names = [data for tag, data in sections if tag == b"COLS"]
        assert names == [struct.pack("<3Q", 1, 8, 9), "xgrößez".encode()]


def sections_of(file):
    """An independent reader of the container, from docs/format.md."""
    magic, version, count, size = struct.unpack_from("<8sIIQ", file)
    assert (magic, version in (1, 2, 3), size) == (b"\x89LPANN\r\n", True, len(file))
    entries = struct.iter_unpack("<4sIQQ", file[32 : 32 + 24 * count])
    return [(tag, file[offset : offset + size]) for tag, _, offset, size in entries]


def file_of(sections, version=1):
    def padded(data, start=0):
        return data + bytes(-(start + len(data)) % 64)

    start, table, body = -(-(32 + 24 * len(sections)) // 64) * 64, b"", b""
    for tag, data in sections:
        table += struct.pack("<4sIQQ", tag, zlib.crc32(padded(data)), start + len(body), len(data))
        body += padded(data)
    table = padded(table, 32)
    fields = b"\x89LPANN\r\n", version, len(sections), start + len(body), zlib.crc32(table)
    header = struct.pack("<8sIIQI", *fields)
    return header + struct.pack("<I", zlib.crc32(header)) + table + body


def test_errors_tell_the_three_kinds_of_bad_file_apart(tmp_path):
    good = (SAVED / "v1-graph.lpann").read_bytes()
    sections, path = sections_of(good), tmp_path / "index"
    assert file_of(sections) == good
    for contents, error in [
        (b"", lpann.NotAnIndexError),
        (b"x,y\n1,2\n" * 100, lpann.NotAnIndexError),
        (good[:-1], lpann.DamagedIndexError),
        (good + b"\0", lpann.DamagedIndexError),
        (good[:8] + b"\2" + good[9:], lpann.DamagedIndexError),
        (file_of(sections[:-1]), lpann.DamagedIndexError),
        (file_of(sections, version=4), lpann.NewerVersionError),
        (file_of([*sections, (b"NEWS", b"needed")]), lpann.NewerVersionError),
    ]:
        path.write_bytes(contents)
        for mmap in [False, True]:
            with pytest.raises(error, match=path.name) as raised:
                lpann.Index.load(path, mmap=mmap)
            assert isinstance(raised.value, ValueError)
    path.write_bytes(file_of([(b"note", b"optional"), *sections]))
    assert len(lpann.Index.load(path)) == 69


def test_errors_of_the_system_name_the_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        lpann.Index.load(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="absent"):
        make("exact").save(tmp_path / "absent" / "index")
    with pytest.raises(OSError, match=tmp_path.name):
        make("exact").save(tmp_path)
    with pytest.raises(OSError, match=tmp_path.name):
        lpann.Index.load(tmp_path)


def test_saving_goes_through_a_link_and_keeps_the_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    make("exact").save(link)
    assert link.is_symlink()
    assert (len(lpann.Index.load(target)), target.stat().st_mode & 0o777) == (69, 0o600)


def save(path):
    lpann.Index(np.eye(2)).save(path)


def write(path):
    with replacing(Path(path)) as stream:
        stream.write(b"new")


@pytest.mark.parametrize("replace", [save, write])
def test_any_name_can_be_replaced_and_a_failure_leaves_nothing(tmp_path, replace):
    names = ["n" * 255, "幅" * 85]
    for name in 2 * names:
        replace(tmp_path / name)
    (tmp_path / "folder").mkdir()
    with pytest.raises(IsADirectoryError, match="folder"):
        replace(tmp_path / "folder")
    with pytest.raises(OSError, match="too long"):
        replace(tmp_path / ("n" * 256))
    with pytest.raises(NotADirectoryError, match="new"):
        save(f"{tmp_path}/new/")
    assert {path.name for path in tmp_path.rglob("*")} == {"folder", *names}


@pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX access lists")
@pytest.mark.parametrize("replace", [save, write])
def test_a_replaced_file_keeps_its_access_list_and_gains_none(tmp_path, replace):
    # The owner and one other user may write. The group may do nothing, though its bits will say so.
    entries = [(0x01, 6, -1), (0x02, 6, 4321), (0x04, 0, -1), (0x10, 6, -1), (0x20, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    listed, plain = tmp_path / "listed", tmp_path / "plain"
    listed.touch()
    plain.touch(0o640)
    try:
        os.setxattr(listed, "system.posix_acl_access", acl)
    except OSError:
        pytest.skip("the file system has no access lists")
    os.setxattr(tmp_path, "system.posix_acl_default", acl)
    for path in (listed, plain):
        mode = path.stat().st_mode
        replace(path)
        assert path.stat().st_mode == mode
    assert os.getxattr(listed, "system.posix_acl_access") == acl
    assert "system.posix_acl_access" not in os.listxattr(plain)
