"""A real Prometheus, scraping a server under load, answers every query of the dashboard."""

import json
import math
import random
import re
import subprocess
import time
import urllib.parse
import urllib.request

import pytest
import yaml

from support.calls import Calls, delete, get, put
from support.deployment import SCRAPE_CONFIG, dashboard_graphs, load
from support.tools import find_tool

PATIENCE_S = 60


def retargeted_config(server):
    config = load(SCRAPE_CONFIG)
    config["global"]["scrape_interval"] = "1s"
    [job] = config["scrape_configs"]
    job["static_configs"] = [{"targets": [urllib.parse.urlsplit(server.metrics_url).netloc]}]
    return yaml.safe_dump(config)


@pytest.fixture
def prometheus(server, tmp_path):
    """The address of a Prometheus that scrapes `server`."""
    config, log = tmp_path / "prometheus.yml", tmp_path / "log"
    config.write_text(retargeted_config(server))
    command = [
        find_tool("prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={tmp_path / 'data'}",
        "--web.listen-address=127.0.0.1:0",
    ]
    with log.open("wb") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            deadline = time.monotonic() + PATIENCE_S
            while "Server is ready" not in (text := log.read_text()) or "Listening on" not in text:
                assert process.poll() is None, text
                assert time.monotonic() < deadline, text
                time.sleep(0.05)
            yield re.search(r'"Listening on".* address=(\S+)', text)[1]
        finally:
            process.kill()


def is_drawn(address, target):
    """Whether a query gives a line above zero, with every label that its legend names."""
    query = urllib.parse.urlencode({"query": target["expr"].replace("$__rate_interval", "1m")})
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with without_proxy.open(f"http://{address}/api/v1/query?{query}", timeout=10) as reply:
        lines = json.load(reply)["data"]["result"]
    labels = set(re.findall(r"{{(\w+)}}", target["legendFormat"]))
    return any(
        labels <= set(line["metric"]) and 0 < float(line["value"][1]) < math.inf for line in lines
    )


def test_every_query_of_the_dashboard_has_data(prometheus, channel, new_keyspace):
    kv, keyspace = Calls(channel), new_keyspace("citrus")
    keys = [b"%d" % number for number in random.Random(0).sample(range(1000), 1000)]
    traffic = [operation(keyspace, key) for operation in (delete, put, get) for key in keys]

    blank = [target for graph in dashboard_graphs() for target in graph["targets"]]
    assert blank
    deadline = time.monotonic() + PATIENCE_S
    while blank and time.monotonic() < deadline:
        kv.batch(traffic)
        blank = [target for target in blank if not is_drawn(prometheus, target)]
        time.sleep(0.1)
    assert blank == []
