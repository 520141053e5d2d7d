"""The server's messages: one line each, on standard error."""

import logging


class _LineFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # A path or a flag may hold anything, and must not break the line or drive the terminal.
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage())
        return f"gracekv-server: {text}" if record.levelno >= logging.WARNING else text


def configure_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_LineFormatter())
    logger = logging.getLogger(__package__)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
