import re
import subprocess
from pathlib import Path

from support.deployment import alerts
from support.tools import ROOT, find_tool

CASES = Path(__file__).with_name("alerts_test.yml")


def test_alerts_fire_when_they_should():
    subprocess.run([find_tool("promtool"), "test", "rules", CASES], check=True)


def test_every_alert_is_tested_and_explained():
    for page in (CASES, ROOT / "docs/operations.md"):
        assert set(re.findall(r"GraceKV\w+", page.read_text(encoding="utf-8"))) == set(alerts())
