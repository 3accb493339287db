import os
import signal
import sys
import time

import nbformat
import psutil
import pytest
import requests
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from ofe_teach import _resources, datasets
from ofe_teach.course import _lessons
from ofe_teach.course._cli import main


@pytest.fixture
def short_course(monkeypatch, tmp_path):
    folder = tmp_path / "lessons"
    folder.mkdir()
    link = new_markdown_cell("# Rain & <sun>\n\n[back](01_fine.ipynb) [next](02_broken.ipynb)")
    lessons = {
        "01_fine": "from ofe_teach import datasets, plots\nplots.use_style()\nprint(6 * 7)\n"
        "plots.field_map(datasets.las_rosas(), title='\"Top\" <b>paddock');",
        "02_broken": "1 / 0",
    }
    for name, code in lessons.items():
        nbformat.write(new_notebook(cells=[link, new_code_cell(code)]), folder / f"{name}.ipynb")
    monkeypatch.setattr(_resources, "NOTEBOOKS", folder)
    monkeypatch.chdir(tmp_path)


def test_copy_never_overwrites(tmp_path, capsys):
    folder = tmp_path / "my course" / "año 1"
    assert main(["copy", str(folder)]) == 0
    first, second, *_ = copies = sorted(folder.iterdir())
    assert [copy.read_bytes() for copy in copies] == [p.read_bytes() for p in _lessons.find()]

    first.write_text("my work")
    second.unlink()
    assert main(["copy", str(folder), "--no-solutions"]) == 0
    assert first.read_text() == "my work" and second.exists()
    assert f"Left {first.name} as it is" in capsys.readouterr().out


def test_copies_without_solutions_keep_everything_else(tmp_path):
    main(["copy", str(tmp_path), "--no-solutions"])
    for lesson in _lessons.find():
        full, bare = (nbformat.read(path, 4) for path in (lesson, tmp_path / lesson.name))
        nbformat.validate(bare)
        text = "\n".join(cell.source for cell in bare.cells)
        assert "<details>" not in text and "</details>" not in text
        headings = [
            line for cell in full.cells for line in cell.source.split("\n") if "## " in line
        ]
        assert all(heading in text for heading in headings)
        code = [[cell for cell in nb.cells if cell.cell_type == "code"] for nb in (full, bare)]
        assert code[0] == code[1]


def test_copy_to_a_file_is_refused(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert main(["copy", str(tmp_path / "notes")]) == 2
    assert "is a file" in capsys.readouterr().err


def test_an_unknown_lesson_is_refused_before_any_is_run(short_course, tmp_path, capsys):
    assert main(["run", "01", "99"]) == 2
    assert "no lesson '99'. Choose from 01, 02" in capsys.readouterr().err
    assert not (tmp_path / "ofe-teach-pages").exists()


def test_run_writes_a_page_and_says_when_data_are_simulated(
    short_course, no_data, tmp_path, capsys
):
    assert main(["run", "1", "--out", "pages"]) == 0
    page = (tmp_path / "pages" / "01_fine.html").read_text(encoding="utf-8")
    assert "<pre>42" in page and "SIMULATED" in page
    out = capsys.readouterr().out
    assert "SIMULATED" in out and float(out.split("peak memory ")[1].split()[0]) > 0.05


@pytest.mark.slow
def test_the_site_has_an_index_links_that_work_and_alt_text(short_course, no_data, tmp_path):
    def read(name):
        return BeautifulSoup((tmp_path / "site" / name).read_text(encoding="utf-8"), "html.parser")

    def links(name):
        return {a["href"] for a in read(name).select("a[href]") if a["href"][0] != "#"}

    main(["run", "01", "--out", "site"])
    assert links("01_fine.html") == {"index.html", "01_fine.html", "index.html#02_broken"}
    assert links("index.html") == {"01_fine.html"}
    assert "Rain & <sun> (not here yet" in read("index.html").find(id="02_broken").text
    assert [image["alt"] for image in read("01_fine.html").select("img")] == [
        'Figure. "Top" <b>paddock (SIMULATED): Across (m) against Along the strips (m); '
        "colour shows quintal/ha"
    ]

    main(["run", "02", "--out", "site"])
    assert links("index.html") == {"01_fine.html", "02_broken.html"}
    assert links("02_broken.html") == {"index.html", "01_fine.html", "02_broken.html"}


def test_a_folder_keeps_its_own_home_page(short_course, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    main(["run", "02", "--out", "."])
    assert (tmp_path / "index.html").read_text() == "mine"
    assert 'href="02_broken.html"' in (tmp_path / "lessons.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="interrupts with a POSIX signal")
def test_ctrl_c_stops_the_run_and_leaves_no_process(tmp_path):
    started = tmp_path / "started"
    stubborn = (
        "import signal, subprocess, sys, time\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
        "subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)'])\n"
        f"open({str(started)!r}, 'w').close()\ntime.sleep(600)"
    )
    for name in ("01_long", "02_longer"):
        nbformat.write(new_notebook(cells=[new_code_cell(stubborn)]), tmp_path / f"{name}.ipynb")
    script = (
        "import pathlib, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from ofe_teach import _resources; _resources.NOTEBOOKS = pathlib.Path(); "
        "from ofe_teach.course._cli import main; raise SystemExit(main(['run']))"
    )
    run = psutil.Popen([sys.executable, "-c", script], cwd=tmp_path)
    while not started.exists():
        assert run.poll() is None
        time.sleep(0.1)
    family = run.children(recursive=True)
    run.send_signal(signal.SIGINT)
    assert run.wait(60) == 130 and len(family) >= 2
    assert all(p.status() == psutil.STATUS_ZOMBIE for p in psutil.wait_procs(family, 3)[1])


@pytest.mark.slow
def test_a_failing_cell_fails_the_run_and_the_rest_still_run(short_course, capsys):
    assert main(["run", "02", "01"]) == 1
    out, err = capsys.readouterr()
    assert "ZeroDivisionError" in err and "01_fine: ran in" in out


def test_run_leaves_other_peoples_pages_alone(short_course, tmp_path, capsys):
    (tmp_path / "01_fine.html").write_text("mine")
    assert main(["run", "01", "--out", "."]) == 2
    assert (tmp_path / "01_fine.html").read_text() == "mine"
    assert "not written by ofe-teach" in capsys.readouterr().err


def test_data_fills_a_folder(real_data, monkeypatch, tmp_path):
    one = {real_data.name: datasets.sources()[real_data.name]}
    monkeypatch.setattr(datasets, "sources", lambda: one)
    assert main(["data", "--to", str(tmp_path)]) == 0
    assert (tmp_path / real_data.name).read_bytes() == real_data.read_bytes()


def test_data_reports_missing_and_corrupt_files(no_data, tmp_path, capsys):
    (tmp_path / "lasrosas.corn.txt").write_text("not the data")
    assert main(["data", "--to", str(tmp_path)]) == 1
    out, err = capsys.readouterr()
    assert "0 of" in out and "checksum is wrong" in err and "forbids downloads" in err


@pytest.mark.slow
def test_with_no_action_jupyterlab_serves_the_lessons(jupyterlab):
    url, token = jupyterlab
    with requests.Session() as local:
        local.trust_env, local.params = False, {"token": token}
        listing = local.get(f"{url}api/contents", timeout=60).json()
        home = local.get(url, timeout=60)
    assert {path.name for path in _lessons.find()} <= {f["name"] for f in listing["content"]}
    assert home.ok and "/lab/tree/00_start_here.ipynb" in home.url
