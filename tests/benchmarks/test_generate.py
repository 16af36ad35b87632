import pytest

from benchmarks.generate.families import FAMILIES, MIN_ITEMS, MIN_PERIODS, generate_named_plant, generate_plant
from lotwise_io.reading import read_plant
from tests.support.plants import EXAMPLES


def read_csv_texts(directory):
    return {path.name: path.read_text() for path in directory.glob("*.csv")}


@pytest.mark.parametrize("name", ["line-30", "pharma-70", "assembly-40", "foods-8"])
def test_named_plant_matches_example_files(tmp_path, name):
    generate_named_plant(name, tmp_path)
    assert read_csv_texts(tmp_path) == read_csv_texts(EXAMPLES / name)


@pytest.mark.parametrize("family", FAMILIES)
def test_smallest_plant_is_readable_and_varies_with_seed(tmp_path, family):
    for seed in (1, 2):
        generate_plant(family, MIN_ITEMS, MIN_PERIODS, seed, tmp_path / str(seed))
    assert len(read_plant(tmp_path / "1").periods) == MIN_PERIODS
    assert read_csv_texts(tmp_path / "1")["demand.csv"] != read_csv_texts(tmp_path / "2")["demand.csv"]
