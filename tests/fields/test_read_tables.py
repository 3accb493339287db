"""Text files and workbooks, as people save them. All the numbers are made up."""

import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from ofe_teach import fields
from ofe_teach.fields._reading import columns as known_columns
from ofe_teach.fields._reading import source as limits
from ofe_teach.fields._reading.numbers import Numbers

HEADER = ["longitude", "latitude", "yield (kg/ha)", "rate", "field"]
ROWS = [
    [-110.5501, 47.8801, 4512.5, 0, "Côte"],
    [-110.5502, 47.8803, 980.25, 40.5, "Côte"],
    [-110.5504, 47.8802, 5100, 120, "Côte"],
]
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS])
TOP, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, file="trial.csv", **options):
        path = tmp_path / file
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fields.read_trial(path, **{"quiet": True} | options)

    return read


def assert_is_the_trial(trial, unit="kg/ha"):
    lon, lat, crop_yield, rate, _ = zip(*ROWS, strict=True)
    x, y = Transformer.from_crs(4326, 32612, always_xy=True).transform(lon, lat)
    np.testing.assert_allclose(trial.data, np.column_stack([x, y, crop_yield, rate]), atol=1e-6)
    assert (trial.crs, trial.yield_unit.lower(), len(trial.dropped)) == ("EPSG:32612", unit, 0)


