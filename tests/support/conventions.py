"""Input files that can be read only if --decimal, --dates, --encoding and --mapping are all given."""

ITEM = "Βίδα"
PERIOD = "2027-04-03"
QUANTITY = 1234


def write_ambiguous_plant(directory):
    """Write `plant/` and `orders.csv` in `directory`. Return a mapping from each required flag to its value."""
    (directory / "plant").mkdir()
    for relative_path, text in {
        "plant/items.csv": f"Είδος;holding_cost\n{ITEM};1\n",
        "plant/demand.csv": f"Είδος;period;quantity\n{ITEM};03/04/2027;1.234\n",
        "orders.csv": f"Είδος;period;quantity\n{ITEM};03/04/2027;1.234\n",
    }.items():
        (directory / relative_path).write_text(text, encoding="cp1253")
    (directory / "names.csv").write_text("from,to\nΕίδος,item\n", encoding="utf-8-sig")
    return {"--decimal": "comma", "--dates": "day-first", "--encoding": "cp1253", "--mapping": directory / "names.csv"}
