"""The gracekv-bench command."""

import click

from gracekv_bench.compare._command import compare
from gracekv_bench.engine._command import engine
from gracekv_bench.load._command import load


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="gracekv")
def main() -> None:
    """Measure gracekv."""


main.add_command(engine)
main.add_command(compare)
main.add_command(load)
