"""Trouble with the cache costs a recompile, and nothing else."""

import os
import subprocess
import sys

import pytest

from mec_ref.jit import cache

CALLEE = "from mec_ref.jit import compiled\nfrom constants import STEP\n"
CALLEE += "@compiled\ndef step(x): return x + STEP\n"
CALLER = "from mec_ref.jit import compiled\nfrom callee import step\n"
CALLER += "@compiled\ndef twice(x): return step(step(x))\nprint(twice(1))"


@pytest.fixture
def run(write, tmp_path):
    write("constants.py", "STEP = 1")
    write("callee.py", CALLEE)

    def run_caller(**variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", write("caller.py", CALLER)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr.count("compiling")

    return run_caller


def test_a_constant_in_any_file_is_noticed_and_compiling_is_announced_once(run, write):
    assert [run(), run()] == [(3, 1), (3, 0)]
    write("constants.py", "STEP = 5")
    assert run() == (11, 1)


def test_damaged_and_unwritable_entries(run, tmp_path):
    run()
    first, second = entries = list(tmp_path.glob("cache/*/*"))
    assert max(len(str(path.relative_to(tmp_path / "cache"))) for path in entries) < 40
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes()[:-50] + bytes(50))
    assert [run(), run()] == [(3, 1), (3, 0)]
    for path in entries:
        path.unlink()
        path.mkdir()
    assert run() == (3, 1)
    assert sorted(tmp_path.glob("cache/*/*")) == sorted(entries)


def test_disabling_numba_leaves_our_kernels_compiled(run):
    assert run(NUMBA_DISABLE_JIT="1") == (3, 1)


def test_the_cache_falls_back_to_a_private_folder_and_then_to_none(tmp_path, monkeypatch):
    (blocked := tmp_path / "a-file").touch()
    monkeypatch.setattr(cache, "_PACKAGE", blocked)
    monkeypatch.setattr(cache.numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    private = cache._cache_folder.__wrapped__().parent
    assert private == tmp_path / f"mec_ref-{os.getuid()}"
    private.chmod(0o777)
    assert cache._cache_folder.__wrapped__() is None
