"""Runs containers as plain processes, each with the address and mounts that a container engine would give it.

Commands, variables and files come from the manifests, with these substitutions: 0.0.0.0 and 127.0.0.1 become the
container's own loopback address, a host name becomes its container's address, and a mounted path becomes a temporary
directory.
"""

import os
import re
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import yaml

from lotwise._launcher.processes import ProcessGroup, stop_processes
from lotwise_transport.telemetry.probes import is_listening
from tests.support.stack import wait_until

ADDRESSES = [f"127.84.{os.getpid() % 250}.{number}" for number in range(1, 11)]


class Host:
    def __init__(self, containers, directory, process_group):
        self.processes = {}
        self.addresses = {
            name: ADDRESSES[index] for index, container in enumerate(containers) for name in container.host_names
        }
        self._directory, self._process_group = directory, process_group

    def start_container(self, container):
        container_directory = self._directory / container.host_names[0]
        for mount_path, files in container.mounts.items():
            (mount_directory := container_directory / mount_path.lstrip("/")).mkdir(parents=True)
            for name, text in files.items():
                text = self._rewrite_prometheus_config(text) if name == "prometheus.yml" else text
                (mount_directory / name).write_text(self._substitute_addresses_and_paths(text, container))
        environment = {
            name: self._substitute_addresses_and_paths(text, container) for name, text in container.environment.items()
        }
        environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        with (container_directory / "log").open("w") as log_file:
            command = [self._substitute_addresses_and_paths(argument, container) for argument in container.command]
            self.processes[container.host_names[0]] = self._process_group.start_process(command, environment, log_file)

    def is_ready(self, container):
        name = container.host_names[0]
        assert self.processes[name].poll() is None, (self._directory / name / "log").read_text()
        with suppress(httpx.TransportError):
            probe_results = (self.send_get_request(name, port, path).is_success for port, path in container.probes)
            return all(probe_results) and all(is_listening(self.addresses[name], port) for port in container.ports)
        return False

    def send_get_request(self, host_name, port, path, **query):
        url = f"http://{self.addresses[host_name]}:{port}{path}"
        return httpx.get(url, params=query or None, verify=False, trust_env=False, timeout=30)

    def _substitute_addresses_and_paths(self, text, container):
        container_name = container.host_names[0]
        mount_pattern = "|".join(map(re.escape, container.mounts))
        text = re.sub(rf"(?<![\w/.])({mount_pattern})\b", rf"{self._directory / container_name}\1", text)
        text = re.sub(r"[a-z][\w.-]*(?=:\d)", lambda match: self.addresses[match[0]], text)
        return re.sub(r"\b(0\.0\.0\.0|127\.0\.0\.1)\b", self.addresses[container_name], text)

    def _rewrite_prometheus_config(self, text):
        """Return the Prometheus configuration `text` with static targets instead of DNS discovery.

        The scrape interval is set to 1 s.
        """
        config = yaml.safe_load(text)
        config["global"]["scrape_interval"] = "1s"
        for job in config["scrape_configs"]:
            job["static_configs"] = [
                {"targets": [f"{name}:{dns_config['port']}"], "labels": {"__meta_dns_name": name}}
                for dns_config in job.pop("dns_sd_configs")
                for name in dns_config["names"]
            ]
        return yaml.safe_dump(config)


@contextmanager
def run_containers(containers, directory):
    """Start `containers`, and yield the host once every probe passes and every port accepts connections."""
    with ProcessGroup() as process_group:
        host = Host(containers, directory, process_group)
        for container in containers:
            host.start_container(container)
        for container in containers:
            wait_until(lambda container=container: host.is_ready(container), 300)
        yield host
        stop_processes(host.processes.values())
