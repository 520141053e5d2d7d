"""Reads the files in deploy/."""

import yaml

from support.tools import ROOT

DEPLOY = ROOT / "deploy"
SCRAPE_CONFIG = "prometheus/prometheus.yml"
DASHBOARD = "grafana/dashboards/gracekv.json"
ALERT_RULES = "prometheus/alerts.yml"


def load(name):
    """YAML, or JSON, which is a subset of it."""
    return yaml.safe_load((DEPLOY / name).read_text(encoding="utf-8"))


def dashboard_graphs():
    panels = load(DASHBOARD)["panels"]
    return [panel for panel in panels if panel["type"] != "row"]


def alerts():
    [group] = load(ALERT_RULES)["groups"]
    return {rule["alert"]: rule["expr"] for rule in group["rules"]}
