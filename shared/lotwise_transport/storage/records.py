"""The wrapper of every stored value, which records its format version."""

import zlib

from google.protobuf.message import Message

from lotwise_transport.conversion.messages import M
from lotwise_transport.errors import PreconditionError
from lotwise_transport.v1.store_pb2 import StoredRecord

FORMAT_VERSION = 1  # In version 1, the body is a serialised message, compressed with zlib.


class NewerFormatError(PreconditionError):
    """A later version of lotwise wrote the record."""


def pack_record(message: Message) -> bytes:
    """Serialise and compress `message` into a record of the current format."""
    return StoredRecord(format=FORMAT_VERSION, body=zlib.compress(message.SerializeToString(), 1)).SerializeToString()


def unpack_record(message_type: type[M], data: bytes) -> M:
    """Decompress and parse the message in a stored record.

    Args:
        message_type: The class of the stored message.
        data: The output of `pack_record`.

    Raises:
        NewerFormatError: If the record's format is newer than FORMAT_VERSION.
    """
    record = StoredRecord.FromString(data)
    if record.format > FORMAT_VERSION:
        raise NewerFormatError(
            f"a stored {message_type.DESCRIPTOR.name} has format {record.format}, and this version of lotwise reads "
            f"up to format {FORMAT_VERSION}; run the newer version that wrote it"
        )
    return message_type.FromString(zlib.decompress(record.body))
