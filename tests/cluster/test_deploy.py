"""Static checks of deploy/. No container is built or run."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker

import slepdask
from slepdask.cli import main

TOP = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((TOP / "deploy/compose.yaml").read_text())
JOB, POLICY = yaml.safe_load_all((TOP / "deploy/kubernetes.yaml").read_text())
CLUSTER = JOB["spec"]["cluster"]["spec"]
PODS = [JOB["spec"]["job"]["spec"], CLUSTER["scheduler"]["spec"], CLUSTER["worker"]["spec"]]
COMMANDS = {
    "dask scheduler": dask_scheduler.main,
    "dask worker": dask_worker.main,
    "slepdask run": main.commands["run"],
}


@pytest.mark.parametrize(
    "words", [s["command"] for s in COMPOSE["services"].values()] + [pod["containers"][0]["args"] for pod in PODS]
)
def test_every_command_parses(words):
    context = COMMANDS[" ".join(words[:2])].make_context(words[1], words[2:])
    assert not context.params.get("preload_argv")  # where Dask puts options that it does not know


def test_every_image_has_this_version():
    images = [s["image"] for s in COMPOSE["services"].values()] + [pod["containers"][0]["image"] for pod in PODS]
    assert {image.rpartition("/")[2] for image in images} == {f"slepdask:{slepdask.__version__}"}


def test_nothing_is_published():
    for service in COMPOSE["services"].values():
        assert not {"ports", "network_mode"} & service.keys()
        assert all(COMPOSE["networks"][name]["internal"] for name in service["networks"])
    assert CLUSTER["scheduler"]["service"]["type"] == "ClusterIP"
    assert not re.search("hostNetwork|hostPort|nodePort", str(JOB))
    assert POLICY["spec"]["podSelector"]["matchLabels"] == {"dask.org/cluster-name": JOB["metadata"]["name"]}


def test_a_failed_job_ends_its_pod():
    assert JOB["spec"]["job"]["spec"]["restartPolicy"] == "Never"


def test_compose_takes_the_users_own_image_and_folder():
    for service in COMPOSE["services"].values():
        assert ("build" in service, service["pull_policy"]) == (False, "never")
        assert [(v["type"], v["bind"]["create_host_path"]) for v in service["volumes"]] == [("bind", False)]


@pytest.mark.parametrize("file", ["deploy/compose.yaml", "docs/deployment.md"])
def test_every_compose_command_that_is_shown_names_the_file_and_the_folder(file):
    commands = re.findall(r"docker compose ([^`\n]*)", (TOP / file).read_text())
    options = "-f deploy/compose.yaml --project-directory ."
    assert set(commands) == {f"{options} run --rm job", f"{options} down"}


def test_the_dockerfile_installs_extras_that_exist_and_drops_root():
    lines = [shlex.split(line, comments=True) for line in (TOP / "deploy/Dockerfile").read_text().splitlines()]
    steps = {line[0]: line[1:] for line in lines if line}
    assert steps.keys() == {"FROM", "COPY", "RUN", "ENV", "USER", "WORKDIR", "CMD"}
    assert steps["USER"] == ["1000"]
    extras = re.findall(r"/source\[(.*?)\]", str(lines))[0].split(",")
    assert set(extras) <= set(tomllib.loads((TOP / "pyproject.toml").read_text())["project"]["optional-dependencies"])


@pytest.mark.parametrize("file", ["compose", "kubernetes"])
def test_files_meet_the_published_schemas(file):
    if file == "compose":
        command = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", TOP / "deploy/compose.yaml"]
        checked = subprocess.run([sys.executable, *command], capture_output=True, text=True)
        assert checked.returncode == 0, checked.stdout
        return
    pods = [{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "a"}, "spec": pod} for pod in PODS]
    service = {
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": {"name": "a"},
        "spec": CLUSTER["scheduler"]["service"],
    }
    for resource in (*pods, service, POLICY):
        kubernetes_validate.validate(resource, kubernetes_validate.utils.latest_version(), strict=True)
