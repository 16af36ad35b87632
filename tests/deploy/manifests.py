"""Parsers for the files in deploy/: the containers to start, and the monitoring queries."""

import json
import os
import re
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import yaml

DEPLOY_DIRECTORY = Path(__file__).parents[2] / "deploy"


@dataclass
class Container:
    host_names: list[str]  # The first is the container's own name.
    command: list[str]
    environment: dict[str, str]
    mounts: dict[str, dict[str, str]]  # For each mounted directory, the text of each file.
    probes: list[tuple[int, str]] = field(default_factory=list)  # HTTP ports and paths.
    ports: list[int] = field(default_factory=list)  # The ports that it exposes.
    limits: dict[str, str] = field(default_factory=dict)  # CPU and memory limits.


def create_secrets(directory, *alternative_names):
    """Run create-secrets.sh in `directory`, and return that directory.

    `alternative_names` are extra subject alternative names for the certificate, such as "IP:127.0.0.2".
    """
    environment = os.environ | {"SECRETS_DIR": str(directory)}
    subprocess.run([DEPLOY_DIRECTORY / "create-secrets.sh", *alternative_names], env=environment, check=True)
    return directory


def load_compose_containers(secrets_directory):
    """Return the containers of compose.yaml, except Grafana."""
    project = yaml.safe_load((DEPLOY_DIRECTORY / "compose.yaml").read_text())
    secrets = {
        name: (secrets_directory / Path(secret["file"]).relative_to("secrets")).read_text()
        for name, secret in project["secrets"].items()
    }
    services = project["services"]
    return [_parse_compose_service(name, service, secrets) for name, service in services.items() if name != "grafana"]


def load_kubernetes_containers(secrets_directory):
    """Return one pod of each Deployment and all pods of the StatefulSet."""
    documents = [
        document
        for path in DEPLOY_DIRECTORY.glob("kubernetes/*.yaml")
        for document in yaml.safe_load_all(path.read_text())
    ]
    secrets = {
        "lotwise": _read_files(secrets_directory),
        "lotwise-nats-cluster": _read_files(secrets_directory / "cluster"),
    }
    return [
        _parse_pod(f"{workload['metadata']['name']}-{ordinal}", workload, documents, secrets)
        for workload in documents
        if workload["kind"] in ("Deployment", "StatefulSet")
        for ordinal in range(workload["spec"]["replicas"] if workload["kind"] == "StatefulSet" else 1)
    ]


def load_alert_queries():
    groups = yaml.safe_load((DEPLOY_DIRECTORY / "prometheus/alerts.yml").read_text())["groups"]
    return {rule["alert"]: rule["expr"] for group in groups for rule in group["rules"]}


def load_panel_queries():
    """Return each dashboard panel's query, with Grafana's variables substituted."""
    dashboard = json.loads((DEPLOY_DIRECTORY / "grafana/dashboard.json").read_text())
    return {
        panel["title"]: target["expr"].replace("$__rate_interval", "1m").replace("$plant", ".+")
        for panel in dashboard["panels"]
        for target in panel.get("targets", ())
    }


def extract_metric_names(queries):
    return set(re.findall(r"\b(?:lotwise|process)_\w+", " ".join(queries)))


def _read_entrypoint():
    return json.loads(re.search(r"^ENTRYPOINT (.*)", (DEPLOY_DIRECTORY / "Dockerfile").read_text(), re.MULTILINE)[1])


def _read_files(directory):
    return {path.name: path.read_text() for path in directory.iterdir() if path.is_file()}


def _parse_probes(definition):
    """Return the port and the path of each URL in a health check's command."""
    return [(int(port), path) for port, path in re.findall(r":(\d+)(/[\w?=-]+)", str(definition))]


def _parse_compose_service(name, service, secrets):
    mounts = {"/run/secrets": {secret: secrets[secret] for secret in service["secrets"]}}
    for source_path, target_path, *_ in (volume.split(":") for volume in service["volumes"]):
        if (path := DEPLOY_DIRECTORY / source_path).is_file():
            mounts[str(Path(target_path).parent)] = {Path(target_path).name: path.read_text()}
        else:
            mounts[target_path] = _read_files(path) if "/" in source_path else {}
    entrypoint = _read_entrypoint() if service["image"].startswith("lotwise:") else [name]
    return Container(
        [name],
        service.get("entrypoint", entrypoint) + service["command"],
        service.get("environment", {}),
        mounts,
        _parse_probes(service.get("healthcheck")),
        [int(port.rpartition(":")[2]) for port in service.get("ports", ())],
    )


def _parse_pod(name, workload, documents, secrets):
    template = workload["spec"]["template"]
    (container,) = template["spec"]["containers"]
    config_maps = {
        document["metadata"]["name"]: document["data"] for document in documents if document["kind"] == "ConfigMap"
    }
    services = [
        document
        for document in documents
        if document["kind"] == "Service" and document["spec"]["selector"] == template["metadata"]["labels"]
    ]
    host_names = [name, *(service["metadata"]["name"] for service in services)]
    if workload["spec"].get("serviceName") in host_names:
        host_names.append(f"{name}.{workload['spec']['serviceName']}")

    environment = {}
    for env_source in container.get("envFrom", ()):
        environment |= config_maps[env_source["configMapRef"]["name"]]
    for variable in container.get("env", ()):
        assert "value" in variable or variable["valueFrom"] == {"fieldRef": {"fieldPath": "metadata.name"}}
        environment[variable["name"]] = variable.get("value", name)

    files_by_volume = {}
    for volume in template["spec"]["volumes"]:
        if secret := volume.get("secret"):
            content = secrets[secret["secretName"]]
            selected_files = {item["path"]: content[item["key"]] for item in secret.get("items", ())}
            files_by_volume[volume["name"]] = selected_files or content
        elif "configMap" in volume:
            files_by_volume[volume["name"]] = config_maps[volume["configMap"]["name"]]
    port_numbers = {port["name"]: port["containerPort"] for port in container["ports"]}
    probes = [probe for key, probe in container.items() if key.endswith("Probe")]
    requests = [probe["httpGet"] for probe in probes if "httpGet" in probe]
    return Container(
        host_names,
        container.get("command", _read_entrypoint()) + container["args"],
        environment,
        {mount["mountPath"]: files_by_volume.get(mount["name"], {}) for mount in container["volumeMounts"]},
        [(port_numbers[request["port"]], request["path"]) for request in requests] + _parse_probes(probes),
        [port["port"] for service in services for port in service["spec"]["ports"]],
        container["resources"]["limits"],
    )
