"""Reading, the work and writing go on at once, and stop cleanly wherever one of them fails."""

import contextlib
import errno
import threading

import h5py
import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, progress
from gpu_echo.io.native import _Hdf5Field
from gpu_echo.messages import Caller, called_by, caller
from gpu_echo.plans.overlap import ahead, behind
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.runner import Run
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, impulses

SCENE, ROWS = impulses(60).measured, 10
GIVE_UP_S = 60  # only a failing test waits so long


@pytest.fixture
def clean_with(tmp_path, monkeypatch):
    """Cleans a file of six blocks, and calls `hook(task, block)` inside each read, computation and write."""
    gpu_echo.write(SCENE, tmp_path / "in.h5")
    (tmp_path / "out.h5").write_text("old")
    monkeypatch.setattr(Plan, "block_samples", ROWS * SCENE.field.shape[1])
    read, compute, write = _Hdf5Field.__getitem__, Run._computed, h5py.Dataset.__setitem__

    def clean(hook):
        def call(task, block):
            if block and block[0].stop == (block[0].start or 0) + ROWS:
                hook(task, block[0].start // ROWS)

        monkeypatch.setattr(_Hdf5Field, "__getitem__", lambda own, at: call("read", at) or read(own, at))
        monkeypatch.setattr(Run, "_computed", lambda *given: call("compute", given[-1]) or compute(*given))
        monkeypatch.setattr(h5py.Dataset, "__setitem__", lambda *given: call("write", given[1]) or write(*given))
        options = {"gate_s": IMPULSES_GATE_S, "output": tmp_path / "out.h5", "keep": False, "as_measured": True}
        gpu_echo.clean(tmp_path / "in.h5", "gate", **options)

    return clean


def test_three_blocks_are_under_way_at_once_and_no_more(clean_with, tmp_path):
    meeting, begun = threading.Barrier(3, timeout=GIVE_UP_S), []

    def hook(task, block):
        begun.append((task, block))
        if (task, block) in (("read", 3), ("compute", 2), ("write", 1)):
            meeting.wait()

    clean_with(hook)
    for block in range(2):
        assert begun.index(("write", block)) < begun.index(("compute", block + 2))
        assert begun.index(("compute", block)) < begun.index(("read", block + 2))
    expected = gpu_echo.time_gate(SCENE.field, SCENE.frequency_hz, IMPULSES_GATE_S)
    np.testing.assert_allclose(gpu_echo.read(tmp_path / "out.h5").field, expected, atol=1e-5)


@pytest.mark.parametrize("block", [2, 5])
@pytest.mark.parametrize(
    ("task", "error", "raised", "message"),
    [
        ("read", EchoError("cut short"), EchoError, "in.h5: cut short"),
        ("compute", KeyboardInterrupt(), KeyboardInterrupt, None),
        ("write", OSError(errno.ENOSPC, "full"), EchoError, "out.h5: cannot write"),
    ],
)
def test_a_failure_leaves_the_old_file_no_thread_and_no_progress_bar(
    clean_with, tmp_path, block, task, error, raised, message
):
    shown = []

    @contextlib.contextmanager
    def display(title, total):
        shown.append(title)
        try:
            yield lambda steps: None
        finally:
            shown.remove(title)

    def hook(*now):
        if now == (task, block):
            assert task != "compute" or shown == ["Applying the plan"]
            raise error

    with progress.shown_on(display), pytest.raises(raised, match=message) as held:
        clean_with(hook)
    assert held.traceback and not shown and not [each for each in threading.enumerate() if "gpu-echo" in each.name]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.h5", "out.h5"]
    assert (tmp_path / "out.h5").read_text() == "old"


def test_the_other_threads_spell_options_as_the_caller_does():
    written = []
    with called_by(who := Caller()), ahead(caller() for _ in range(3)) as read:
        behind(lambda seen: written.append((seen, caller())), read)
    assert written == [(who, who)] * 3
