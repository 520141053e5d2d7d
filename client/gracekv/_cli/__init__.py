"""The gracekv command."""

import os
import signal
import sys


def main() -> None:
    # End as other Unix tools do, silently and by the signal, even in the middle of an import.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # gRPC would log to standard error what the command goes on to say more clearly.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")

    from gracekv._cli.root import run

    sys.exit(run())
