"""The generated stubs are committed, so that installing needs no protoc. They must be current."""

import subprocess

from support.tools import ROOT, find_tool


def stubs_in(folder):
    paths = folder.glob("gracekv/v1/*_pb2*")
    return {path.name: path.read_text(encoding="utf-8") for path in paths}


def test_the_stubs_are_what_make_proto_generates(tmp_path):
    # Without --old-file, make might rebuild the engine that other tests have loaded.
    command = [find_tool("make"), "--old-file=.venv/.extra-test", "proto", f"PROTO_OUT={tmp_path}"]
    subprocess.run(command, cwd=ROOT, check=True)
    generated = stubs_in(tmp_path)
    assert "kv_pb2.py" in generated
    assert stubs_in(ROOT / "client") == generated, "run `make proto`"
