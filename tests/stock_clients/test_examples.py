"""The examples work, and their page shows them as they are."""

import re

import pytest

import gracekv
from support.tools import ROOT

EXAMPLES = ROOT / "examples" / "stock-clients"


@pytest.mark.parametrize(
    ("client", "command", "stored", "printed"),
    [
        ("python", ["python", "main.py"], b"hello from Python", "hello from Python\n"),
        ("node", ["node", "main.js"], b"hello from Node", "hello from Node\n"),
        ("go", ["./main"], b"hello from Go", "hello from Go\n"),
        ("buf", ["sh", "-e", "main.sh"], b"hello from buf", '"aGVsbG8gZnJvbSBidWY="'),
    ],
    ids=["python", "node", "go", "buf"],
)
def test_an_example_puts_moves_and_gets(request, server, client, command, stored, printed):
    assert printed in request.getfixturevalue(client).run(*command, server=server)
    with gracekv.Client(server.address) as kv:
        assert (kv.get("draft"), kv.get("final")) == (None, stored)
        kv.delete("final")


def test_the_page_shows_every_file_as_it_is():
    page = (ROOT / "docs" / "other-languages.md").read_text(encoding="utf-8")
    shown = dict(re.findall(r"stock-clients/(\S+)\):\n\n```\w+\n(.*?)```", page, re.DOTALL))
    files = [*EXAMPLES.glob("*/main.*"), *EXAMPLES.glob("*/generate.sh")]
    files.append(EXAMPLES / "node" / "package.json")
    assert shown == {str(file.relative_to(EXAMPLES)): file.read_text() for file in files}
