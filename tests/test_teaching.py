"""Timetables and lists of lessons agree with the notebooks, and the capstone's code runs."""

import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from ofe_teach import simulate
from tests.helpers import farms

ROOT = Path(__file__).resolve().parents[1]
TEACHING = (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8")
CAPSTONE = (ROOT / "docs" / "capstone.md").read_text(encoding="utf-8")
LINK = r"\((?:notebooks/)?(\d\d[a-z]?)_\w+\.ipynb\)"
HOURS = {"an hour": 60, "two hours": 120, "three hours": 180}


class Lesson(NamedTuple):
    needs: set[str]
    minutes: int
    text: str


def read_lesson(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    text = "\n\n".join("".join(cell["source"]) for cell in cells)
    opening = re.search(r"\*\*Before you start:\*\*(.*?)\*\*Time:\*\*(.*)", text, re.DOTALL)
    time = re.match(rf"\s+about\s+(?:(\d+)\s+minutes|({'|'.join(HOURS)}))", opening[2])
    minutes = int(time[1]) if time[1] else HOURS[time[2]]
    return Lesson(set(re.findall(LINK, opening[1])), minutes, text)


LESSONS = {path.name.split("_")[0]: read_lesson(path) for path in ROOT.glob("notebooks/*.ipynb")}


def section(page, title):
    return re.search(rf"^## {title}\n(.*?)(?=^## |\Z)", page, re.MULTILINE | re.DOTALL)[1]


def table_rows(text):
    """The rows of a text's one table, each as a dict by heading."""
    lines = [line.strip()[1:-1] for line in text.splitlines() if line.startswith("|")]
    headings, _, *rows = [[cell.strip() for cell in line.split("|")] for line in lines]
    return [dict(zip(headings, row, strict=True)) for row in rows]


def names(cell):
    return cell.split(", ") if cell else []


TIMETABLES = {
    part.splitlines()[0]: part for part in section(TEACHING, "Timetables").split("\n### ")[1:]
}


def faults(timetable, lessons):
    """All that is wrong with one timetable. As each lesson's needs come first, so do theirs."""
    *sessions, total = table_rows(timetable)
    taken = set()
    for session in sessions:
        for name in names(session["Lessons"]):
            if missing := lessons[name].needs - taken:
                yield f"{name} comes before {', '.join(sorted(missing))}"
            if name in taken:
                yield f"{name} is taken twice"
            taken.add(name)
        minutes = sum(lessons[name].minutes for name in names(session["Lessons"]))
        if minutes != int(session["Minutes"]):
            yield f"{session['Session']} takes {minutes} minutes"
        if minutes > int(session["Slot (minutes)"]):
            yield f"{session['Session']} overruns its slot"
    for column in "Slot (minutes)", "Minutes":
        if sum(int(session[column]) for session in sessions) != int(total[column]):
            yield f"{column} does not add up"
    if "every lesson" in timetable.splitlines()[0] and (missing := set(lessons) - taken):
        yield f"{', '.join(sorted(missing))} is left out"


@pytest.mark.parametrize("title", TIMETABLES)
def test_a_timetable_respects_the_lessons_needs_and_minutes(title):
    assert list(faults(TIMETABLES[title], LESSONS)) == []


def test_a_school_and_a_term_have_every_lesson():
    assert sum("every lesson" in title for title in TIMETABLES) == 2


SOUND = """A day, with every lesson
| Session | Slot (minutes) | Lessons | Minutes |
|---|---|---|---|
| Morning | 100 | 00, 01 | 90 |
| Afternoon | 100 | 02 | 80 |
| In all | 200 | | 170 |
"""


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("00, 01", "01, 00", "01 comes before 00"),
        ("| 02 |", "| 02, 00 |", "00 is taken twice"),
        ("| 02 |", "| |", "02 is left out"),
        ("| 90 |", "| 80 |", "Morning takes 90 minutes"),
        ("Morning | 100", "Morning | 85", "Morning overruns its slot"),
        ("170", "160", "Minutes does not add up"),
    ],
)
def test_a_wrong_timetable_is_caught(old, new, fault):
    lessons = {
        "00": Lesson(set(), 30, ""),
        "01": Lesson({"00"}, 60, ""),
        "02": Lesson({"01"}, 80, ""),
    }
    assert list(faults(SOUND, lessons)) == []
    assert fault in faults(SOUND.replace(old, new), lessons)


