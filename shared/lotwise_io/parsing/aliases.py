"""Aliases of table and column names, from ERP systems and from common usage.

Matching ignores case, spaces, punctuation and plurals. If a table has two aliases of one column, the one listed earlier
is read. The column's canonical name ranks first, unless the list contains it. A unit in parentheses is the unit that
the source system implies when its heading gives none.
"""

# The abbreviations and variant spellings of each word.
SYNONYMS = {
    "quantity": "qty quantitie",
    "number": "no nr #",
    "per": "/",
    "max": "maximum",
    "min": "minimum minute",
    "hour": "h hr",
    "second": "s sec",
    "day": "d",
    "week": "wk",
    "%": "percent percentage pct",
    "standard": "std",
    "labour": "labor",
    "centre": "center",
    "workcentre": "workcenter",
    "utilization": "utilisation",
}

_SALES_ORDER_TABLES = "salesorder, sale order, sale order line, sales order line, sales order item"
TABLES = {
    "items": "product, material, article, part, sku, item master, material master, product master, "
    "released product, product template, product product, mara, marc",
    "demand": "forecast, sales forecast, demand forecast, sales order, customer order, sales line, "
    f"requirement, independent requirement, planned independent requirement, pbed, {_SALES_ORDER_TABLES}",
    "periods": "calendar, bucket, time bucket, horizon",
    "bom": "bill of material, bom line, bom item, production bom, production bom line, mrp bom, "
    "mrp bom line, product structure, recipe, stpo",
    "resources": "machine, work centre, workstation, machine centre, mrp workcenter, crhd",
    "routings": "route, operation, routing line, route operation, bom operation, operation resource, "
    "mrp routing workcenter, plpo",
    "capacity": "capacity override, resource capacity",
    "receipts": "scheduled receipt, open order, purchase order, open purchase order, purchase line, "
    "purchase order line, purchase order item",
    "firm_orders": "firm planned order, firmed order, fixed order",
    "sales_orders": f"customer order, sales line, open sales order, {_SALES_ORDER_TABLES}",
    "lanes": "transport lane, transportation lane",
    "changeovers": "changeover matrix, setup matrix",
    "holidays": "public holiday, holiday list",
    "stock": "stock batch, stock on hand, on hand, inventory, stock balance, stock by warehouse, bin, "
    "stock quant, product inventory",
    "units": "unit conversion, uom conversion",
    "reordering_rules": "stock warehouse orderpoint, minimum inventory rule",
    "settings": "parameter, option",
    "mapping": "column mapping",
    "orders": "planned order, plan",
}

# Names of tables that hold the lines of documents. The documents may be in a separate table.
LINE_TABLES = (
    "bom line, bom item, mrp bom line, sale order line, sales order line, sales order item, "
    "purchase order line, purchase order item"
)
DOCUMENT_NUMBERS = "id, external id, order reference, order, order number, sales order, purchase order"
DOCUMENT_LINKS = "parent, bom, bom id, parent bom, bill of material, order id, order reference, order"
# Markers of a document line's heading, as in `Quantity (Items)` or `Order Lines/Quantity`.
_ORDER_LINES = "line, item, sales order item, purchase order item, order line"
LINE_MARKERS = {
    "bom": "line, item, bom item, bom line, bom line id, component",
    "routings": "line, operation, bom operation, operation id",
    "demand": _ORDER_LINES,
    "sales_orders": _ORDER_LINES,
    "receipts": _ORDER_LINES,
}
# Odoo's suffixes for a link to another record, as in `product_id/id` or `Product/Internal Reference`.
LINKED_FIELDS = "id, external id, internal reference, default code, code, name, display name"

