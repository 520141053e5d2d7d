"""The examples in the clients' pages run as they are written."""

import os
import re
import subprocess
import sys

import pytest

from support.server import Server, clean_environment
from support.tools import ROOT, VENV_BIN


@pytest.mark.parametrize(
    ("page", "language", "interpreter", "printed"),
    [
        ("python-client.md", "python", [sys.executable, "-c"], "archived\nb'hello'\n"),
        ("command-line.md", "sh", ["sh", "-ec"], "archive  clht"),
        ("import-export.md", "sh", ["sh", "-ec"], "007\t1.50\n"),
    ],
)
def test_the_examples_run(page, language, interpreter, printed, tmp_path):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    script = "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))
    with Server() as server:
        path = f"{VENV_BIN}:{os.environ['PATH']}"
        env = clean_environment(GRACEKV_ADDRESS=server.address, PATH=path)
        assert printed in subprocess.check_output(
            [*interpreter, script], env=env, cwd=tmp_path, text=True
        )


def test_the_readme_moves_its_jobs(tmp_path):
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    commands = re.findall(r"^\$ (gracekv .*)", text, re.MULTILINE)
    [program] = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    with Server() as server:
        path = f"{VENV_BIN}:{os.environ['PATH']}"
        env = clean_environment(GRACEKV_ADDRESS=server.address, PATH=path)
        printed = [
            subprocess.check_output(command, env=env, cwd=tmp_path, text=True)
            for command in (["sh", "-ec", "\n".join(commands)], [sys.executable, "-c", program])
        ]
    assert printed[0].endswith("resize cat.png")
    assert printed[1] == "b'resize dog.png'\n"


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\((?!https?:)([^)#\s]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
