import base64
import os

import pytest

from lotwise_transport.errors import NotFoundError
from lotwise_transport.storage.objects import ObjectBucket
from lotwise_transport.storage.uploads import get_upload, put_upload


async def test_object_with_missing_chunks_is_not_found_and_can_be_rewritten(broker):
    """nats-py purges the chunks if the response to a write is lost, even though the metadata was stored."""
    bucket, data = await ObjectBucket.open(broker, "LOTWISE_TEST"), os.urandom(1_500_000)
    await bucket.put_object("acme/reports", data)
    await broker.js.purge_stream("OBJ_LOTWISE_TEST", subject="$O.LOTWISE_TEST.C.>", keep=2)
    with pytest.raises(NotFoundError):
        await bucket.get_object("acme/reports")
    await bucket.put_object("acme/reports", data)
    assert await bucket.get_object("acme/reports") == data


@pytest.mark.parametrize("metadata", [b"[", b"[]", b'{"nuid": ">", "size": 1}', b'{"nuid": 7}'])
async def test_forged_metadata_does_not_expose_other_objects(broker, metadata):
    bucket = await ObjectBucket.open(broker, "LOTWISE_TEST")
    await bucket.put_object("other/forecast", b"secret")
    await broker.js.publish(f"$O.LOTWISE_TEST.M.{base64.urlsafe_b64encode(b'acme/x').decode()}", metadata)
    with pytest.raises(NotFoundError):
        await bucket.get_object("acme/x")


async def test_overwritten_upload_is_rejected(broker):
    uploads = await ObjectBucket.open(broker, "LOTWISE_TEST")
    upload_name = await put_upload(uploads, "acme", b"original")
    assert await get_upload(uploads, upload_name, max_bytes=100) == b"original"
    await uploads.put_object(upload_name, b"replaced")
    with pytest.raises(NotFoundError, match="overwritten"):
        await get_upload(uploads, upload_name, max_bytes=100)