SAVED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{code: CLEAN.encode(code) for code in ("utf-32", "cp1252", "cp850")},
    "cp1251": CLEAN.replace("Côte", "Поле").encode("cp1251"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": "# " + CLEAN.replace(" (kg/ha)", "_kg_ha").replace(",", "   "),
    "capitals": CLEAN.upper(),
    "stray spaces": CLEAN.replace(",", " \xa0, "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "comma in header": EUROPEAN.replace("yield (kg/ha)", "Yield, kg/ha"),
    "titles": "Yield and rate by latitude and longitude\nFarm,North,Year,2024\n,,,,\n\n" + CLEAN,
    "units row": TOP.replace(" (kg/ha)", "") + "\ndeg,deg,[kg/ha],-,\n" + BODY,
    "rule": TOP + "\n---,---,---,---,---\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "footer": CLEAN + "End of report,,,,\n\x1a",
    "two exports": CLEAN.replace("0,Côte\n", f"0,Côte\n{TOP}\n", 1),
    "trailing delimiter": TOP + "\n" + BODY.replace("\n", ",\n"),
    "thousands": CLEAN.replace("4512.5", '"4,512.5"').replace("5100", '"5,100"'),
    "thousands points": EUROPEAN.replace("4512,5", "4.512,5").replace("5100", "5.100"),
    "thousands spaces": EUROPEAN.replace("4512,5", "4\u202f512,5"),
    "exponent": CLEAN.replace("5100", "5.1E+03"),
    "minus sign": CLEAN.replace("-", "−"),
    "kept as text": CLEAN.replace("5100", "'5100").replace("40.5", '="40.5"'),
    "full width": CLEAN.replace("5100", "５１００").replace("(kg/ha)", "（kg/ha）"),
    "hemispheres": CLEAN.replace("-110.5501,47.8801", "110.5501 W,47°52'48.36\"N"),
    "note on two lines": CLEAN.replace("Côte", '"wet,\nlodged"'),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_same_trial(read, form):
    assert_is_the_trial(read(SAVED[form]))


@pytest.mark.parametrize(
    "word", ["", " ", "NA", "n/a", "NaN", "NULL", "None", "-", ".", "#N/A", "#DIV/0!", "-9999"]
)
def test_a_missing_yield_stays_and_a_missing_rate_is_set_aside(read, word):
    trial = read(CLEAN.replace("4512.5", word).replace("40.5", word))
    np.testing.assert_array_equal(trial.data["crop_yield"], [np.nan, 5100])
    assert trial.dropped[["crop_yield", "reason"]].to_numpy().tolist() == [
        [980.25, "no applied rate"]
    ]
    assert "Kept 2 of 3 rows" in trial.notes[-1]


def test_the_users_own_missing_codes(read):
    trial = read(CLEAN.replace("4512.5", "ERR").replace("5100", "-1"), missing=["err", -1])
    np.testing.assert_array_equal(trial.data["crop_yield"], [np.nan, 980.25, np.nan])


def test_every_row_is_kept_or_has_a_reason(read):
    odd = (
        "0,0,1,1,a\n,,2,1,a\nTotal,,3,n.a.,\n-110.55,95,4,1,a\n-11,47,5,1,a\n-110.55,47.88,6,-5,a\n"
    )
    trial = read(CLEAN + BODY * 20 + odd)
    assert len(trial.data) == 63
    assert trial.dropped["crop_yield"].tolist() == [1, 2, 3, 4, 5, 6]
    assert trial.dropped["reason"].tolist() == [
        *["no position"] * 3,
        "impossible position",
        "far from the field",
        "no applied rate",
    ]
    assert trial.dropped["x"].isna().tolist() == [True] * 5 + [False]


def test_an_ambiguous_mark_is_settled_by_the_file_or_by_the_user(read):
    text = "x;y;yield;rate\n0;0;1,234;0\n10;20;2,500;80\n"
    with pytest.raises(ValueError, match="'1,234' in row 2 .* ambiguous.*decimal="):
        read(text, crs="local")
    assert read(text, crs="local", decimal=",").data["crop_yield"][0] == 1.234
    assert read(text, crs="local", decimal=".").data["crop_yield"][0] == 1234
    assert read(text.replace("80", "80,5"), crs="local").data["crop_yield"][0] == 1.234
    grouped = read(text.replace("80", "80.5"), crs="local")
    assert grouped.data["crop_yield"][0] == 1234
    assert any("as thousands" in note for note in grouped.notes)


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
)
def test_numbers_survive_any_way_of_writing_them(whole, places, marks):
    values = [number / 10**places for number in whole]
    swap = str.maketrans({".": marks[0], ",": marks[1]})
    table = pd.DataFrame({0: [f"{value:,.{places}f}".translate(swap) for value in values]})
    found, words = Numbers(limits.Source(["a"], table), None, ()).read(0)
    assert found.tolist() == values and words.empty


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        (TOP + "\n", "no rows"),
        (BODY, "No header"),
        (CLEAN[:-15], "cut short.*last row"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (CLEAN * 40 + "\0" * 50, "damaged"),
        (CLEAN + '1,2,"3', "never closed"),
        (CLEAN.replace(",Côte", ',"Côte', 2), "row 2 is never closed"),
        (CLEAN.replace("980.25", "980,25"), "Row 3 has 6 cells.*decimal comma"),
        (CLEAN.replace("980.25", '"980,25"'), "mixes decimal points and decimal commas"),
        (CLEAN.replace("980.25", "98O"), "'98O' in row 3.*missing="),
        (CLEAN.replace("47.8803", "north"), "'north' in row 3"),
        ("lon lat yield rate\n9.1 50.1 4\n9.1 50.1 4 5\n", "spaces cannot show"),
        (CLEAN.replace("longitude,latitude", "latitude,longitude"), "swapped"),
        (CLEAN.replace("47.88", "447.88"), "impossible"),
        (CLEAN.replace("47.88", "89.88"), "impossible"),
        (CLEAN.replace("47.8801", "41"), "over 25 km"),
        (CLEAN.replace("longitude", "a"), "x_column=.*'a', 'latitude'"),
        (CLEAN.replace("yield", "harvest"), "yield_column=.*'harvest"),
        (CLEAN.replace("rate", "dressing"), "rate_column=.*'dressing'.*applied="),
        ("x,y,yield,rate\n533000,5303000,1,1\n533010,5303010,1,1\n", "no coordinate system.*crs="),
        ("x,y,yield,rate\n10,20,1,1\n30,60,1,1\n", "no coordinate system"),
        ("lon,lat,yield,rate\n0,0,1,1\n", "No row has a position"),
        ("lon,lat,yield,rate\n9,50,,1\n", "no values"),
        ("lon,lat,yield,rate\n9,50,,1\n9,50,1,\n", "both a yield and a rate"),
        ("lon,lat,yield,N rate,seed rate\n9,50,1,2,3\n", r"'N rate' \(median 2\), 'seed rate'"),
        ("lon,lat,yield,yield,rate\n9,50,1,2,3\n", "which column is the yield"),
        ("<?xml version='1.0'?><kml/>", "format that cannot be read"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "format that cannot be read"),
        (b"\xd0\xcf\x11\xe0 and no more", "workbook is cut short"),
    ],
    ids=lambda value: ascii(value)[-25:],
)
def test_a_refusal_names_the_file_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"^'trial.csv': .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crs": "EPSG:32612"}, "look like degrees"),
        ({"crs": "local"}, "look like degrees"),
        ({"crs": "Montana"}, "not a known"),
        ({"yield_column": "crop"}, "No column is called 'crop'.*'latitude'"),
        ({"yield_column": 3}, "in quotes"),
        ({"x_column": "longitude"}, "together"),
        ({"decimal": ";"}, "decimal must"),
        ({"encoding": "ascii"}, "encoding='ascii'"),
        ({"encoding": "no such"}, "encoding='no such'"),
        ({"hole_rate": -1}, "hole_rate must be zero or a positive number"),
        ({"max_distance": np.nan}, "max_distance must be zero or a positive number"),
        ({"keep": ["rate"]}, "keep must"),
        ({"applied": "absent.shp"}, "'absent.shp': There is no such file"),
        ({"applied": pd.DataFrame()}, "name of a file"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)


