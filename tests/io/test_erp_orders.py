"""Reading of ERP order exports: only open quantities count, in the item's unit and on their due date."""

import pytest

from lotwise_io.reading import read_change
from tests.support.plants import build_plant, build_uploads
from tests.support.spreadsheets import read_error_text, read_plant_with_notices

BASE_TABLES = {
    "items": "item,unit\nBIKE-1,Nos\nBIKE-2,Nos\nFLOUR,kg",
    "periods": "period\n2027-03\n2027-04\n2027-05",
}
FORECAST_TABLES = BASE_TABLES | {"demand": "item,period,quantity\nBIKE-1,2027-03,1"}


def read_demand_by_item(table_csv, **other_tables):
    plant, _ = read_plant_with_notices(**BASE_TABLES | other_tables, demand=table_csv)
    rows = zip(plant.items.ids, plant.demand.ordinary.tolist(), strict=True)
    return {item_id: quantities for item_id, quantities in rows if any(quantities)}


def read_receipts(**tables):
    plant, _ = read_plant_with_notices(**FORECAST_TABLES, **tables)
    rows = plant.receipts.iterate_rows("item", "period", "quantity")
    return [(plant.items.ids[point], plant.periods.ids[period], quantity) for point, period, quantity in rows]


@pytest.mark.parametrize(
    "table_csv",
    [
        "ID,Delivery Date,Item Code (Items),Quantity (Items)\nSO-1,2027-03-01,BIKE-1,5\n,,BIKE-2,3",
        """ID,Customer,Date,Delivery Date,Status,ID (Items),Item Code (Items),Quantity (Items),Rate (Items)
           SO-1,Shop,2027-01-05,2027-03-01,To Deliver,a1,BIKE-1,5,100
           ,,,,,a2,BIKE-2,3,200
           SO-2,Shop,2027-01-06,2027-04-01,Cancelled,a3,BIKE-1,70,100
           ,,,,,a4,BIKE-2,80,200""",
        """Order Reference,Status,Delivery Date,Order Lines/Product,Order Lines/Quantity,Order Lines/Delivered
           S01,Sales Order,2027-03-01 09:00:00,[BIKE-1] Bike,7,2
           ,,,,0.0,0
           ,,,[BIKE-2] Racer,3,0
           S02,Quotation,2027-04-01 09:00:00,[BIKE-1] Bike,9,0""",
        """Sr,ID,Status,Item Code （Items）,Delivery Date (Items),Quantity (Items),Checked by
           1,SO-1,Cancelled,BIKE-1,2027-03-01,70,
           2,,,BIKE-2,2027-03-01,80,Ann
           3,SO-2,To Deliver,BIKE-1,2027-03-01,5,
           4,,,BIKE-2,2027-03-01,3,""",
        "Date,BIKE-1,BIKE-2,Total\n2027-03-01,5,3,8\n2027-04-01,,0,0\nTotal,5,3,8",
        ",BIKE-1,BIKE-2,Remarks\nMar 2027,5,3,Easter",
        "Row Labels,BIKE-1,BIKE-2\n2027-03,5,3",
    ],
)
def test_demand_layouts_give_same_orders(table_csv):
    assert read_demand_by_item(table_csv) == {"BIKE-1": [5, 0, 0], "BIKE-2": [3, 0, 0]}


def test_produced_but_undelivered_quantity_remains_due():
    table_csv = "item,period,Quantity,Produced Quantity,Delivered Qty\nBIKE-1,2027-03,5,4,1"
    assert read_demand_by_item(table_csv) == {"BIKE-1": [4, 0, 0]}


def test_line_date_overrides_order_date():
    table_csv = """ID,Delivery Date,Item Code (Items),Delivery Date (Items),Quantity (Items)
               SO-1,2027-03-01,BIKE-1,2027-05-01,5
               ,,BIKE-2,,3"""
    assert read_demand_by_item(table_csv) == {"BIKE-1": [0, 0, 5], "BIKE-2": [3, 0, 0]}


def test_undated_order_does_not_inherit_previous_orders_date():
    table_csv = "ID,Delivery Date,Item Code (Items),Quantity (Items)\nSO-1,2027-03-01,BIKE-1,5\nSO-2,,BIKE-2,3"
    assert "row 3, column Delivery Date" in read_error_text(**BASE_TABLES, demand=table_csv)


