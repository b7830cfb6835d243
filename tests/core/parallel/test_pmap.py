"""`pmap` in the caller, on local workers, and on a cluster that the tests start on loopback."""

import gc
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import cloudpickle
import numpy as np
import psutil
import pytest

from ppa_nb.core.errors import InputError, PpaWarning, SolveError, warn
from ppa_nb.core.parallel import cluster
from ppa_nb.core.parallel import pmap as parallel
from ppa_nb.core.parallel.job import AHEAD, Job
from ppa_nb.core.parallel.pmap import pmap

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # no worker can import this file
pytestmark = pytest.mark.filterwarnings("error::ppa_nb.core.errors.PpaWarning")


@pytest.fixture(scope="module", autouse=True)
def machine():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "_machine", fresh := parallel._Machine())
        yield fresh
    if fresh.workers:
        fresh.workers.close()


@pytest.fixture
def two_workers(monkeypatch):
    monkeypatch.setenv("PPA_NB_WORKERS", "2")


def spectrum(matrix, seed):
    return np.linalg.eigvalsh(matrix.T @ (matrix * np.random.default_rng(seed).random((len(matrix), 1)))).tobytes()


def process_id(pause, _):
    time.sleep(pause)
    return os.getpid()


def troubled(_, number):
    warn("again")
    if number == 3:
        raise SolveError("item 3 failed")
    return number


def test_results_are_the_same_for_any_number_of_workers(monkeypatch, capfd):
    matrix, found = np.random.default_rng(0).random((30_000, 50)), []  # above the size at which Dask complains
    for count in "12":
        monkeypatch.setenv("PPA_NB_WORKERS", count)
        with warnings.catch_warnings(action="error", category=UserWarning):
            found.append(list(pmap(spectrum, range(7), shared=matrix)))
    assert found[0] == found[1] and len(set(found[0])) == 7
    assert capfd.readouterr() == ("", "")


def test_both_workers_work_and_open_no_port(two_workers):
    ids = set()
    eventually(lambda: ids.update(pmap(process_id, range(4), shared=0.05)) or len(ids) == 2)
    assert os.getpid() not in ids and not any(psutil.Process(pid).net_connections() for pid in ids)


