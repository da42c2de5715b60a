"""The deploy files that need Docker, Kubernetes or Slurm are checked here, and never run."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
CLAIM, JOB = yaml.safe_load_all((DEPLOY / "rayjob.yaml").read_text())


@pytest.mark.parametrize("script", [*DEPLOY.glob("*.sh"), ROOT / ".ci/run"], ids=lambda p: p.name)
def test_shellcheck_finds_nothing(script):
    shellcheck = Path(sys.executable).with_name("shellcheck")
    done = subprocess.run([shellcheck, script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout


def test_the_image_is_given_all_that_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    needed |= {package.partition("/")[0] for package in packages}
    assert needed <= set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))


def test_the_manifest_names_the_ray_that_the_image_installs_and_its_own_volume():
    cluster = JOB["spec"]["rayClusterSpec"]
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    (volume,) = cluster["headGroupSpec"]["template"]["spec"]["volumes"]
    assert volume["persistentVolumeClaim"]["claimName"] == CLAIM["metadata"]["name"]


def test_every_cluster_takes_a_token_and_sends_no_usage_reports():
    for name in ("Dockerfile", "slurm.sh"):
        text = (DEPLOY / name).read_text()
        assert "RAY_USAGE_STATS_ENABLED=0" in text and "ray_bootstrap_config.yaml" in text
    assert "RAY_AUTH_MODE=token" in (DEPLOY / "slurm.sh").read_text()
    assert JOB["spec"]["rayClusterSpec"]["authOptions"] == {"mode": "token"}
    for service in COMPOSE["services"].values():
        assert service["environment"]["RAY_AUTH_TOKEN"].startswith("${RAY_AUTH_TOKEN:?")
        assert "ports" not in service


def test_every_option_given_to_ray_start_exists():
    from ray.scripts.scripts import start

    slurm = (DEPLOY / "slurm.sh").read_text()
    given = " ".join(
        [
            *(word for service in COMPOSE["services"].values() for word in service["command"]),
            *re.findall(r"ray start .*", slurm),
            slurm[slurm.index('"$@"') : slurm.index("steps+=")],
        ]
    )
    known = {option for parameter in start.params for option in parameter.opts}
    assert "--resources" in given and set(re.findall(r"--[a-z-]+", given)) <= known


def test_the_results_pod_mounts_the_jobs_volume_where_the_instructions_copy_from():
    pod = yaml.safe_load((DEPLOY / "results_pod.yaml").read_text())
    head = JOB["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    (ours,), (theirs,) = pod["spec"]["containers"], head["containers"]
    assert pod["spec"]["volumes"] == head["volumes"]
    assert (ours["image"], ours["volumeMounts"]) == (theirs["image"], theirs["volumeMounts"])
    source = f"{pod['metadata']['name']}:{ours['volumeMounts'][0]['mountPath']}"
    assert re.search(
        f"kubectl cp {source} .*kubectl delete", (DEPLOY / "rayjob.yaml").read_text(), re.S
    )


@pytest.mark.slow
@pytest.mark.parametrize("status", [0, 3])
def test_the_slurm_script_against_stand_ins_for_all_that_it_calls(tmp_path, status):
    stand_ins = {
        "scontrol": "printf 'a\\nb\\n'",
        "srun": 'echo "$*" >>calls; case "$*" in *--block*) exec sleep 60;; esac',
        "python": "sleep 0.2",
        "ray": "exit 1",
        "isacnet": f'mkdir "$RAY_TMPDIR"; exit {status}',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    (temporary := tmp_path / "temporary").mkdir()
    job = {
        "SLURM_JOB_NODELIST": "a,b",
        "SLURM_JOB_ID": f"9{os.getpid()}",
        "SLURM_CPUS_PER_TASK": "4",
    }
    job |= {"PATH": f"{tmp_path}:/usr/bin:/bin", "HOME": str(tmp_path), "TMPDIR": str(temporary)}
    # Its output closes only once every step has ended.
    done = subprocess.run(
        ["bash", DEPLOY / "slurm.sh"], cwd=tmp_path, env=job, capture_output=True, timeout=30
    )
    *steps, last = (tmp_path / "calls").read_text().splitlines()
    assert done.returncode == status, done.stderr
    assert len(steps) == 2 and all("--cpus-per-task=4" in step for step in steps)
    folder = f"/tmp/isac{job['SLURM_JOB_ID']}"
    assert "--nodes=2" in last and last.endswith(f"rm -rf {folder}")
    assert not Path(folder).exists() and not list(temporary.iterdir())
