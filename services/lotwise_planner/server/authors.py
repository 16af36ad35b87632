"""Signing of the name of a change's author.

The event carries the name from the planner that receives the change to the planner that applies it. Any NATS publisher
can set any attribute. The name is therefore signed with the service token, and a name without a valid signature is
ignored.
"""

import hmac
import json

from lotwise_transport.nats.event_parsing import Event

_NAME_ATTRIBUTE, _SIGNATURE_ATTRIBUTE = "authid", "authsignature"


class AuthorSigner:
    def __init__(self, service_token: str | None) -> None:
        self._signing_key = (service_token or "").encode()

    def build_attributes(self, plant_id: str, event: Event, author_name: str) -> dict[str, str]:
        """Return the event attributes for `author_name` and its signature. An empty name gives no attributes."""
        return (
            {_NAME_ATTRIBUTE: author_name, _SIGNATURE_ATTRIBUTE: self._compute_signature(plant_id, event, author_name)}
            if author_name
            else {}
        )

    def get_verified_author(self, plant_id: str, event: Event) -> str:
        """Return the author of `event`, or "" if the signature is invalid or there is no service token."""
        author_name, signature = (
            event.attributes.get(attribute, "") for attribute in (_NAME_ATTRIBUTE, _SIGNATURE_ATTRIBUTE)
        )
        is_signed = signature.isascii() and hmac.compare_digest(
            signature, self._compute_signature(plant_id, event, author_name)
        )
        return author_name if is_signed and self._signing_key else ""

    def _compute_signature(self, plant_id: str, event: Event, author_name: str) -> str:
        claim = json.dumps([plant_id, event.kind, event.source, event.id, author_name])
        return hmac.digest(self._signing_key, claim.encode(), "sha256")[:16].hex()