def test_the_needs_column_is_what_the_notebooks_state():
    rows = table_rows(section(TEACHING, "Lesson by lesson"))
    listed = {row["Lesson"]: set(names(row["Needs"])) for row in rows}
    assert listed == {name: lesson.needs for name, lesson in LESSONS.items()}
    assert [name for name, needs in listed.items() if not needs] == ["00"]


def listed_minutes(text):
    rows = re.findall(rf"^\|.*?{LINK}.*\| (\d+) \|$", text, re.MULTILINE)
    return {name: int(minutes) for name, minutes in rows}


def test_the_readme_and_the_map_of_the_course_have_the_notebooks_minutes():
    minutes = {name: lesson.minutes for name, lesson in LESSONS.items()}
    assert listed_minutes((ROOT / "README.md").read_text(encoding="utf-8")) == minutes
    del minutes["00"]  # The map does not link to its own lesson.
    assert listed_minutes(LESSONS["00"].text) == minutes


def test_the_capstones_weights_and_hours_add_up():
    rubric = table_rows(section(CAPSTONE, "How it is marked"))
    assert sum(int(row["Weight"]) for row in rubric) == 100
    hours = sum(int(row["Hours"]) for row in table_rows(section(CAPSTONE, "What to hand in")))
    assert f"about {hours} hours" in CAPSTONE


def code_blocks(text):
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def test_the_capstones_data_load(real_data):
    found = {}
    exec(code_blocks(CAPSTONE)[0], found)
    assert found["seasons"].groupby(["year", "zone"]).ngroups == 8
    assert len(found["points"].dropped) > len(found["points"].data)
    assert found["montana"].data["rate"].min() < 70 < found["montana"].data["rate"].max()
    assert "Arapahoe" in set(found["nursery"]["gen"])


def test_the_instructor_can_set_and_score_a_simulated_field(tmp_path, monkeypatch, capsys):
    setting, scoring = code_blocks(section(TEACHING, "Assessment"))
    monkeypatch.chdir(tmp_path)
    exec(setting.replace("default_rng()", "default_rng(1)"), {})
    key = pd.read_csv("capstone/key.csv", index_col="student")
    with pytest.raises(FileExistsError):
        exec(setting, {})
    for student in key.index:
        harvest = pd.read_csv(f"capstone/{student}_harvest.csv")
        assert not {"top", "foot", "join"} & set(harvest)
        harvest[["row", "col"]].assign(rate=200).to_csv(f"capstone/{student}_plan.csv", index=False)
    found = {}
    exec(scoring, found)
    assert capsys.readouterr().out.count("'plan': 0.0,") == len(key)

    monkeypatch.setattr(farms, "PLATEAU_PRICES", (275, 1.8))
    assert sorted(key["varies"]) == [False, True]
    for student, seed, varies in key.itertuples():
        cells = simulate.plateau_trial(varies=varies, seed=seed).data
        harvest = pd.read_csv(f"capstone/{student}_harvest.csv")
        np.testing.assert_allclose(harvest["crop_yield"], cells["crop_yield"], atol=0.006)

        best = farms.true_best(cells).round(3)
        gain = (farms.true_profit(cells, best) - farms.true_profit(cells, 200)).mean()
        plan = cells[["row", "col"]].assign(rate=best).sample(frac=1, random_state=1)
        gains = found["true_gains"](cells, plan)
        assert gains["plan"] == pytest.approx(gain - 10 * varies)
        assert gains["perfect map"] == pytest.approx(gain - 10, abs=0.05)
        assert (gains["perfect map"] > gains["best single rate"]) == varies
        with pytest.raises(ValueError, match="every cell"):
            found["true_gains"](cells, plan.iloc[1:])