@pytest.mark.parametrize(
    ("role", "chosen", "beside"),
    [
        ("yield", "Yld_Vol_Dr", ["Yld_Mass_D", "Yld_Vol_We", "Crop_Flw_M", "Moisture__"]),
        ("yield", "Yld Vol(Dry)(bu/ac)", ["Yld Mass(Wet)(lb/ac)", "Crop Flw(M)(lb/s)"]),
        ("yield", "VRYIELDVOL", ["WetMass", "Yield goal", "Field"]),
        ("yield", "Dry Yield", ["Wet Yield", "Mass flow"]),
        ("yield", "Ertrag [dt/ha]", ["Feuchte"]),
        ("rate", "AppliedRate", ["TargetRate", "ControlRate", "Fuel rate", "Flow rate"]),
        ("rate", "Rt_Apd_Liq", ["Tgt_Rate_g"]),
        ("rate", "N", ["N2", "NXBV", "Target rate"]),
        ("rate", "Rx rate", ["Speed"]),
    ],
)
def test_the_usual_names_are_recognised_and_reported(read, role, chosen, beside):
    other = "rate" if role == "yield" else "yield"
    header = ",".join(["Long", "Lat", other, *beside, chosen])
    trial = read(f"{header}\n9.5,50.5,{'1,' * (len(beside) + 1)}7\n")
    assert trial.data["crop_yield" if role == "yield" else "rate"][0] == 7
    assert f"The {role} is column {chosen!r}." in trial.notes
    assert any("planned" in note for note in trial.notes) == (chosen == "Rx rate")


def test_a_column_of_zeros_or_of_northings_is_not_the_rate(read):
    assert read("lon,lat,yield,rate,target rate\n9,50,1,0,80\n").data["rate"][0] == 80
    no_trial = read("E,N,yield\n5,6,7\n", crs="local", x_column="E", y_column="N")
    assert no_trial.data["rate"].isna().all() and any("no trial" in n for n in no_trial.notes)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Yield [t/ha]", "t/ha"),
        ("yield_bu_ac", "bu/ac"),
        ("YieldKgHa", "Kg/Ha"),
        ("Rate (lb N/ac)", "lb N/ac"),
        ("Yield (Mg ha-1)", "Mg ha-1"),
        ("Yield (dry)", ""),
        ("Yield (<b>t</b>/ha)", ""),
        ("Yield (=1/ha)", ""),
    ],
)
def test_only_a_unit_becomes_a_label(header, unit):
    assert known_columns.split_unit(header)[1] == unit


def test_labels_notes_and_kept_columns(read, capsys):
    trial = read(CLEAN, "=$x^$<b>.csv", yield_unit="t/ha", keep="FIELD", quiet=False)
    assert (trial.name, trial.yield_unit, trial.rate_unit) == ("x b", "t/ha", "")
    assert trial.data["crop_yield"][0] == 4512.5 and trial.data["FIELD"][0] == "Côte"
    assert capsys.readouterr().out.splitlines() == list(trial.notes)
    for expected in ("header says kg/ha", "rate has no stated unit", "WGS 84", "47.880°N"):
        assert any(expected in note for note in trial.notes)


def test_named_columns_and_code_page(read):
    text = CLEAN.replace(TOP, "a,b,Урожай (kg/ha),Доза,поле").replace("Côte", "x").encode("cp1251")
    names = {"x_column": "A", "y_column": "b", "yield_column": "урожай", "rate_column": " Доза"}
    assert_is_the_trial(read(text, encoding="cp1251", **names))


