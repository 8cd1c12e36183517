import _thread
import os
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import mlgcp
from mlgcp.support import tasks
from mlgcp.support.tasks import run_tasks, stop_if_cancelled

GRID = {"q": range(6), "lam": [0, 0.1, 1], "xi": [0, 1], "progress": False}


def test_results_come_in_task_order_and_nested_calls_stay_on_their_thread():
    def task(n):
        time.sleep(0.01 * (4 - n))
        return n, set(run_tasks(lambda _: threading.get_ident(), range(3))) == {threading.get_ident()}

    assert run_tasks(task, range(4), workers=4) == [(n, True) for n in range(4)]


def test_a_checkpoint_resumes_but_only_with_the_same_settings(tmp_path):
    calls = []

    def square(n):
        calls.append(n)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return n * n

    def run(settings, tasks=range(6)):
        before = len(calls)
        results = run_tasks(square, tasks, workers=1, checkpoint=tmp_path, settings=settings)
        assert results == [n * n for n in tasks]
        return calls[before:]

    with pytest.raises(KeyboardInterrupt):
        run("first")
    assert run("first") == [3, 4, 5]
    next(tmp_path.glob("*/2.pickle")).write_bytes(b"cut")
    assert run("first") == [2]
    assert run("second") == [0, 1, 2, 3, 4, 5]
    assert run("first", range(1, 7)) == [1, 2, 3, 4, 5, 6]


def test_a_cv_checkpoint_is_tied_to_its_data_and_settings(tmp_path):
    pcf = mlgcp.example_pcf()
    variants = [(pcf, {}), (pcf, {"seed": 1}), (pcf, {"tol": 1e-3}), (pcf**2, {}), (mlgcp.example_pcf(), {})]
    for data, options in variants:
        resumed = mlgcp.cross_validate(data, q=1, lam=0.1, checkpoint=tmp_path, **options)
        assert resumed.identical(mlgcp.cross_validate(data, q=1, lam=0.1, **options))
    assert len(list(tmp_path.iterdir())) == 4


def test_ctrl_c_reaches_the_running_tasks():
    running, stopped = threading.Barrier(2, action=_thread.interrupt_main), threading.Semaphore(0)

    def endless(n):
        assert n < 2, "a task was started after the interrupt"
        running.wait(60)
        try:
            for _ in range(6000):
                stop_if_cancelled()
                time.sleep(0.01)
        except InterruptedError:
            stopped.release()
            raise

    # A run started in the background inherits an ignored SIGINT.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_tasks(endless, range(10), workers=2)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert stopped.acquire(timeout=90) and stopped.acquire(timeout=90)


def test_a_cluster_gives_identical_results_even_when_a_worker_is_killed(tmp_path):
    pcf = mlgcp.example_pcf()
    local = mlgcp.cross_validate(pcf, **GRID)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as cluster:
        address = cluster.scheduler_address
        assert mlgcp.cross_validate(pcf, **GRID, scheduler=address).identical(local)
        with Client(address, set_as_default=False) as client:
            processes = set(client.run(os.getpid).values())
        assert len(processes) == 2 and os.getpid() not in processes

        def score(q):
            if q == 3 and not (tmp_path / "killed").exists():
                (tmp_path / "killed").write_text(str(os.getpid()))
                os._exit(1)
            return mlgcp.cross_validate(pcf, **GRID | {"q": q}).score

        for q, scores in enumerate(run_tasks(score, GRID["q"], scheduler=address)):
            assert scores.equals(local.score.sel(q=[q]))
        assert int((tmp_path / "killed").read_text("utf-8")) in processes


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_on_a_terminal_and_stays_out_of_a_log(terminal, monkeypatch, capsys):
    monkeypatch.delenv("MLGCP_PROGRESS", raising=False)
    monkeypatch.setattr(tasks, "tqdm", lambda **how: tqdm(**how | {"delay": 0}))
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    assert run_tasks(abs, [-1, -2], label="Counting") == [1, 2]
    assert ("Counting" in capsys.readouterr().err) == terminal