@pytest.mark.parametrize(
    ("table_csv", "expected_message"),
    [
        ("Nr,Termin,Artikel,Stück\nSO-1,2027-03-01,BIKE-1,5\n,,BIKE-2,3", "has no data below"),
        ("ID,Delivery Date,Artikel,Stück\nSO-1,2027-03-01,BIKE-1,5\n,,BIKE-2,3\n,,BIKE-1,4", "column 'item'"),
        ("BIKE-1,2027-03,5\nBIKE-2,2027-03,3", "has no header row"),
        ("Order,Status,item,2027-03\nS1,Closed,BIKE-1,5\n,,BIKE-2,3", "the closed order above it"),
        ("BIKE-1,10,20,30", "has no header row"),
        ("Date,BIKE-1,BIKE-3\n2027-03-01,5,3", "column BIKE-3: '3': has numbers, but its heading is not an item"),
        ("item,period,quantity,status\nBIKE-1,2027-03,5,Closed", "none of its 1 rows is open"),
        ("item,period,quantity,Bestellt\nBIKE-1,2027-03,,5", "no row has a quantity"),
        ("item,Date,Promised On,quantity\nBIKE-1,2027-03-01,2027-05-01,5", "may be the due date"),
        (
            "item,period,quantity,Shipped So Far\nBIKE-1,2027-03,5,2",
            "may show that a part of 'quantity' is already delivered",
        ),
        ("item,period,Amount,Qty Sold\nBIKE-1,2027-03,500,5", "may be the quantity"),
        ("item,period,quantity,Selling UoM\nBIKE-1,2027-03,5,Box", "may be the unit"),
        ("item,period,quantity,% Delivered\nBIKE-1,2027-03,5,40", "a part has been delivered"),
    ],
)
def test_ambiguous_demand_table_is_rejected(table_csv, expected_message):
    assert expected_message in read_error_text(**BASE_TABLES, demand=table_csv)


def test_items_table_without_header_is_rejected():
    assert "items.csv, row 1: has no header row" in read_error_text(
        **FORECAST_TABLES | {"items": "BIKE-1,Bike,90\nB,Wheel,2"}
    )


def test_closed_orders_are_skipped_with_notice():
    statuses = ("Open", "closed", "Cancelled", "Draft", "To Bill", "", "To Deliver and Bill")
    rows = "\n".join(f"BIKE-1,2027-03,{2**row_index},{status},Paid,CA" for row_index, status in enumerate(statuses))
    plant, notices = read_plant_with_notices(
        **BASE_TABLES, demand=f"item,period,quantity,Status,Billing Status,State\n{rows}"
    )
    assert plant.demand.ordinary.sum() == 1 + 32 + 64
    assert "(skipped statuses: closed, Cancelled, Draft, To Bill) (and 3 more like it)" in notices


@pytest.mark.parametrize(
    ("heading", "open_value", "closed_value"),
    [("docstatus", 1, 2), ("Cancelled", "no", "yes"), ("Delivered", "N", "Y"), ("% Delivered", 0, 100)],
)
def test_flag_or_status_code_closes_order(heading, open_value, closed_value):
    table_csv = f"item,period,quantity,{heading}\nBIKE-1,2027-03,5,{open_value}\nBIKE-1,2027-03,7,{closed_value}"
    assert read_demand_by_item(table_csv) == {"BIKE-1": [5, 0, 0]}


def test_unknown_status_is_rejected_unless_mapped():
    table_csv = "item,period,quantity,Status\nBIKE-1,2027-03,5,On Hold\nBIKE-1,2027-03,7,Z9"
    assert "'On Hold': is an unknown status" in read_error_text(**BASE_TABLES, demand=table_csv)
    assert (
        read_demand_by_item(table_csv, mapping="table,from,to\nstatus,On Hold,open\nstatus,Z9,closed")["BIKE-1"][0] == 5
    )
    assert read_demand_by_item(table_csv, mapping="from,to\nStatus,ignore")["BIKE-1"][0] == 12


def test_odoo_done_state_is_unknown_status():
    table_csv = "item,period,quantity,state\nBIKE-1,2027-03,5,sale\nBIKE-1,2027-03,7,done"
    assert "'done': is an unknown status" in read_error_text(**BASE_TABLES, demand=table_csv)


