"""The kernel cache, on a toy engine: dtsurv's own compiler and cache, and two tiny kernels."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numba
import platformdirs
import pytest
from numba.core import caching

import dtsurv
from dtsurv._engine import common
from dtsurv._engine.jit import cache, cache_folder

INNER = """
from .common import inner_kernel

@inner_kernel
def factor():
    return {}
"""
OUTER = """
from .common import kernel
from .inner import factor

@kernel
def scale(value):
    return value * factor()
"""
COMPILED, LOADED = "compiled", "loaded"


class Engine:
    def __init__(self, package, root):
        self.package, self.root = package, root
        (package / "jit").mkdir(parents=True)
        for module in (cache, cache_folder):
            shutil.copy(module.__file__, package / "jit")
        shutil.copy(common.__file__, package)
        (package / "__init__.py").touch()
        (package / "outer.py").write_text(OUTER)
        self.install(factor=2)

    def install(self, factor):
        (self.package / "inner.py").write_text(INNER.format(factor))

    def forget(self):
        for name in [name for name in sys.modules if name.startswith("toy_engine")]:
            del sys.modules[name]

    def start(self):
        """The outer kernel, as a new process would import it."""
        self.forget()
        return importlib.import_module("toy_engine.outer").scale

    def run(self, value=10):
        scale = self.start()
        return scale(value), LOADED if scale.stats.cache_hits else COMPILED

    def process(self, argument="10", **environment):
        code = f"from toy_engine.outer import scale; print(scale({argument}))"
        return subprocess.Popen(
            [sys.executable, "-B", "-c", code],
            cwd=self.package.parent,
            env=os.environ | {"NUMBA_CACHE_DIR": str(self.root.parent)} | environment,
            stdout=subprocess.PIPE,
            text=True,
        )


@pytest.fixture
def engine(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # it misses an edit within a second
    numba.config.reload_config()  # or a change in the environment would undo the next line
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    engine = Engine(tmp_path / "toy_engine", tmp_path / "numba/dtsurv-kernels")
    yield engine
    engine.forget()


def test_every_kernel_of_the_package_has_this_cache():
    modules = [module for name, module in sys.modules.items() if name.startswith("dtsurv.")]
    values = [value for module in modules for value in vars(module).values()]
    kernels = [value for value in values if numba.extending.is_jitted(value)]
    assert {type(kernel._cache) for kernel in kernels} == {cache.KernelCache}


def test_the_solver_is_loaded_and_not_compiled_again(aids, tmp_path, monkeypatch):
    from dtsurv._engine.npmle.components import label_components

    dtsurv.check_existence(aids.x, u=aids.u, v=aids.v)
    types = label_components.signatures[0]
    monkeypatch.setitem(vars(cache._SOURCE), "_folder", tmp_path)
    first, second = (common.kernel(label_components.py_func) for _ in range(2))
    first.compile(types)
    second.compile(types)
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_kernels_are_kept_outside_the_package_and_only_once_called(engine):
    before = sorted(engine.package.rglob("*"))
    engine.start()
    assert not engine.root.parent.exists()
    assert [engine.run(), engine.run()] == [(20, COMPILED), (20, LOADED)]
    assert [engine.run(0.25), engine.run(0.25)] == [(0.5, COMPILED), (0.5, LOADED)]
    assert list(engine.root.glob("*/outer.scale-*.nbc"))
    assert sorted(engine.package.rglob("*")) == before


def test_the_default_place_is_the_users_cache(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, **_: tmp_path / name)
    assert [engine.run(), engine.run()] == [(20, COMPILED), (20, LOADED)]
    assert list(tmp_path.glob("dtsurv/kernels/*/*.nbc"))


def test_a_change_in_a_kernel_reaches_its_callers_and_evicts_nothing(engine):
    for state in (COMPILED, LOADED):
        for factor in (2, 3):
            engine.install(factor)
            assert engine.run() == (10 * factor, state)


def test_an_upgrade_under_a_running_process_spoils_nothing(engine):
    running = engine.start()
    engine.install(factor=3)
    assert running(10) == 20
    assert engine.run() == (30, COMPILED)


def test_a_reloaded_kernel_is_neither_stale_nor_kept(engine):
    engine.run()
    engine.install(factor=3)
    importlib.reload(sys.modules["toy_engine.inner"])
    assert importlib.reload(sys.modules["toy_engine.outer"]).scale(10) == 30
    engine.install(factor=2)
    assert engine.run() == (20, LOADED)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [(numba.config, "BOUNDSCHECK", 1), (cache.np, "__version__", "99.0.0")],
    ids=["setting", "library"],
)
def test_other_tools_compile_again(engine, monkeypatch, owner, name, value):
    engine.run()
    monkeypatch.setattr(owner, name, value)
    assert engine.run() == (20, COMPILED)


def flip_a_bit_of_machine_code(content):
    position = content.find(b"\x7fELF") + 80 if b"\x7fELF" in content else len(content) // 2
    return content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[::-1],
        flip_a_bit_of_machine_code,
    ],
    ids=["empty", "truncated", "garbled", "one bit"],
)
def test_a_damaged_entry_heals(engine, suffix, damage):
    engine.run()
    for path in engine.root.glob(f"*/*.{suffix}"):
        path.write_bytes(damage(path.read_bytes()))
    assert [engine.run(), engine.run()] == [(20, COMPILED), (20, LOADED)]


def test_code_for_other_types_is_never_loaded(engine):
    engine.run(10)
    engine.run(0.25)
    first, second = engine.root.glob("*/outer.scale-*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert engine.run(0.25) == (0.5, COMPILED)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS], ids=["full", "read-only"])
def test_a_disk_that_takes_nothing_is_still_read(engine, monkeypatch, code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    engine.run()
    before = sorted(engine.root.rglob("*"))
    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert [engine.run(), engine.run(0.25)] == [(20, LOADED), (0.5, COMPILED)]
    assert sorted(engine.root.rglob("*")) == before


def test_a_folder_that_cannot_be_made(engine):
    engine.root.parent.write_text("a file in its place")
    assert engine.run() == (20, COMPILED)


def test_a_user_with_no_home(engine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: Path("~/.cache"))
    assert engine.run() == (20, COMPILED)
    assert list(tmp_path.iterdir()) == [engine.package]


def test_a_folder_that_is_pruned_during_a_run(engine):
    scale = engine.start()
    scale(10)
    shutil.rmtree(engine.root)
    assert scale(0.25) == 0.5
    assert engine.run(0.25) == (0.5, LOADED)


def test_source_that_cannot_be_read(engine):
    (engine.package / "unreadable.py").mkdir()
    assert [engine.run(), engine.run()] == [(20, COMPILED)] * 2
    namespace = {}
    exec("def double(a): return 2 * a", namespace)
    assert common.kernel(namespace["double"])(2) == 4


def test_processes_share_a_cache_and_one_runs_without_the_compiler(engine):
    processes = [
        engine.process("10"),
        engine.process("0.25"),
        engine.process("'ab'", NUMBA_DISABLE_JIT="1"),
    ]
    assert [process.communicate()[0] for process in processes] == ["20\n", "0.5\n", "abab\n"]
    assert [engine.run(10), engine.run(0.25)] == [(20, LOADED), (0.5, LOADED)]


def test_other_users_of_numba_see_no_change(engine):
    def settings():
        return dict(vars(numba.config)), dict(os.environ), list(caching.CacheImpl._locator_classes)

    before = settings()
    engine.run()
    assert settings() == before
    theirs = numba.njit(cache=True)(flip_a_bit_of_machine_code)
    assert type(theirs._cache) is caching.FunctionCache
    assert engine.root not in Path(theirs.stats.cache_path).parents


def used_days_ago(folder, days, *others):
    folder.mkdir(parents=True)
    for name in (f"scan.score-{0:032x}.nbi", f"scan.score-{0:032x}.1.nbc", *others):
        (folder / name).touch()
    os.utime(folder, (time.time() - days * 86_400,) * 2)
    return folder


def test_the_most_recently_used_versions_are_kept(engine):
    older = [used_days_ago(engine.root / f"engine-{days:032x}", days) for days in range(1, 13)]
    engine.run()
    assert [folder.exists() for folder in older] == [True] * 7 + [False] * 5


def test_use_keeps_a_version_from_expiring(engine):
    engine.run()
    (in_use,) = engine.root.iterdir()
    os.utime(in_use, (0, 0))
    unused = used_days_ago(engine.root / f"engine-{1:032x}", 31)
    assert engine.run() == (20, LOADED)
    engine.install(factor=3)
    engine.run()
    assert (in_use.exists(), unused.exists()) == (True, False)


def test_pruning_spares_what_is_not_ours(engine, tmp_path):
    foreign = [
        used_days_ago(engine.root / "engine-notes", 99),
        used_days_ago(engine.root.parent / f"engine-{1:032x}", 99),
        used_days_ago(tmp_path / "linked", 99),
    ]
    (engine.root / f"engine-{2:032x}").symlink_to(tmp_path / "linked")
    mixed = used_days_ago(engine.root / f"engine-{3:032x}", 99, "notes.txt")
    engine.run()
    assert [len(list(folder.iterdir())) for folder in foreign] == [2, 2, 2]
    assert [path.name for path in mixed.iterdir()] == ["notes.txt"]
