"""Real processes and a real cluster, all on this machine's loopback."""

import json
import multiprocessing.connection
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from checker.test_returning_forgeries import sheared
from commands import certify as command
from proved import proved

import certify
from certify import examples
from certify.checker.claims import check_document
from certify.checker.document import read_document
from certify.covers.adaptive import find_cover
from certify.covers.budget import Budget
from certify.covers.subdivision import BLOCK
from certify.problem.reader import read_system
from certify.workers.tasks import WorkersLost
from certify.workers.working import working


def large_cover(work):
    system = read_system('[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "x"\ny = "y"')
    goal = system.function("sin(60*x)^2*cos(50*y)^2 + cos(60*x)^2*cos(50*y)^2 + sin(50*y)^2").node
    root, bounds = [(Fraction(-1), Fraction(1))] * 2, (np.array([0.9]), np.array([1.1]))
    return find_cover(system.graph, root, [], [goal], bounds, Budget(), work)


@pytest.fixture(scope="module")
def alone():
    with working(None, 1, None) as work:
        return large_cover(work)


@pytest.fixture(scope="module")
def many_leaves():
    """A valid certificate whose cover is bisected far more than it needs, and one with a single false leaf."""
    document = json.loads(proved("undefined").text)
    claim = document["claims"]["invariant"]
    claim["covers"][0] = " ".join(["s0"] * 2047 + ["b"] * 2048)
    valid = json.dumps(document)
    claim["domain"].append(claim["set"]["rows"][0] | {"multipliers": {"0": "1"}})
    claim["covers"][0] = " ".join(["s0"] * 2047 + ["b"] * 1500 + [f"x{len(claim['domain']) - 1}"] + ["b"] * 547)
    return valid, json.dumps(document)


def test_the_tree_does_not_depend_on_the_number_of_workers(alone):
    assert alone.tree.leaves > 4 * BLOCK
    with working(None, 3, None) as work:
        assert large_cover(work).tree.written() == alone.tree.written()


def test_workers_accept_and_reject_as_one_process_does(many_leaves):
    valid, forged = many_leaves
    assert certify.check(certify.Certificate(valid), jobs=2).checked
    with pytest.raises(certify.Rejected, match="cover"):
        certify.check(certify.Certificate(forged), jobs=2)


def die_elsewhere(parent):
    time.sleep(0.06)
    if os.getpid() != parent:
        os._exit(1)


def test_a_dead_process_fails_the_command():
    with pytest.raises(certify.Undecided, match="worker process died"), working(None, 2, None) as work:
        list(work.map(die_elsewhere, [os.getpid()] * 4))


def test_a_search_cannot_take_a_dead_process_for_the_failure_of_one_method():
    lost = pytest.raises(certify.Undecided, match="worker process died")
    with lost, working(None, 2, None) as work, suppress(certify.CertifyError):
        list(work.map(die_elsewhere, [os.getpid()] * 4))


