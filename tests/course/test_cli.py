import json
import os
import signal
import subprocess
import sys
import time

import nbformat
import pytest
import requests
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from ofe_teach import _resources, datasets
from ofe_teach.course import _lessons
from ofe_teach.course._cli import main


@pytest.fixture
def short_course(monkeypatch, tmp_path):
    folder = tmp_path / "lessons"
    folder.mkdir()
    link = new_markdown_cell("[next](02_broken.ipynb)")
    lessons = {
        "01_fine": "from ofe_teach import datasets\ndatasets.las_rosas()\nprint(6 * 7)",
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
    assert "<pre>42" in page and "SIMULATED" in page and 'href="02_broken.html"' in page
    out = capsys.readouterr().out
    assert "SIMULATED" in out and float(out.split("peak memory ")[1].split()[0]) > 0.05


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


@pytest.mark.skipif(os.name == "nt", reason="stops the server with a POSIX signal")
def test_with_no_action_jupyterlab_serves_the_lessons(tmp_path):
    folders = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("RUNTIME", "CONFIG")}
    command = [sys.executable, "-c", "from ofe_teach.course._cli import main; main()"]
    server = subprocess.Popen(command, env=os.environ | folders | {"BROWSER": "true"}, cwd=tmp_path)
    try:
        for _ in range(600):
            time.sleep(0.2)
            found = [p.read_text() for p in tmp_path.glob("RUNTIME/jpserver-*.json")]
            if any(found) or server.poll() is not None:
                break
        info = json.loads(found[0])
        with requests.Session() as local:
            local.trust_env, local.params = False, {"token": info["token"]}
            listing = local.get(f"{info['url']}api/contents", timeout=60).json()
            home = local.get(info["url"], timeout=60)
        assert {path.name for path in _lessons.find()} <= {f["name"] for f in listing["content"]}
        assert home.ok and "/lab/tree/00_start_here.ipynb" in home.url
    finally:
        server.send_signal(signal.SIGTERM)
        server.wait(60)
