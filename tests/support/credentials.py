"""Generation of certificates, NKeys and NATS credentials for tests."""

import base64
import ipaddress
import json
import os
import time
from datetime import UTC, datetime, timedelta

import nkeys
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class CertificateAuthority:
    """A certificate authority, and one certificate that it issued for 127.0.0.1."""

    def __init__(self, directory, name):
        self.ca, self.cert, self.key = (directory / f"{name}-{part}.pem" for part in ("ca", "cert", "key"))
        root_key, leaf_key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
        loopback_name = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
        key_usage = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
        self.ca.write_bytes(
            _build_certificate(name, root_key, name, root_key, x509.BasicConstraints(True, None), key_usage)
        )
        self.cert.write_bytes(_build_certificate("lotwise", leaf_key, name, root_key, loopback_name))
        self.key.write_bytes(
            leaf_key.private_bytes(
                serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            )
        )


def _build_certificate(subject_name, subject_key, issuer_name, issuer_key, *extensions):
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer_name=x509.Name.from_rfc4514_string(f"CN={issuer_name}"),
        subject_name=x509.Name.from_rfc4514_string(f"CN={subject_name}"),
        public_key=subject_key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=(now - timedelta(days=1)).replace(tzinfo=None),
        not_valid_after=(now + timedelta(days=1)).replace(tzinfo=None),
    )
    subject_key_id = x509.SubjectKeyIdentifier.from_public_key(subject_key.public_key())
    authority_key_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key())
    for extension in (*extensions, subject_key_id, authority_key_id):
        builder = builder.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
    return builder.sign(issuer_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


class NKey:
    def __init__(self, prefix=nkeys.PREFIX_BYTE_USER):
        self.seed = nkeys.encode_seed(os.urandom(32), prefix).decode()
        self._key_pair = nkeys.from_seed(bytearray(self.seed.encode()))
        self.public_key = self._key_pair.public_key.decode()

    def issue_jwt(self, subject_key, claim_type, **claims):
        """Return a NATS JWT of `claim_type` for `subject_key`, signed with this key."""
        body = {"iat": int(time.time()), "iss": self.public_key, "sub": subject_key.public_key, "name": claim_type}
        parts = (
            {"typ": "JWT", "alg": "ed25519-nkey"},
            body | {"nats": {"type": claim_type, "version": 2, **claims}},
        )
        signing_input = b".".join(_encode_base64(json.dumps(part).encode()) for part in parts)
        return (signing_input + b"." + _encode_base64(self._key_pair.sign(signing_input))).decode()


class Operator:
    """A NATS operator with one account. `config` makes a server trust it."""

    def __init__(self):
        operator_key = NKey(nkeys.PREFIX_BYTE_OPERATOR)
        system_account_key, self._account_key = NKey(nkeys.PREFIX_BYTE_ACCOUNT), NKey(nkeys.PREFIX_BYTE_ACCOUNT)
        limits = dict.fromkeys(("subs", "data", "payload", "conn", "disk_storage", "streams", "consumer"), -1)
        self.config = {
            "operator": operator_key.issue_jwt(operator_key, "operator"),
            "system_account": system_account_key.public_key,
            "resolver": "MEMORY",
            "resolver_preload": {
                system_account_key.public_key: operator_key.issue_jwt(system_account_key, "account"),
                self._account_key.public_key: operator_key.issue_jwt(self._account_key, "account", limits=limits),
            },
        }

    def issue_credentials(self):
        user_key = NKey()
        jwt = self._account_key.issue_jwt(user_key, "user", subs=-1, data=-1, payload=-1)
        return (
            f"-----BEGIN NATS USER JWT-----\n{jwt}\n------END NATS USER JWT------\n\n"
            f"-----BEGIN USER NKEY SEED-----\n{user_key.seed}\n------END USER NKEY SEED------\n"
        )


def _encode_base64(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=")