def sizes_on_two_cores():
    with working(None, 2, None) as work:
        return list(work.map(abs, range(-20, 0)))


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there")
@pytest.mark.parametrize("forks", [0, 1])
def test_work_is_done_here_if_the_system_refuses_processes(monkeypatch, forks):
    allowed = [os.fork] * forks

    def fork():
        if not allowed:
            raise BlockingIOError
        return allowed.pop()()

    monkeypatch.setattr("certify.workers.local.WORTH_SHARING", 0)
    monkeypatch.setattr(os, "fork", fork)
    assert sizes_on_two_cores() == list(range(20, 0, -1))


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there")
def test_a_worker_of_the_callers_own_pool_does_the_work_itself(monkeypatch):
    monkeypatch.setattr("certify.workers.local.WORTH_SHARING", 0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(sizes_on_two_cores) == list(range(20, 0, -1))


def fail_with_a_function(_):
    raise ValueError(lambda: None)


@pytest.mark.parametrize("shared", ["cores"], indirect=True)
def test_a_fault_that_cannot_be_pickled_is_still_named(shared):
    with pytest.raises(RuntimeError, match=r"(?s)ValueError.*in fail_with_a_function"):
        list(shared[0].map(fail_with_a_function, [0]))


def die_in_mid_answer(parent):
    """The process writes the first half of its next message, and no more."""
    assert os.getpid() != parent

    def half(pipe, message, *_):
        os.write(pipe.fileno(), (2 * len(message)).to_bytes(4) + bytes(message))
        os._exit(1)

    multiprocessing.connection.Connection._send_bytes = half


@pytest.mark.skipif(sys.platform == "win32", reason="its pipes have no descriptor")
@pytest.mark.parametrize("shared", ["cores"], indirect=True)
def test_half_an_answer_is_not_waited_for(shared):
    with pytest.raises(WorkersLost, match="worker process died"):
        list(shared[0].map(die_in_mid_answer, [os.getpid()]))


def test_work_can_be_dropped_while_long_answers_are_under_way(monkeypatch):
    monkeypatch.setattr("certify.workers.local.WORTH_SHARING", 0)
    before = set(multiprocessing.active_children())
    for _ in range(10):
        with working(None, 2, None) as work:
            assert next(work.map(bytes, [1_000_000] * 100)) == bytes(1_000_000)
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize("shared", ["cores"], indirect=True)
def test_a_fault_in_a_worker_comes_back_as_itself_and_the_others_go_on(shared):
    work, _ = shared
    with pytest.raises(ValueError, match=r"(?s)invalid literal.*in run_packed"):
        list(work.map(int, ["1", "two", "3", "4"]))
    assert list(work.map(int, map(str, range(50)))) == list(range(50))


INTERRUPTED_FORK = """
import multiprocessing, os, signal
from certify.workers import local, working

signal.signal(signal.SIGINT, signal.default_int_handler)
interrupt = lambda: signal.raise_signal(signal.SIGINT)
os.register_at_fork(after_in_parent=interrupt, after_in_child=interrupt)
local.WORTH_SHARING = 0
try:
    with working.working(None, 2, None) as work:
        print(list(work.map(abs, [1, 2, 3])))
except KeyboardInterrupt:
    print("interrupted", multiprocessing.active_children())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there")
def test_ctrl_c_during_a_fork_is_not_lost():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_FORK], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("interrupted []\n", "")


def children_of(pid):
    return [
        int(each) for task in Path(f"/proc/{pid}/task").iterdir() for each in (task / "children").read_text().split()
    ]


@pytest.mark.skipif(not Path(f"/proc/self/task/{os.getpid()}/children").exists(), reason="needs Linux's process list")
def test_ctrl_c_leaves_no_process_and_no_file(tmp_path):
    (problem := tmp_path / "p.toml").write_text(examples.text("building"))
    grid = ["--depth", "5", "--covering", "grid", "--step", "0.005"]  # the workers start at once, and take long
    words = [sys.executable, "-m", "certify", "mismatch", problem, *grid, "-o", tmp_path / "c.json", "--jobs", "2"]
    process = subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    )
    while not (workers := children_of(process.pid)):
        assert process.poll() is None
        time.sleep(0.02)
    time.sleep(0.1)
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert not any(Path(f"/proc/{worker}").exists() for worker in workers)
    assert list(tmp_path.iterdir()) == [problem]


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, **settings) as local, distributed.Client(local) as client:
        yield client


@pytest.fixture(params=["cores", "cluster"])
def shared(request, monkeypatch):
    """Work that is all done elsewhere, and the answers that come back."""
    monkeypatch.setattr("certify.workers.local.WORTH_SHARING", 0)
    scheduler = request.getfixturevalue("cluster").scheduler.address if request.param == "cluster" else None
    answers = []
    with working(None, 2, scheduler) as work:
        yield work._replace(map=lambda *task: (answers.append(each) or each for each in work.map(*task))), answers


def test_workers_share_the_tubes_of_a_large_cover(shared):
    (work, answers), cover = shared, " ".join(["s0"] * 2047 + ["k2"] * 2048)
    check_document(read_document(json.dumps(sheared(cover))), work)
    assert answers == [[True] * 1024] * 2
    with pytest.raises(certify.Rejected, match="miss core 0 at step 1"):
        check_document(read_document(json.dumps(sheared(cover[:-1] + "1"))), work)
    assert answers[2:] == [[True] * 1024, [True] * 1023 + [False], [False]]


@pytest.mark.parametrize("shared", ["cluster"], indirect=True)
@pytest.mark.parametrize("name", ["initial", "tube_decay"])
def test_workers_follow_the_tubes_of_other_claims(shared, name):
    work, answers = shared
    check_document(read_document((Path(__file__).parents[1] / f"checker/stored/{name}.v3.json").read_text()), work)
    assert any(each and set(each) == {True} for each in answers)


def killing_a_worker(work, client, after):
    """The same work, except that one worker is killed outright once some results are in."""
    victim, seen = next(iter(client.run(os.getpid).values())), []

    def mapped(function, items):
        for result in work.map(function, items):
            seen.append(result)
            if len(seen) == after:
                os.kill(victim, signal.SIGKILL)
            yield result

    return work._replace(map=mapped), seen


def test_a_cluster_redoes_the_search_of_a_killed_worker(cluster, alone):
    with working(None, None, cluster.scheduler.address) as work:
        troubled, seen = killing_a_worker(work, cluster, after=3)
        assert large_cover(troubled).tree.written() == alone.tree.written()
    assert len(seen) > 3


def test_a_cluster_still_finds_a_false_leaf_after_a_worker_is_killed(cluster, many_leaves):
    cluster.wait_for_workers(2)
    with working(None, None, cluster.scheduler.address) as work:
        troubled, seen = killing_a_worker(work, cluster, after=2)
        with pytest.raises(certify.Rejected, match="does not bear out"):
            check_document(read_document(many_leaves[1]), troubled)
    assert len(seen) > 2


def test_the_commands_take_a_scheduler(cluster, tmp_path):
    cluster.wait_for_workers(2)
    (problem := tmp_path / "building.toml").write_text(examples.text("building"))
    assert command("run", problem, "--scheduler", cluster.scheduler.address).status == 0
    assert (tmp_path / "building.cert.json").read_text() == proved("building").text
    assert command("check", tmp_path / "building.cert.json", "--scheduler", cluster.scheduler.address).status == 0


def test_a_cluster_without_workers_fails_the_check(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("certify.workers.cluster.PATIENCE", 0)
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        pytest.raises(certify.Undecided, match="no workers"),
    ):
        certify.check(certify.Certificate(proved("building").text), scheduler=empty.scheduler_address)


def test_an_address_where_no_scheduler_listens(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("certify.workers.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(certify.InputError, match="cannot reach"):
            certify.check(proved("building"), scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_search_leaves_the_environment_as_it_was():
    script = (
        "import os; from certify.workers.working import searching; os.environ.pop('KMP_DUPLICATE_LIB_OK', None)\n"
        "before = dict(os.environ)\nwith searching(None, 1, None): pass\nassert dict(os.environ) == before"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