def test_no_thread_of_a_worker_waits_on_standard_input(two_workers, tmp_path):
    """On Windows, loading scipy deadlocks behind such a read. A worker that read it would swallow this line."""
    (script := tmp_path / "script.py").write_text(
        "import importlib\n"
        "from ppa_nb.core.parallel.pmap import pmap\n"
        "def reading(_, name):\n"
        "    import sys, traceback\n"
        "    importlib.import_module(name)\n"
        "    stacks = [traceback.format_stack(frame, 1)[0] for frame in sys._current_frames().values()]\n"
        "    return sum('.read(' in line or 'stdin' in line for line in stacks if 'format_stack' not in line)\n"
        "print(*pmap(reading, ['scipy.linalg'] * 2), input())\n"
    )
    done = subprocess.run([sys.executable, script], input="mine\n", capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("0 0 mine\n", "")


def test_a_slow_item_holds_back_only_a_few_results(two_workers, tmp_path):
    def started(folder, number):
        (folder / str(number)).touch()
        time.sleep(1 if number == 0 else 0)
        return len(list(folder.iterdir()))

    found = list(pmap(started, range(30), shared=tmp_path))
    assert found[0] <= 2 * AHEAD and max(found) == 30


def test_a_nested_call_stays_on_its_worker(two_workers):
    def outer(address, _):
        return {os.getpid(), *pmap(process_id, range(3), shared=0, heavy=True, scheduler=address)}

    assert [len(ids - {os.getpid()}) for ids in pmap(outer, range(2), shared="not an address")] == [1, 1]


def test_workers_take_only_work_that_pays(monkeypatch, machine):
    def busy(seconds, _):
        end = time.process_time() + seconds
        while time.process_time() < end:
            pass
        return os.getpid()

    monkeypatch.delenv("PPA_NB_WORKERS", raising=False)
    monkeypatch.setattr(parallel, "_affordable", lambda: 2)
    monkeypatch.setattr(parallel, "WORTH_SECONDS", 0.2)
    if machine.workers:
        machine.workers.close()
    assert set(pmap(busy, range(20), shared=0)) == {os.getpid()}
    assert [pid == os.getpid() for pid in pmap(busy, range(4), shared=0.06)] == [True, False, False, False]
    assert os.getpid() not in pmap(process_id, range(2), shared=0, heavy=True)
    machine.workers.close()
    parallel.expect(1)
    assert os.getpid() not in pmap(lambda *_: os.getpid(), range(2))


def test_what_cannot_be_sent_runs_here(two_workers):
    assert list(pmap(lambda _, item: os.getpid(), range(2), shared=threading.Lock())) == [os.getpid()] * 2


@pytest.mark.parametrize("count", ["1", "2"])
def test_warnings_and_errors_arrive_in_order(monkeypatch, count):
    monkeypatch.setenv("PPA_NB_WORKERS", count)
    found = []
    with pytest.warns(PpaWarning) as caught, pytest.raises(SolveError) as failure:
        found.extend(pmap(troubled, range(9)))
    assert (found, str(failure.value)) == ([0, 1, 2], "item 3 failed")
    assert [str(one.message) for one in caught if one.category is PpaWarning] == ["again"] * 4


def test_the_caller_finishes_what_lost_workers_leave(two_workers, caplog):
    def fatal(caller, number):
        time.sleep(0.5 * (number == 2))
        return os._exit(1) if number == 2 and os.getpid() != caller else number

    with pytest.warns(PpaWarning, match="were lost"):
        assert list(pmap(fatal, range(5), shared=os.getpid())) == [0, 1, 2, 3, 4]
    gc.collect()  # asyncio complains of an abandoned task only now
    assert not caplog.records


def test_the_caller_does_the_work_if_workers_cannot_start(two_workers, monkeypatch, tmp_path):
    monkeypatch.setattr(parallel, "_machine", parallel._Machine())
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.warns(PpaWarning, match="could not start"):
        assert list(pmap(pow, range(3), shared=2)) == [1, 2, 4]


@pytest.mark.parametrize("text", ["0", "-1", "two", "1.5", "100000"])
def test_a_senseless_number_of_workers_is_refused(monkeypatch, text):
    monkeypatch.setenv("PPA_NB_WORKERS", text)
    with pytest.raises(InputError, match="PPA_NB_WORKERS"):
        list(pmap(pow, range(2), shared=2))


def test_a_script_without_a_guard_leaves_nothing_behind(two_workers, tmp_path):
    """The script ends without cleaning up, as if it were killed."""
    (script := tmp_path / "script.py").write_text(
        "import os\n"
        "from ppa_nb.core.parallel.pmap import pmap\n"
        "print(*pmap(lambda _, item: os.getpid(), range(2)), flush=True)\n"
        "os._exit(0)\n"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, timeout=120)
    assert "Traceback" not in done.stderr and len(ids := list(map(int, done.stdout.split()))) == 2

    def gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(lambda: all(map(gone, ids)) and list(tmp_path.iterdir()) == [script])


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.parametrize("form", ["tcp://127.0.0.1:{}", "gopher://127.0.0.1:{}", "127.0.0.1:{}x"])
@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_named(form, listening, monkeypatch, capfd):
    """The port is ours. It is closed, or else open and silent."""
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        address = form.format(held.getsockname()[1])
        with pytest.raises(InputError, match=f"No Dask scheduler answers at '{address}'"):
            list(pmap(pow, range(2), shared=2, scheduler=address))
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def dask_command(tmp_path):
    """Start `dask ...` on loopback, each time in a folder of its own."""
    started = []

    def start(*arguments):
        (folder := tmp_path / str(len(started))).mkdir()
        private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [Path(sys.executable).with_name("dask"), *arguments, *private]
        environment = os.environ | {"TMPDIR": str(folder)}
        started.append(subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_a_real_cluster_survives_a_worker_but_not_its_scheduler(dask_command, tmp_path, monkeypatch, capfd):
    from distributed import Client

    monkeypatch.setenv("PPA_NB_WORKERS", "1")
    card = tmp_path / "scheduler.json"
    scheduler = dask_command("scheduler", "--port", "0", "--scheduler-file", card)
    eventually(card.exists)
    with Client(scheduler_file=str(card), set_as_default=False) as client:
        address = client.scheduler.address
        with pytest.raises(InputError, match="has no workers"):
            list(cluster.outcomes(Job(pow, 2), [1], address, patience=0))
        workers = [dask_command("worker", address, "--no-nanny", "--nthreads", "2") for _ in range(2)]
        client.wait_for_workers(2, timeout=120)

    def slow(matrix, seed):
        time.sleep(0.1)
        warn(f"seed {seed}")
        return spectrum(matrix, seed), os.getpid()

    matrix, found = np.random.default_rng(0).random((200, 20)), []
    with pytest.warns(PpaWarning) as caught:
        for result in pmap(slow, range(30), shared=matrix, scheduler=address):
            found.append(result)
            if len(found) == 6:
                next(worker for worker in workers if worker.pid == found[0][1]).kill()
    assert [value for value, _ in found] == list(pmap(spectrum, range(30), shared=matrix))
    assert {pid for _, pid in found} == {worker.pid for worker in workers}
    assert [str(one.message) for one in caught if one.category is PpaWarning] == [f"seed {n}" for n in range(30)]

    older = Job(pow, 2)
    older.version = "0.0.0"
    with pytest.raises(InputError, match="Install 0.0.0 there"):
        [outcome.deliver() for outcome in cluster.outcomes(older, [1], address)]

    with pytest.raises(InputError, match="was lost"):
        for _ in pmap(process_id, range(50), shared=0.05, scheduler=address):
            scheduler.kill()
    assert capfd.readouterr() == ("", "")