_ITEM = (
    "item code, item number, item id, material number, material code, matnr, material, internal reference, "
    "default code, product code, product number, product id, sku, part number, article number, stock code, "
    "product, part, article"
)
_RESOURCE = (
    "work centre, work centre number, work centre id, work centre code, workcenter id, arbpl, workstation, "
    "workstation name, resource id, resource code, resource number, costing resource, machine"
)
_BASE_QUANTITY = "base qty, bmeng, bmsch, per series, bom quantity, parent quantity, output quantity"
_ON_HAND = (
    "on hand, quantity on hand, on hand quantity, stock on hand, qty available, unrestricted, "
    "unrestricted stock, unrestricted use stock, labst, actual qty, actual quantity, inventory, "
    "physical inventory, available physical, opening inventory, initial stock, initial inventory, "
    "current stock, stock"
)
GENERIC_DATE = "month, week, bucket, date, day"
_DUE_DATE = (
    "due, due date, requirement date, requirements date, reqmts date, pdatu, bdter, "
    "delivery date, requested delivery date, requested ship date, commitment date, shipment date, "
    f"ship date, required by, required date, scheduled date, expected date, forecast date, demand date, "
    f"{GENERIC_DATE}, start date"
)
_RUSH = "urgent, rush order, is rush"
# An order quantity under one of these headings excludes the delivered quantity.
OPEN_QUANTITY = (
    "open quantity, outstanding quantity, remaining quantity, pending quantity, quantity to deliver, "
    "still to be delivered (qty)"
)
_DELIVERED = "shipped, shipped quantity, quantity shipped, delivered quantity, qty delivered"
_UNIT = "uom, unit of measure, product uom, product uom id, uom id, unit measure code, unit of measure code"
VALID_FROM = "effective from, effective start, effective date, start date, starting date, from date, datuv"
VALID_TO = "valid until, effective to, effective end, end date, ending date, to date"
# ERPNext's operation time applies to the BOM's base quantity.
TIME_PER_BOM_QUANTITY = "operation time, operation time (min), time in mins"
TIME_PER_UNIT = "default duration, manual duration, time cycle manual"  # Odoo's time is per unit.
ODOO_WORK_CENTRE_HEADINGS = (
    "time efficiency, oee target, alternative workcenters, costs hour, resource calendar id, cleanup time"
)

# Aliases of the qualifier columns.
QUALIFIERS = {
    "status": "state, docstatus",
    "active": "is active",
    "cancelled": "canceled, is cancelled, closed, is closed, deleted, deletion indicator, loekz, delivery completed",
    "is_default": "default",
    "open_quantity": f"{OPEN_QUANTITY}, open, outstanding, remaining, pending",
    "delivered": f"{_DELIVERED}, received, received quantity, quantity received",
    "share_delivered": "% delivered, % received, per delivered, per received",
    "unit": f"{_UNIT}, product unit of measure, order unit, sales unit, component unit, meins",
    "factor": "conversion factor, uom conversion factor, qty per unit of measure",
    "base_unit": "item uom, parent unit",
    "process_loss": "% process loss, process loss percentage",
    "level": "bom level, explosion level, lvl",
    "id": "external id, internal id, item id, product id, product tmpl id/id, product template/external id, "
    "resource id, workcenter id",
    "fixed_time": "is fixed time",
    "batch_size": "operation batch size",
    "pieces_at_once": "default capacity",
}
# Statuses come in pairs: those of open rows, and those of rows to exclude.
_OPEN_ORDER_STATUSES = (
    "open, active, confirmed, approved, released, submitted, ordered, firm, firmed, in progress, in process, "
    "in transit, partial, partially delivered, partly delivered, partially received, partially shipped, "
    "not delivered, not received, backorder, overdue, late, to deliver, to deliver and bill, to receive, "
    "to receive and bill, to pay, sale, sales order, purchase, purchase order, locked"
)
_CLOSED_ORDER_STATUSES = (
    "closed, cancelled, canceled, cancel, draft, completed, complete, done, finished, delivered, "
    "fully delivered, received, fully received, shipped, rejected, deleted, void, to bill, quotation, "
    "quotation sent, quote, inquiry, rfq, rfq sent, sent, to approve, proposed"
)
ORDER_STATUSES = (_OPEN_ORDER_STATUSES, _CLOSED_ORDER_STATUSES)
_BOM_STATUSES = (
    "active, released, approved, certified, submitted, default, current",
    "inactive, obsolete, archived, closed, cancelled, canceled, draft, deleted, under development",
)
STATUSES_BY_TABLE = {
    "demand": (f"{_OPEN_ORDER_STATUSES}, forecast, planned", _CLOSED_ORDER_STATUSES),
    "firm_orders": (f"{_OPEN_ORDER_STATUSES}, planned, firm planned", _CLOSED_ORDER_STATUSES),
    "stock": (
        "available, unrestricted, released, active, ok",
        "blocked, rejected, scrapped, expired, damaged",
    ),
    "bom": _BOM_STATUSES,
    "routings": _BOM_STATUSES,
}

