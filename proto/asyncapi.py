"""Generate the AsyncAPI 3 description of the events from the protos, as YAML in the file given as the argument."""

import json
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from google.protobuf.descriptor_pb2 import FileDescriptorSet

from lotwise_transport.conversion.schemas import build_reference, build_schemas
from lotwise_transport.nats.events import INCOMING_TYPES, OUTGOING_TYPES, STRUCTURED_CONTENT_TYPE, SUBJECT_PREFIX

PROTO_DIRECTORY = Path(__file__).parent
IDENTIFIER_SCHEMA = {"type": "string", "minLength": 1, "maxLength": 256}
ENVELOPE_SCHEMA = {
    "type": "object",
    "description": "CloudEvents 1.0, in structured mode.",
    "required": ["specversion", "id", "source", "type"],
    "properties": {
        "specversion": {"const": "1.0"},
        "id": IDENTIFIER_SCHEMA | {"description": "An event with the same source and id applies once."},
        "source": IDENTIFIER_SCHEMA | {"description": "Who sends it."},
        "type": {"type": "string"},
        "time": {"type": "string", "format": "date-time"},
        "subject": {"type": "string", "description": "In the events of lotwise: the plant."},
        "datacontenttype": {"type": "string"},
        "dataref": {
            "type": "string",
            "description": "In the place of data: the name of its parts. Requires dataparts.",
        },
        "dataparts": {
            "type": ["integer", "string"],
            "description": "How many messages on lotwise.v1.PLANT.parts.DATAREF.NUMBER hold the data.",
        },
        "etag": {"type": "string", "description": "Apply only if the plant still has this etag."},
        "filename": {"type": "string", "description": "The file that the data came from, for the history."},
        "correlationid": {"type": "string", "description": "Passed on to all that follows. Default: id."},
        "traceparent": {"type": "string", "description": "W3C trace context."},
        "tracestate": {"type": "string"},
    },
}


def read_proto_comments() -> dict[str, str]:
    """Return the leading comment of each message and field, by full name."""
    with TemporaryDirectory() as directory:
        descriptor_set_path = Path(directory, "image")
        protoc_command = [
            sys.executable,
            "-m",
            "grpc_tools.protoc",
            f"--proto_path={PROTO_DIRECTORY}",
            "--include_source_info",
        ]
        subprocess.run(
            [
                *protoc_command,
                f"--descriptor_set_out={descriptor_set_path}",
                *PROTO_DIRECTORY.glob("lotwise/v1/*.proto"),
            ],
            check=True,
        )
        file_descriptors = FileDescriptorSet.FromString(descriptor_set_path.read_bytes()).file
    comments = {}
    for file_descriptor in file_descriptors:
        for location in file_descriptor.source_code_info.location:
            # In descriptor.proto, field 4 of a file is `message_type`, and field 2 of a message is `field`.
            match list(location.path):
                case [4, message_index]:
                    name = file_descriptor.message_type[message_index].name
                case [4, message_index, 2, field_index]:
                    message = file_descriptor.message_type[message_index]
                    name = f"{message.name}.{message.field[field_index].name}"
                case _:
                    continue
            comments[f"{file_descriptor.package}.{name}"] = " ".join(location.leading_comments.split())
    return comments


def build_document() -> dict[str, Any]:
    comments = read_proto_comments()
    message_schemas = build_schemas(OUTGOING_TYPES.values(), INCOMING_TYPES.values(), comments)
    channels, operations, messages = {}, {}, {}
    for kind, message_type in (INCOMING_TYPES | OUTGOING_TYPES).items():
        name = message_type.DESCRIPTOR.name
        properties = {"type": {"const": f"{SUBJECT_PREFIX}.{kind}"}, "data": build_reference(name)}
        summary = re.sub(r"^The data of `\S+`[:.] ?", "", comments[message_type.DESCRIPTOR.full_name])
        messages[name] = {
            "name": f"{SUBJECT_PREFIX}.{kind}",
            **({"summary": summary[0].upper() + summary[1:]} if summary else {}),
            "payload": {"allOf": [build_reference("CloudEvent"), {"properties": properties}]},
        }
        channels[name] = {
            "address": f"{SUBJECT_PREFIX}.{{plant}}.{kind}",
            "parameters": {"plant": {"$ref": "#/components/parameters/plant"}},
            "messages": {name: {"$ref": f"#/components/messages/{name}"}},
        }
        action = "receive" if kind in INCOMING_TYPES else "send"
        operations[f"{action}{name}"] = {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "lotwise",
            "version": "1",
            "description": "The events that lotwise receives and sends. See also events.md.",
        },
        "defaultContentType": STRUCTURED_CONTENT_TYPE,
        "servers": {"up": {"host": "127.0.0.1:8401", "protocol": "nats", "description": "That of `lotwise up`."}},
        "channels": channels,
        "operations": operations,
        "components": {
            "parameters": {"plant": {"description": "1 to 64 letters, digits, - and _."}},
            "messages": messages,
            "schemas": {"CloudEvent": ENVELOPE_SCHEMA, **message_schemas},
        },
    }


if __name__ == "__main__":
    # The JSON round trip copies shared objects, which YAML would otherwise write as anchors.
    document = json.loads(json.dumps(build_document()))
    text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=110)
    Path(sys.argv[1]).write_text(f"# Generated from proto/ by `make generate`. Do not edit.\n{text}", "utf-8")
