"""Fetching MathJax, from a stand-in for npm."""

import base64
import hashlib
import os
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="npm is a shell script")]


@pytest.fixture
def mathjax(extension, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("OFE_TEACH_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("OFE_TEACH_OFFLINE")
    checksum = base64.b64encode(hashlib.sha512(b"sound\n").digest())
    monkeypatch.setattr(extension.mathjax, "SHA512", checksum)
    return extension.mathjax


def install_npm(folder, script):
    (folder / "npm").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "npm").chmod(0o755)


def test_it_is_fetched_once_and_again_if_damaged(mathjax, tmp_path):
    install_npm(tmp_path, f"echo sound > mathjax-{mathjax.VERSION}.tgz")
    mathjax.archive().write_text("damaged")
    assert mathjax.archive().read_text() == "sound\n"
    (tmp_path / "npm").unlink()
    assert mathjax.archive().read_text() == "sound\n"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (None, "npm is not installed.\nInstall Node.js"),
        ("echo ENOTFOUND >&2; exit 1", "ENOTFOUND\nCheck the network"),
        ("echo other > mathjax-{}.tgz", "wrong checksum"),
    ],
)
def test_a_failure_names_its_remedy_and_caches_nothing(mathjax, tmp_path, script, message):
    if script:
        install_npm(tmp_path, script.format(mathjax.VERSION))
    with pytest.raises(mathjax.ExtensionError, match=message) as failure:
        mathjax.archive()
    assert str(tmp_path / "cache") in str(failure.value)
    assert list((tmp_path / "cache").iterdir()) == []


def test_a_build_without_npm_stops_with_the_remedy_alone(mathjax, tmp_path, request):
    docs = request.config.rootpath / "docs"
    command = [sys.executable, "-m", "sphinx", "-q", docs, tmp_path / "site"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1
    assert run.stderr.startswith("The site needs MathJax, but npm is not installed.")


def test_offline_means_no_fetch(mathjax, tmp_path, monkeypatch):
    install_npm(tmp_path, f"echo sound > mathjax-{mathjax.VERSION}.tgz")
    monkeypatch.setenv("OFE_TEACH_OFFLINE", "1")
    with pytest.raises(mathjax.ExtensionError, match="OFE_TEACH_OFFLINE forbids"):
        mathjax.archive()
