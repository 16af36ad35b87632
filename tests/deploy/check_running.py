"""For `make check-deploy`: runs the manifests' commands and checks their metrics with a real Prometheus."""

import subprocess

import pytest

from lotwise_transport.config.settings import Service
from tests.deploy import manifests
from tests.deploy.access import Secrets, assert_replan_succeeds
from tests.deploy.host import run_containers
from tests.support.stack import wait_until

pytestmark = pytest.mark.timeout(600)


def test_prometheus_has_data_for_every_panel_and_alert_under_compose(tmp_path):
    def run_query(expression):
        response = host.send_get_request("prometheus", 9090, "/api/v1/query", query=expression)
        return response.is_success and response.json()["data"]["result"]

    secrets = Secrets(tmp_path / "secrets")
    with run_containers(manifests.load_compose_containers(secrets.directory), tmp_path) as host:
        assert_replan_succeeds(host.addresses["planner"], secrets)
        wait_until(lambda: len(run_query("lotwise_ready == 1") or ()) == len(Service))
        assert {series["metric"]["service"] for series in run_query("lotwise_ready")} == set(Service)
        for expression in [
            *manifests.load_panel_queries().values(),
            *manifests.extract_metric_names(manifests.load_alert_queries().values()),
        ]:
            print(expression)
            wait_until(lambda expression=expression: run_query(expression))

        for service in Service:
            metrics_text = secrets.fetch_url(f"{host.addresses[service]}:9400/metrics", "metrics-token").content
            subprocess.run(["promtool", "check", "metrics"], input=metrics_text, check=True)

        groups = host.send_get_request("prometheus", 9090, "/api/v1/rules").json()["data"]["groups"]
        assert {rule["name"] for group in groups for rule in group["rules"]} == set(manifests.load_alert_queries())
        assert not run_query('ALERTS{alertstate="firing"}')
