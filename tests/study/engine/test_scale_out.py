import importlib.metadata
import os
import socket

import jax
import pytest
from numpy.testing import assert_array_equal

import jaxopf
from jaxopf.study.engine import hosts
from tests import processes


def alone(replications, evaluations):
    key = jax.random.key(0)
    return jaxopf.solve("ieee30-fuel", key=key, replications=replications, evaluations=evaluations)


def start_pair(arguments, environment, devices=(1, 1)):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = ["--coordinator", address, "--processes", 2, "--process-id"]
    each = [environment | {"JAX_NUM_CPU_DEVICES": str(count)} for count in devices]
    return [processes.start([*arguments, *flags, rank], each[rank]) for rank in (0, 1)]


def test_three_devices_give_the_results_of_one(environment):
    devices = environment | {"JAX_NUM_CPU_DEVICES": "3"}
    arguments = ["solve", "ieee30-fuel", "--replications", 17, "--evaluations", 2000, "--json"]
    spread = processes.run(arguments, devices)
    assert spread.returncode == 0, spread.stderr
    assert processes.strict_json(spread.stdout)["objective"] == alone(17, 2000).objective.tolist()


@pytest.mark.slow
def test_two_processes_with_unequal_devices_give_the_results_of_one(environment):
    arguments = ["solve", "ieee30-fuel", "--replications", 13, "--evaluations", 2000, "--json"]
    first, second = map(processes.finish, start_pair(arguments, environment, (1, 3)))
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    assert processes.strict_json(first.stdout)["objective"] == alone(13, 2000).objective.tolist()
    assert second.stdout == ""


@pytest.mark.slow
@pytest.mark.parametrize("killed", [0, 1])
def test_when_one_process_is_killed_the_other_says_so_and_the_study_resumes(
    tmp_path, environment, killed
):
    arguments = ["solve", "ieee30-fuel", "--replications", 43, "--out", tmp_path]
    pair = start_pair(arguments, environment)
    processes.wait_for(tmp_path, "*.finished.npz", pair[killed])
    pair[killed].kill()
    survivor = [processes.finish(process) for process in pair][1 - killed]
    assert survivor.returncode == 2
    assert "Another process of this study has stopped" in survivor.stderr
    assert "Traceback" not in survivor.stderr

    again = [processes.finish(process) for process in start_pair(arguments, environment)]
    assert [process.returncode for process in again] == [0, 0]
    assert_array_equal(jaxopf.load_result(tmp_path).controls, alone(43, 20_000).controls)


def test_slurm_is_joined_under_srun_alone(monkeypatch):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: calls.append((a, k)))
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS", raising=False)
    monkeypatch.setenv("SLURM_NTASKS", "4")
    hosts.join(None, None, None)
    assert calls == []
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    hosts.join(None, None, None)
    assert calls[0][1]["cluster_detection_method"] == "slurm"


@pytest.mark.parametrize(
    ("visible", "variables", "expected"),
    [
        ("0,1,2,3", {"STEP_TASKS_PER_NODE": "1(x2)"}, [[0, 1, 2, 3]]),
        ("0,1,2,3", {"GPUS_ON_NODE": "4"}, [[0, 2], [1, 3]]),
        ("0,1,2", {"STEP_TASKS_PER_NODE": "4(x2),2,1", "NODEID": "2"}, [[0, 2], [1]]),
        ("2,3", {"GPUS_PER_TASK": "a100:2"}, [[0, 1], [0, 1]]),
        ("0,1", {"GPUS_ON_NODE": "4"}, [[0, 1], [0, 1]]),
        ("0,1,2,3", {"GPUS_PER_TASK": "2"}, [[0, 2], [1, 3]]),  # with --gpu-bind=none
        ("GPU-8f6e", {"GPUS_PER_TASK": "1"}, [[0], [0]]),
        ("0,1,2,3", {"STEP_TASKS_PER_NODE": ""}, [[0], [1]]),
        ("", {}, [None, None]),
    ],
)
def test_each_task_takes_all_the_gpus_that_are_its_own(monkeypatch, visible, variables, expected):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: calls.append(k))
    slurm = {"STEP_NUM_TASKS": "2", "STEP_TASKS_PER_NODE": "2"} | variables
    environment = {f"SLURM_{name}": value for name, value in slurm.items()}
    monkeypatch.setattr(os, "environ", environment)
    for task in range(len(expected)):
        environment |= {"CUDA_VISIBLE_DEVICES": visible, "SLURM_LOCALID": str(task)}
        hosts.join(None, None, None)
    environment["JAX_LOCAL_DEVICE_IDS"] = "1"  # which JAX reads if it is given none
    hosts.join(None, None, None)
    assert [call["local_device_ids"] for call in calls] == [*expected, None]


@pytest.mark.parametrize("on_node", ["", "1"])
def test_tasks_that_would_share_a_gpu_are_refused(monkeypatch, on_node):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: calls.append(k))
    monkeypatch.setattr(importlib.metadata, "entry_points", lambda group: ["xla_cuda12"])
    slurm = {"STEP_NUM_TASKS": "2", "STEP_TASKS_PER_NODE": "2", "GPUS_ON_NODE": on_node}
    environment = {f"SLURM_{name}": value for name, value in slurm.items()}
    monkeypatch.setattr(os, "environ", environment | {"CUDA_VISIBLE_DEVICES": "GPU-8f6e"})
    with pytest.raises(jaxopf.InputError, match=r"2 tasks .* share 1 GPU,.*ntasks-per-node=1"):
        hosts.join(None, None, None)
    assert calls == []
    monkeypatch.setitem(os.environ, "JAX_PLATFORMS", "cpu")
    hosts.join(None, None, None)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("127.0.0.1:9000", None, None), "go together"),
        (("127.0.0.1", 2, 0), "HOST:PORT"),
        (("127.0.0.1:9000", 2, 2), "from 0 to 1"),
    ],
)
def test_bad_host_flags_are_refused(monkeypatch, flags, message):
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: pytest.fail("joined"))
    with pytest.raises(jaxopf.InputError, match=message):
        hosts.join(*flags)
