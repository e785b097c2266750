"""Both routes to Slurm, on a real cluster of one node. Set HLS_TEST_SLURM=1 to run them.

They need root, dask-jobqueue, and Debian's slurmctld, slurmd, slurm-client and iproute2. The
cluster has namespaces of its own, in which loopback is the only network, and ends with the test.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hlsframework as hls

pytestmark = pytest.mark.skipif(not os.environ.get("HLS_TEST_SLURM"), reason="set HLS_TEST_SLURM")

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/none
CredType=cred/none
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000
PartitionName=all Nodes=localhost Default=YES State=UP
"""
# The C library resolves no name for Slurm on a machine whose only address is 127.0.0.1.
SESSION = """
set -e
ip link set lo up; ip address add 127.0.0.2/8 dev lo; hostname localhost
slurmctld; slurmd
until [ "$(sinfo -h -o %t)" = idle ]; do sleep 0.2; done
ss -Hltn >listening
"$@"
"""
JOBQUEUE = """
import os, numpy as np, hlsframework as hls
from dask.distributed import Client
from dask_jobqueue import SLURMCluster

def simulate(seed, a):
    return a + np.random.default_rng(seed).normal(), "SLURM_JOB_ID" in os.environ

study = dict(budget=200, method="hls-1", basis=hls.Polynomial(1), rng=0)
on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
worker = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
with SLURMCluster(
    cores=1, processes=1, memory="1GB", scheduler_options=on_loopback, worker_extra_args=worker
) as cluster, Client(cluster) as client:
    cluster.scale(jobs=2)
    hls.fit(hls.RunOracle(simulate), {"a": (0, 1)}, executor=client, **study).save("slurm.hls")
hls.fit(hls.RunOracle(simulate), {"a": (0, 1)}, **study).save("serial.hls")
"""


def on_slurm(folder, *command):
    (home := folder / "slurm").mkdir()
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    apart = ["unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
    ended = subprocess.run(
        [*apart, "sh", "-c", SESSION, "session", *command],
        cwd=folder,
        env=os.environ | {"SLURM_CONF": str(home / "slurm.conf"), "PATH": search},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert ended.returncode == 0, ended.stderr
    listening = [line.split()[3] for line in (folder / "listening").read_text().splitlines()]
    assert {address.rpartition(":")[0] for address in listening} == {"127.0.0.1"}


def test_dask_jobqueue_makes_every_run_in_a_job_and_gives_the_serial_model(tmp_path):
    on_slurm(tmp_path, sys.executable, "-c", JOBQUEUE)
    slurm, serial = (hls.load(tmp_path / name).design for name in ("slurm.hls", "serial.hls"))
    assert np.array_equal(slurm.means[:, 0], serial.means[:, 0])
    assert (slurm.means[:, 1] == 1).all()


def test_example_job_array_finishes_its_study_though_a_task_is_cancelled(tmp_path):
    example = Path(__file__).parents[2] / "docs" / "examples" / "slurm"
    folder = shutil.copytree(example, tmp_path / "example")
    once = 'if mkdir cancelled; then scancel "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"; exit; fi'
    job = folder / "job.sh"
    job.write_text(job.read_text().replace("folder=$1", f"folder=$1\n{once}"))
    on_slurm(folder, "sh", "submit.sh", "3")
    model = hls.load(folder / "study-results" / "model.hls")
    assert (model.report.runs, model.report.failed) == (60, 0)
    assert len(list(folder.glob("round-*"))) == 3  # the pilot, its lost third, and the rest
    assert model([0.5, 1.5]) == pytest.approx(0.75, abs=0.05)  # one run has a spread of 0.03