# Column aliases that apply to every table with that column.
COLUMNS = {
    "item": f"{_ITEM}, row labels",
    "resource": _RESOURCE,
    "site": "plant, werks, location, location code, warehouse, depot, delivery warehouse, target warehouse",
    "period": GENERIC_DATE,
    "valid_from": VALID_FROM,
    "valid_to": VALID_TO,
    "expires": "expiry, expiry date, expiration date, best before, use by, vfdat",
    "supplier": "vendor, lifnr",
    "setup_group": "setup family, changeover group",
    "quantity": "menge, product qty, product uom qty, order quantity, amount, units, volume",
    "description": "item description, material description, maktx, item name, product name, product description, desc",
    "safety_stock": "eisbe, safety stock quantity, minimum stock, minimum inventory, minimum on hand, "
    "safety stock level, product min qty, minimum",
    "max_stock": "maximum stock level, mabst, maximum inventory, maximum on hand, product max qty",
    "max_cover_weeks": "max cover (weeks), max weeks of cover, max weeks of stock, maximum coverage (days)",
    "setup_cost": "changeover cost, order cost, ordering cost, lot size independent costs, losfx",
    "capacity": "available hours, capacity hours, hours available, hours",
    "max_overtime": "overtime hours, overtime limit",
}

# Table-specific column aliases, which override those in COLUMNS.
COLUMNS_BY_TABLE = {
    "items": {
        "item": f"{_ITEM}, number, code, id, name, product name, item name",
        "description": f"{COLUMNS['description']}, name, search name",
        "unit": "uom, unit of measure, base unit of measure, base unit, bun, meins, stock uom, "
        "default unit of measure, uom id, inventory unit, inventory unit symbol",
        "group": "item group, product group, material group, matkl, product category, categ id, "
        "item category code, category, family, product family",
        "business": "business unit, division, spart",
        "source": "make flag",
        "price": "list price, sales price",
        "abc": "abc class, abc indicator, abc code, maabc",
        "opening_stock": _ON_HAND,
        "closing_stock": "ending stock, ending inventory, closing inventory, final stock",
        "lead_time": "planned delivery time (days), planned deliv time (days), pl deliv time (days), "
        "plifz (days), purchase lead time (days), delivery lead time (days), vendor lead time (days), "
        "procurement lead time (days)",
        "production_time": "in-house production time (days), in-house production (days), dzeit (days), "
        "manufacturing lead time (days), manuf lead time (days), produce delay (days), "
        "production lead time (days), days to manufacture",
        "lot_multiple": "rounding value, bstrf, order multiple, multiple, multiple quantity, qty multiple, "
        "size multiple, fixed lot size, bstfe, batch size, lot size",
        "min_lot": "minimum lot size, bstmi, minimum order quantity, moq, size minimum, minimum batch",
        "max_lot": "maximum lot size, bstma, maximum order quantity, size maximum, maximum batch",
        "unit_cost": "standard cost, standard price, stprs, valuation rate, cost price, cost per unit, cost, "
        "moving average price, moving price, verpr",
        "holding_cost": "holding cost per unit, carrying cost, storage cost",
        "backlog_cost": "backorder cost, late cost",
        "lot_rule": "lot sizing rule",
        "price_unit": "peinh, price quantity",
        "scrap": "assembly scrap, ausss (%), scrap rate",
        "phantom": "is phantom, phantom item, is phantom item, special procurement, special procurement type, sobsl",
    },
    "bom": {
        "parent": "parent item, parent item code, parent material, parent part, parent product, parent sku, "
        "assembly, product assembly id, parent id, "
        "header material, finished good, manufactured item number, production bom number, "
        "product tmpl id, item to manufacture, material, matnr, product, item, item number, item code, "
        "parent bom, bom, bom id, bom number",
        "component": "component item, component number, component code, component material, bom component, "
        "idnrk, child, child item, component item code, component part, child part, component id, item code, "
        "item number, number, part number, material, part, item, item id, product id, product",
        "quantity": "quantity per, quantity, component quantity, comp qty, "
        "comp qty (cun), qty (cun), menge, qty per unit, qty per parent, qty per assembly, product qty, "
        "per assembly qty, usage",
        "base_quantity": _BASE_QUANTITY,
        "scrap": "component scrap (%), ausch (%), variable scrap (%), variable scrap percentage, "
        "comp scrap (%), scrap factor, scrap rate",
        "phantom": "is phantom, phantom item, is phantom item, phantom assembly, line type",
        "bom_type": "is phantom bom",
        "version": "alternative bom, alternative, stlal, bom version, version code",
    },
    "resources": {
        "resource": f"{_RESOURCE}, number, code, id, name",
        "kind": "resource type",
        "hours_per_day": "capacity per day, working hours per day, daily hours, total working hours",
        "count": "number of machines, machine count, number of individual capacities, aznor, headcount, "
        "production capacity, job capacity, maximum",
        "carry_over": "setup carry over",
        "efficiency": "time efficiency",
    },
    "routings": {
        "item": f"{_ITEM}, row labels, product tmpl id",
        "hours_per_unit": "run time, run time per unit, time per unit, machine time, processing time, "
        "process time, cycle time, vgw02, run hours, operation time (min), time in mins, "
        "duration per, duration per unit, default duration (min), "
        "manual duration (min), time cycle manual (min), duration (min), time",
        "setup_hours": "setup time, changeover time, changeover hours, vgw01",
        "units_per_hour": "pieces per hour, pcs per hour, quantity per hour, output per hour, rate per hour, "
        "rate (pcs/h), rate (units/h), production rate per hour",
        "units_per_minute": "pieces per minute, pcs per minute, quantity per minute",
        "hours_per_lot": "hours per batch, time per lot, time per batch",
        "base_quantity": f"{_BASE_QUANTITY}, process quantity",
        "time_unit": "run time unit, run time unit of meas code, machine time unit, vge02, unit",
        "setup_unit": "setup time unit, setup time unit of meas code, vge01",
    },
    "demand": {
        "period": _DUE_DATE,
        "quantity": "demand, demand quantity, forecast, forecast quantity, planned quantity, plnmg, "
        f"requirement quantity, open quantity, sales quantity, kwmeng, ordered quantity, "
        f"quantity ordered, {COLUMNS['quantity']}, {OPEN_QUANTITY}",
        "rush": _RUSH,
    },
    "sales_orders": {
        "period": _DUE_DATE,
        "quantity": "ordered quantity, quantity ordered, kwmeng, sales quantity, "
        f"{COLUMNS['quantity']}, {OPEN_QUANTITY}",
        "order": "order number, order id, sales order, sales document, vbeln, document number, order reference, id",
        "customer": "customer name, sold-to party, kunnr",
        "rush": _RUSH,
        "shipped": _DELIVERED,
    },
    "lanes": {"from_site": "from, origin", "to_site": "to, destination"},
    "changeovers": {
        "from": "from group, from item, before",
        "to": "to group, to item, after",
        "hours": "changeover time, setup time, changeover hours, setup hours, time",
        "cost": "changeover cost, setup cost",
        "measure": "unit",
    },
    "holidays": {
        "from": "date, day, start, start date, from date, first day",
        "to": "end, end date, to date, last day",
    },
    "storage": {"storage": "store, name", "capacity": "room"},
    "receipts": {
        "item": f"material, item, {_ITEM}",  # Next to a material, SAP's item is a line number.
        "period": "arrival, arrival date, delivery date, eindt, expected arrival, expected receipt date, "
        "expected delivery date, receipt date, date planned, schedule date, required by, due date, due, "
        f"required date, scheduled date, expected date, end date, {GENERIC_DATE}",
        "quantity": "open quantity, outstanding quantity, still to be delivered (qty), quantity, "
        f"scheduled quantity, ordered quantity, quantity ordered, {COLUMNS['quantity']}, {OPEN_QUANTITY}",
        "order": "order number, order id, purchase order, po, po number, purchasing document, ebeln, "
        "order reference, document number, reference, id",
    },
    "firm_orders": {"period": f"release, release date, start date, planned start date, start, {GENERIC_DATE}"},
    "orders": {
        "period": f"release, release date, release period, start date, {GENERIC_DATE}",
        "quantity": f"production, {COLUMNS['quantity']}",
    },
    "periods": {
        "period": "month, week, bucket, date, name",
        "start": "start date, first day, from, date",
        "days": "calendar days",
        "working_days": "work days",
        "exchange_rate": "fx rate",
    },
    "stock": {
        "quantity": f"opening stock, counted quantity, balance quantity, {_ON_HAND}",
        "batch": "batch number, lot, lot number, lot/serial number, lot id, charg",
    },
    "units": {"unit": _UNIT, "factor": "conversion factor"},
    "reordering_rules": {
        "safety_stock": f"min quantity, {COLUMNS['safety_stock']}",
        "max_stock": f"max quantity, maximum, {COLUMNS['max_stock']}",
        "lot_multiple": "multiple quantity, qty multiple, multiple",
    },
    "settings": {"key": "setting, parameter, name"},
    "mapping": {
        "table": "sheet, file",
        "from": "source, source column, your name, alias, header",
        "to": "target, target column, lotwise, means, field, column",
    },
}