@pytest.mark.parametrize(("flag", "simulated"), [("True", True), ("1", True), ("FALSE", False)])
def test_a_simulated_file_is_marked(read, flag, simulated):
    assert read(CLEAN.replace("field", "Simulated").replace("Côte", flag)).simulated is simulated


def test_two_seasons_in_one_file_are_pointed_out(read):
    trial = read("lon,lat,yield,rate,Year\n9,50,1,2,2023\n9,50,1,2,2024\n")
    assert any("'2023', '2024'" in note for note in trial.notes)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel_finds_the_sheet_and_the_table(tmp_path):
    rows = [["Harvest 2024"], [], *([None, *row] for row in [HEADER, *ROWS])]
    rows[3][3], rows[4][4] = "4512,5", " 40.5"
    path = workbook(tmp_path / "a.XLSX", About=[["Farm", "North"]], Data=rows, Blank=[])
    assert_is_the_trial(fields.read_trial(path))

    path = workbook(tmp_path / "b.xlsx", East=[HEADER, ROWS[0]], West=[HEADER, *ROWS])
    with pytest.raises(ValueError, match="layer= to one of 'East', 'West'"):
        fields.read_trial(path)
    assert_is_the_trial(fields.read_trial(path, layer="west"))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="cut short"):
        fields.read_trial(path)


@pytest.mark.parametrize(
    ("cell", "message"),
    [(pd.Timestamp("2024-05-07"), "not a number"), (True, "not a number"), ("=1+1", "formulas")],
)
def test_an_excel_cell_that_is_not_a_number(tmp_path, cell, message):
    with pytest.raises(ValueError, match=message):
        fields.read_trial(workbook(tmp_path / "a.xlsx", Data=[HEADER, [9, 50, cell, 1]]))


@pytest.mark.slow
@pytest.mark.parametrize("place", ["XFD1048576", "XFD5000"])
def test_a_stray_cell_far_from_the_table(tmp_path, place):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "a.xlsx", Data=[HEADER, *ROWS]))
    book["Data"][place] = "x"
    book.save(path)
    assert_is_the_trial(fields.read_trial(path))


def old_workbook(rows):
    """The smallest Excel 97 file, since no installed library writes one. None is #DIV/0!."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def cell(row, col, value):
        place = struct.pack("<3H", row, col, 0)
        if value is None:
            return record(0x205, place + b"\x07\x01")
        if isinstance(value, str):
            return record(0x204, place + struct.pack("<HB", len(value), 0) + value.encode("latin1"))
        return record(0x203, place + struct.pack("<d", value))

    book, sheet = (record(0x809, struct.pack("<4H8x", 0x600, kind, 0, 1997)) for kind in (5, 16))
    book += record(0x85, struct.pack("<I4B", 37, 0, 0, 1, 0) + b"S") + record(0xA)
    sheet += b"".join(cell(r, c, v) for r, row in enumerate(rows) for c, v in enumerate(row))
    stream = (book + sheet + record(0xA)).ljust(4096, b"\0")

    def entry(name, kind, child, start, size):
        fields = (name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child, start, size)
        return struct.pack("<64sHBB3i36xii4x", *fields)

    top = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H10x9i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chain = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    names = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return top.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + names.ljust(512, b"\0") + stream


def test_old_excel_and_text_that_is_called_xls(read):
    assert_is_the_trial(read(old_workbook([HEADER, *ROWS]), "a.xls"))
    with_error = read(old_workbook([HEADER, [-110.55, 47.88, None, 1], *ROWS]), "b.xls")
    assert np.isnan(with_error.data["crop_yield"][0])
    assert_is_the_trial(read(SAVED["tabs"], "c.xls"))


def test_limits(read, tmp_path, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 10**6)  # Sparse: it takes no room.
    with pytest.raises(ValueError, match="1,001 MB, over the limit of 1,000 MB. Export one field"):
        fields.read_trial(tmp_path / "huge.csv")
    (tmp_path / "huge.csv").unlink()

    book = workbook(tmp_path / "a.xlsx", Data=[HEADER, *ROWS])
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", CLEAN * 1000)
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    for attempt in (lambda: read(CLEAN), lambda: fields.read_trial(book)):
        with pytest.raises(ValueError, match="more rows than the limit"):
            attempt()
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    monkeypatch.setattr(limits, "MAX_PARSED_BYTES", book.stat().st_size + 1)
    for path in (tmp_path / "a.zip", book):
        with pytest.raises(ValueError, match="Un(zipped|packed).* over the limit"):
            fields.read_trial(path)
