"""The recorded contract and buf's settings, as `make lint` uses them, catch a break."""

import shutil
import subprocess

import pytest

from support.tools import ROOT, find_tool


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("message GetRequest {", "message GetRequest { bool added = 999;", ""),
        ("bytes key = 2;", "bytes key = 999;", 'field "2" with name "key"'),
        ("bytes key = 2;", "bytes renamed = 2;", 'changed name from "key"'),
        ("rpc MoveKey(", "rpc Move(", 'RPC "MoveKey"'),
    ],
    ids=["new field", "renumbered field", "renamed field", "renamed method"],
)
def test_only_additions_pass(tmp_path, old, new, complaint):
    shutil.copy(ROOT / "buf.yaml", tmp_path)
    path = shutil.copytree(ROOT / "proto", tmp_path / "proto") / "gracekv/v1/kv.proto"
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")

    command = [find_tool("buf"), "breaking", "--against", ROOT / "release/contract.binpb"]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (checked.returncode != 0) == bool(complaint), checked.stdout + checked.stderr
    assert complaint in checked.stdout