# Labels of the rows in a wide report that are not demand.
NON_DEMAND_ROW_LABELS = (
    "actual, actual sales, budget, last year, production, opening stock, closing stock, projected stock"
)

TRUE_VALUES = (
    "yes, y, true, t, 1, -1, x, on, ✓, ✔, ja, j, wahr, oui, vrai, si, sí, verdadero, sim, evet, doğru, да, истина, はい"
)
FALSE_VALUES = (
    "no, n, false, f, 0, off, -, –, —, nein, falsch, non, faux, falso, não, nee, hayır, yanlış, нет, ложь, いいえ"
)
# Further values for yes and no, by column. SAP's special procurement key for a phantom is 50.
FLAG_VALUES = {
    "rush": ("rush, urgent", "normal, ordinary, regular, standard"),
    "phantom": ("phantom, 50", "item, normal, vendor, pegged supply, 10, 20, 30, 40, 45, 52, 60, 70, 80"),
    "cancelled": ("l, deleted, closed, cancelled, canceled", "open"),
    "active": ("active", "inactive, archived"),
    "bom_type": ("kit, phantom", "normal, manufacture this product, subcontracting, subcontract"),
}
# Aliases of each choice, by column.
CHOICES = {
    "kind": {
        "machine": "machine, equipment, tool, line",
        "labour": "labour, labor, person, people, personnel, human, human resources, operator, worker, manpower",
    },
    "source": {
        "make": "make, made, manufacture, manufactured, produce, production, in-house",
        "buy": "buy, bought, purchase, purchased",
        "transfer": "transfer",
    },
}
