"""Numba's cache saves time, and its failures cost nothing else."""

import numba
from numba.core.caching import IndexDataCacheFile

from distdf._jit import compiled


def twice(number):
    return 2 * number


def test_a_damaged_index_is_mended_and_a_full_disk_is_no_error(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiled(twice)(1) == 2
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert compiled(twice)(2) == 4
    again = compiled(twice)
    assert again(3) == 6 and again.stats.cache_hits

    def full(*arguments):
        raise OSError(122, "Disk quota exceeded")

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert compiled(twice)(0.5) == 1
