import contextlib
import json
import os
import subprocess
import sys
import time

import psutil
import pytest

from ofe_teach.course import _lessons


@pytest.fixture
def jupyterlab(tmp_path):
    """The address and token of `ofe-teach`, serving a copy of the lessons on loopback."""
    folders = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("RUNTIME", "CONFIG")}
    settings = tmp_path / "CONFIG" / "lab" / "user-settings" / "@jupyterlab"
    for extension, name, values in [
        ("notebook", "tracker", {"windowingMode": "none"}),  # Put every cell in the page.
        ("apputils", "notification", {"fetchNews": "false", "checkForUpdates": False}),
    ]:
        (folder := settings / f"{extension}-extension").mkdir(parents=True)
        (folder / f"{name}.jupyterlab-settings").write_text(json.dumps(values))
    local = {"extension_manager": "readonly", "news_url": None}  # Ask nothing of the internet.
    lab = {"LabApp": local | {"expose_app_in_browser": True}}  # So that a test can open a file.
    (tmp_path / "CONFIG" / "jupyter_server_config.json").write_text(json.dumps(lab))

    _lessons.copy(tmp_path / "course")
    script = (
        "from ofe_teach import _resources; _resources.IN_CHECKOUT = False; "
        "from ofe_teach.course._cli import main; main()"
    )
    environment = os.environ | folders | {"BROWSER": "true"}
    server = subprocess.Popen(
        [sys.executable, "-c", script], env=environment, cwd=tmp_path / "course"
    )
    try:
        while not any(found := [p.read_text() for p in tmp_path.glob("RUNTIME/jpserver-*.json")]):
            assert server.poll() is None
            time.sleep(0.2)
        info = json.loads(found[0])
        yield info["url"], info["token"]
    finally:
        if server.poll() is None:
            for process in [*psutil.Process(server.pid).children(recursive=True), server]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        server.wait()
