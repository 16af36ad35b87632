import errno
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lotwise_io.reading import read_plant
from lotwise_io.writing.disk import write_file, write_files
from lotwise_io.writing.plan import check_destination
from lotwise_io.writing.plant import write_plant
from lotwise_model.issues import InputError
from tests.support.plants import EXAMPLES, assert_same_plant, build_plant, generate_plant, load_example

EDGE_CASE_TABLES = {
    "items": 'item,description,opening_stock\n=1+1,"Çark, 5""",1.234\nTotal,,-2\n0041,,\n41,,',
    "periods": "period,start,closed\nLent,2027-02-10,yes\nEaster,2027-03-28,\nSummer,2027-06-21,",
    "demand": "item,Easter\nTotal,0.1",
    "resources": "resource,hours_per_day,overtime_cost,max_overtime\nIDLE,0,0,\nBUSY,8,5,0",
    "routings": "item,resource,units_per_hour,setup_hours\n41,BUSY,7,\n0041,IDLE,,0",
    "capacity": "resource,period,max_overtime\nBUSY,Summer,unlimited",
    "as_closed": "item,period,production,backlog\n41,Lent,5,1",
    "settings": "key,value\nname,North\nseconds,2.5\nfrozen_periods,1\nchange_cost,0",
}


def read_directory(directory):
    return {file.name: file.read_text() for file in directory.iterdir()}


@pytest.mark.parametrize("output_name", ["directory", "plant.zip", "plant.xlsx"])
@pytest.mark.slow
def test_exported_plant_round_trips(output_name, tmp_path):
    plants = [
        build_plant(**EDGE_CASE_TABLES),
        load_example("tablets"),
        load_example("wheels-rush"),
        *map(generate_plant, range(8)),
    ]
    plants.append(replace(plants[1], demand=replace(plants[1].demand, ordinary=np.zeros(plants[1].shape))))
    for plant_index, plant in enumerate(plants):
        write_plant(plant, tmp_path / str(plant_index) / output_name)
        assert_same_plant(read_plant(tmp_path / str(plant_index) / output_name), plant)


def test_export_refuses_to_overwrite_existing_files(tmp_path):
    (tmp_path / "items.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_plant(load_example("tablets"), tmp_path)


def test_write_files_removes_stale_files_and_keeps_unrelated_files(tmp_path):
    write_files(tmp_path, {"orders.csv": "old", "carry_over.csv": "old", "notes.txt": "mine"})
    write_files(tmp_path, {"orders.csv": "new"}, stale_names=["carry_over.csv"])
    assert read_directory(tmp_path) == {"orders.csv": "new", "notes.txt": "mine"}


@pytest.mark.parametrize(
    ("patch_target", "function_name", "failing_call_number"),
    [(os, "fsync", 2), *((Path, "replace", call) for call in (1, 2, 3, 4))],
)
def test_write_failure_preserves_existing_files(
    tmp_path, monkeypatch, patch_target, function_name, failing_call_number
):
    write_files(tmp_path, {"a": "old", "b": "old"})
    original_function, calls = getattr(patch_target, function_name), []

    def inject_failure(*arguments):
        calls.append(arguments)
        if len(calls) == failing_call_number:
            raise OSError(errno.ENOSPC, "No space left on device")
        return original_function(*arguments)

    monkeypatch.setattr(patch_target, function_name, inject_failure)
    with pytest.raises(OSError, match="No space left"):
        write_files(tmp_path, {"a": "new", "b": "new"})
    assert read_directory(tmp_path) == {"a": "old", "b": "old"}


def test_write_file_rejects_directory_path(tmp_path):
    with pytest.raises(InputError, match="is a directory"):
        write_file(tmp_path, "a report")


def test_writing_over_input_is_rejected_under_any_path(tmp_path):
    (tmp_path / "link").symlink_to(EXAMPLES / "tablets")
    (tmp_path / "plan.xlsx").write_text("a plant")
    for directory, source in ((tmp_path / "link", EXAMPLES / "tablets"), (tmp_path, tmp_path / "plan.xlsx")):
        with pytest.raises(InputError, match="is an input"):
            check_destination(directory, [source])
    with pytest.raises(InputError, match="is an input"):
        write_file(tmp_path / "plan.xlsx", "a report", inputs=[tmp_path])