@pytest.mark.parametrize(
    "table_csv",
    [
        """Date,Required By,Purchase Order,Status,Item Code,Qty,Received Qty,Pending Qty,Pending Amount
           2027-03-02,2027-04-10,PO-1,To Receive and Bill,FLOUR,80,30,50,500
           2027-03-02,2027-04-10,PO-2,To Receive and Bill,FLOUR,20,22,-2,0""",
        """ID,Date,Item Code (Items),Required By (Items),Quantity (Items),Received Qty (Items)
           PO-1,2027-03-02,FLOUR,2027-04-10,80,30""",
        """ID,Date,Item Code (Items),Required By (Items),Expected Delivery Date (Items),Quantity (Items)
           PO-1,2027-03-02,FLOUR,2027-04-10,,50""",
        """Item Code (Items),Required By (Items),Quantity (Items),UOM (Items),UOM Conversion Factor (Items)
           FLOUR,2027-04-10,2,Bag,25""",
        """Order Reference,Status,Order Lines / Product,Order Lines / Quantity,Order Lines / Scheduled Date
           P01,Purchase Order,[FLOUR] Flour,50,2027-04-10 12:00:00
           P02,RFQ,[FLOUR] Flour,9,2027-04-10 12:00:00
           ,,[BIKE-1] Bike,9,2027-04-10 12:00:00""",
        "item,period,quantity,Unit of Measure\nFLOUR,2027-04,0.05,t",
        "item,period,Quantity (g)\nFLOUR,2027-04,50000",
    ],
)
def test_purchase_order_layouts_give_open_quantity(table_csv):
    assert read_receipts(receipts=table_csv) == [("FLOUR", "2027-04", pytest.approx(50))]


def test_lines_are_joined_to_their_orders():
    tables = {
        "purchase.order": "id,name,state\npo_1,P01,purchase\npo_2,P02,cancel",
        "purchase.order.line": """order_id/id,product_id,product_qty,date_planned
                                  po_2,[FLOUR] Flour,9,2027-03-10
                                  po_1,[FLOUR] Flour,50,2027-04-10""",
    }
    assert read_receipts(**tables) == [("FLOUR", "2027-04", 50)]
    tables["purchase.order"] = "id,name,state\npo_1,P01,purchase"
    assert "'po_2': expected the id of one row of purchase.order.csv" in read_error_text(**FORECAST_TABLES, **tables)


def test_sales_order_retains_shipped_quantity_when_forecast_exists():
    table_csv = "item,period,Qty,Qty to Deliver,UOM\nBIKE-1,2027-03,5,3,Dozen"
    orders = build_plant(**FORECAST_TABLES, sales_orders=table_csv).sales_orders
    assert (orders.quantity.tolist(), orders.shipped.tolist()) == ([60], [24])


def test_nonstandard_unit_requires_conversion_factor():
    table_csv = "item,unit,2027-03,2027-04\nFLOUR,bag,2,4\nFLOUR,g,500,"
    assert "'bag': FLOUR is counted in kg" in read_error_text(**BASE_TABLES, demand=table_csv)
    assert read_demand_by_item(table_csv, units="item,unit,factor\nFLOUR,Bags,25") == {"FLOUR": [50.5, 100, 0]}


def test_item_without_unit_rejects_mixed_units():
    tables = BASE_TABLES | {"items": "item\nFLOUR"}
    assert (
        read_plant_with_notices(**tables, demand="item,unit,2027-03\nFLOUR,g,2\nFLOUR,Gram,3")[0].demand.ordinary.sum()
        == 5
    )
    assert "FLOUR is also given in" in read_error_text(**tables, demand="item,unit,2027-03\nFLOUR,g,2\nFLOUR,kg,3")


def test_read_change_gives_zero_quantity_for_closed_order():
    table_csv = """ID,item,period,quantity,Received Qty,Status
               PO-1,FLOUR,2027-04,80,30,Open
               PO-1,FLOUR,2027-03,10,10,Open
               PO-2,FLOUR,2027-04,5,0,Cancelled
               PO-3,OBSOLETE,2020-01,5,5,Closed"""
    lines = read_change(build_uploads(receipts=table_csv), build_plant(**FORECAST_TABLES), "receipts")
    assert [(line["order"], line["quantity"]) for line in lines] == [("PO-1", 50), ("PO-2", 0)]
    table_csv = "item,period,quantity,Status\nFLOUR,2027-04,5,Cancelled\nBIKE-1,2020-01,5,Closed"
    lines = read_change(build_uploads(demand=table_csv), build_plant(**FORECAST_TABLES), "demand")
    assert lines == [{"item": "FLOUR", "period": "2027-04", "quantity": 0}]