@pytest.fixture
def bars(monkeypatch):
    """Each bar that a count of pairs shows, without its delay, as (total, position at each step)."""
    shown = []

    class Bar(tqdm):
        def __init__(self, **how):
            super().__init__(**how | {"delay": 0, "mininterval": 0})
            self.positions = []
            if how["desc"] == "Counting pairs" and not self.disable:
                shown.append((self.total, self.positions))

        def update(self, n=1):
            super().update(n)
            self.positions.append(self.n)

    monkeypatch.setattr(tasks, "tqdm", Bar)
    monkeypatch.delenv("MLGCP_PROGRESS", raising=False)
    return shown


def scattered(sizes):
    x, y = np.random.default_rng(0).random((2, sum(sizes)))
    image = np.repeat(np.arange(len(sizes)), sizes)
    return mlgcp.PointPattern(x, y, np.resize(["a", "b"], x.size), (0, 1, 0, 1), image=image)


def test_a_count_of_pairs_has_one_bar_that_follows_the_work_in_all_images(bars, capsys):
    pattern = scattered([8000, 1, 800])
    pcf = mlgcp.cross_pcf(pattern, lags=[0.1, 0.2], progress=True)
    ((total, positions),) = bars
    assert positions[-1] == total and np.diff([0, *positions]).max() < total / 10
    assert "left" in capsys.readouterr().err
    assert pcf.identical(mlgcp.cross_pcf(pattern, lags=[0.1, 0.2], progress=False))


@pytest.mark.parametrize("count", [mlgcp.cross_pcf, mlgcp.analyse])
@pytest.mark.parametrize(
    ("terminal", "variable", "progress", "shown"),
    [
        (True, "", None, 1),
        (False, "", None, 0),
        (True, "0", None, 0),
        (True, "", False, 0),
        (False, "", True, 1),
    ],
)
def test_a_count_of_pairs_follows_the_rules_for_bars(
    bars, capsys, monkeypatch, count, terminal, variable, progress, shown
):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setenv("MLGCP_PROGRESS", variable)
    count(scattered([500]), progress=progress)
    assert len(bars) == shown


def test_results_do_not_depend_on_the_threads_of_blas():
    """BLAS divides only large sums among threads, hence the fine covariates."""
    random, centres = np.random.default_rng(0), np.linspace(0.0025, 0.9975, 200)
    layers = {name: (("y", "x"), random.normal(size=(200, 200))) for name in "abcdefghijklm"}
    soil = xr.Dataset(layers, {"y": centres, "x": centres})
    truth = mlgcp.Model([[0.7], [-0.5], [0.6]], [0.5] * 3, [0.08], [0.05] * 3)
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            trees = mlgcp.simulate(truth, (0, 1, 0, 1), 400)
            trend = mlgcp.fit_intensity(trees, soil)
            analysis = mlgcp.analyse(trees, soil, q=1)
            refined = mlgcp.refine(analysis, resolution=0.05)
            results.append(
                [
                    trend.refit(trees).on_grid(centres, centres),
                    mlgcp.trend_table(analysis)["standard_error"].to_numpy(),
                    refined.intervals["correlation"].values,
                ]
            )
    np.testing.assert_equal(*results)


def test_a_warning_points_at_the_caller_through_the_limit_on_blas():
    trees = mlgcp.PointPattern([0.2, 0.7], [0.3, 0.6], ["oak"] * 2, (0, 1, 0, 1))
    flat = xr.Dataset({"wet": (("y", "x"), np.ones((2, 2)))}, {"y": [0.25, 0.75], "x": [0.25, 0.75]})
    with pytest.warns(mlgcp.DataWarning, match="constant") as caught:
        mlgcp.fit_intensity(trees, flat)
    assert caught[0].filename == __file__
