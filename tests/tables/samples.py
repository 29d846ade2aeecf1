"""One small table of buyers, and ways to write it."""

import io
import zipfile

import openpyxl

import perishlot

HEADER = "name,demand_rate,ordering_cost,holding_cost,deterioration_cost"
CLEAN = f"{HEADER}\nCafé Müller,10000,50,1.25,12\nB2,2500,1060.5,2,13\n"
RECORDS = [
    dict(zip(HEADER.split(","), row, strict=True))
    for row in (("Café Müller", 10000, 50, 1.25, 12), ("B2", 2500, 1060.5, 2, 13))
]
ROWS = [HEADER.split(","), *(list(record.values()) for record in RECORDS)]
EXPECTED = perishlot.load("wong-s1", {"buyers": RECORDS}).buyers


def write(folder, content, name="buyers.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, **options):
    return perishlot.load("wong-s1", buyers=write(folder, content), **options).buyers


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "buyers.xlsx")
    return folder / "buyers.xlsx"


def edited(path, change, part="sheet1"):
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if part in name else old.read(name))
    return copy.getvalue()
