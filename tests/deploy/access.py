"""Helpers that call a hosted deployment with the credentials from create-secrets.sh."""

import ssl

import httpx
import pytest

import lotwise
from lotwise_transport.errors import UnauthenticatedError
from tests.deploy import manifests
from tests.deploy.host import ADDRESSES
from tests.support.plants import load_example


class Secrets:
    def __init__(self, directory):
        (directory / "cluster").mkdir(parents=True)
        # Start with a digit, which NATS parses as a number unless it is quoted.
        for name in ("nats-token", "cluster/password"):
            (directory / name).write_text(f"7{name[0]}-secret\n")
        self.directory = manifests.create_secrets(directory, *(f"IP:{address}" for address in ADDRESSES))
        self.ca_path = directory / "ca.crt"

    def read_token(self, name):
        return (self.directory / name).read_text().split()[0]

    def create_tls_context(self):
        context = ssl.create_default_context(cafile=self.ca_path)
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13.
        return context

    def fetch_url(self, url, token_name=None):
        headers = {"authorization": f"Bearer {self.read_token(token_name)}"} if token_name else {}
        return httpx.get(f"https://{url}", headers=headers, verify=self.create_tls_context(), trust_env=False)


def assert_replan_succeeds(planner_host, secrets):
    server_address = f"{planner_host}:8402"
    with (
        lotwise.Client(server_address, tls_ca=secrets.ca_path) as anonymous_client,
        pytest.raises(UnauthenticatedError),
    ):
        anonymous_client.status("acme")
    with lotwise.Client(server_address, token=secrets.read_token("write-tokens"), tls_ca=secrets.ca_path) as client:
        client.push(load_example("tablets"), "acme")
        client.revise_demand("acme", [{"item": "0041", "period": "1991-02", "quantity": 52000}])
        assert client.wait("acme").revision == 2
        assert next(client.revisions("acme")).changes[0].author == "admin"
