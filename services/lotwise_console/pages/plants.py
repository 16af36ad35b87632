"""The list of plants, and the creation of a plant from uploaded or example files."""

import io
import re
import unicodedata
import zipfile
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from starlette.responses import Response

from lotwise_console.links import Links
from lotwise_console.request_context import (
    RequestContext,
    build_download_response,
    compute_state_digest,
    create_route,
    redirect_to,
)
from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_plant
from lotwise_io.writing.plant import build_plant_workbook
from lotwise_io.writing.starter import write_starter
from lotwise_model.examples import EXAMPLE_FACTORY, EXAMPLE_PLANT
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.report import XLSX_MEDIA_TYPE
from lotwise_model.text.phrases import format_list
from lotwise_transport.conversion.messages import decode_dataclass
from lotwise_transport.errors import NotFoundError

_EXAMPLES = {path.name: path for path in (EXAMPLE_PLANT, EXAMPLE_FACTORY)}


def show_plants(context: RequestContext) -> Response:
    plant_infos = context.backend.list_plants()
    search_words = context["search"].casefold().split()
    matching_plants = [
        plant_info
        for plant_info in plant_infos
        if all(word in f"{plant_info.plant_id} {plant_info.name}".casefold() for word in search_words)
    ]
    paging = context.compute_paging(len(matching_plants))
    return context.render_page(
        "plants.html",
        has_plants=bool(plant_infos),
        plants=matching_plants[paging.start_row : paging.end_row],
        paging=paging,
        stamp=compute_state_digest(plant_infos),
    )


def show_upload_form(context: RequestContext) -> Response:
    return context.render_page("upload.html", issues=(), plant_id=context["id"])


def upload_plant(context: RequestContext) -> Response:
    """Push the uploaded files. An existing plant is replaced only if the form gives its id, never by file name."""
    files = context.files
    try:
        if not files:
            raise InputError([ValidationIssue("no file was chosen; expected a workbook, a zip or CSV files")])
        plant_name = Path(files[0][0]).stem if len(files) == 1 else "plant"
        return _push_plant(context, context["id"].strip() or _generate_plant_id(context, plant_name), files)
    except InputError as error:
        return context.render_page("upload.html", 400, issues=error.faults, plant_id=context["id"])


def load_example(context: RequestContext) -> Response:
    directory = _get_example_path(context["name"] or EXAMPLE_PLANT.name)
    files = [Upload(file.name, file.read_bytes()) for file in sorted(directory.glob("*.csv"))]
    return _push_plant(context, _generate_plant_id(context, directory.name), files)


def download_example(context: RequestContext) -> Response:
    """Download an example as a workbook. The name "starter" gives the workbook of `lotwise init`."""
    file_name = f"{context['name']}.xlsx"
    if context["name"] != "starter":
        return build_download_response(
            build_plant_workbook(read_plant(_get_example_path(context["name"]))), XLSX_MEDIA_TYPE, file_name
        )
    with TemporaryDirectory() as directory:
        write_starter(Path(directory, file_name))
        return build_download_response(Path(directory, file_name).read_bytes(), XLSX_MEDIA_TYPE, file_name)


def _get_example_path(example_name: str) -> Path:
    if example_name not in _EXAMPLES:
        raise NotFoundError(f"there is no such example; expected {' or '.join(_EXAMPLES)}")
    return _EXAMPLES[example_name]


def _push_plant(context: RequestContext, plant_id: str, files: Sequence[Upload]) -> Response:
    upload_name, content = files[0] if len(files) == 1 else ("plant.zip", _zip_files(files))
    display_name = format_list([file_fields.name for file_fields in files], max_count=3)
    file_fields = {"name": upload_name, "content": content}
    response = context.planner.call_rpc("PushPlant", plant_id=plant_id, file=file_fields, file_name=display_name)
    overview_url = Links(plant_id).build_url()
    if notices := [decode_dataclass(ValidationIssue, notice) for notice in response.notices]:
        return context.render_page("uploaded.html", notices=notices, plant_id=plant_id, reload_url=overview_url)
    return redirect_to(overview_url)


def _zip_files(files: Sequence[Upload]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for file_name, content in files:
            archive.writestr(file_name, content)
    return buffer.getvalue()


def _generate_plant_id(context: RequestContext, plant_name: str) -> str:
    """Return an unused plant id: an ASCII slug of `plant_name`, with a numeric suffix if the slug is taken."""
    ascii_name = unicodedata.normalize("NFKD", plant_name).encode("ascii", "ignore").decode().lower()
    slug = "-".join(re.findall(r"[a-z0-9]+", ascii_name))[:56] or "plant"
    existing_ids = {plant_info.plant_id for plant_info in context.backend.list_plants()}
    candidates = (f"{slug}-{suffix_number}" if suffix_number > 1 else slug for suffix_number in count(1))
    return next(candidate for candidate in candidates if candidate not in existing_ids)


ROUTES = [
    create_route("/", show_plants),
    create_route("/upload", show_upload_form),
    create_route("/upload", upload_plant, "POST"),
    create_route("/example", load_example, "POST"),
    create_route("/example/{name}.xlsx", download_example),
]
