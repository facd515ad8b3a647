import os
import subprocess
import sys

import pytest

LOOPS = """
import sys
from queuelens.models.compiled import compiled

@compiled
def double(x):
    return 2 * x

@compiled
def quadruple(x):
    return double(double(x))

print(quadruple(3), sum(quadruple._dispatcher.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path):
    (tmp_path / "loops.py").write_text(LOOPS)

    def run():
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run([sys.executable, tmp_path / "loops.py"], env=settings, capture_output=True)
        return done.stdout.split()

    assert run() == [b"12", b"0"]
    for suffix in ("nbi", "nbc"):
        for file in (tmp_path / "cache").rglob(f"*.{suffix}"):
            file.write_bytes(file.read_bytes()[:9])
        assert run() == [b"12", b"0"]
    assert run() == [b"12", b"1"]
