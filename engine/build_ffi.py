"""Describes the engine's extension module to cffi. setup.py runs this from the project's root."""

import re
from pathlib import Path

from cffi import FFI

HEADER = Path("engine/include/gracekv.h")
SOURCE_DIR = Path("engine/src")


def declarations(header: Path) -> str:
    """The header without its preprocessor lines, so that it is the only copy of the interface."""
    return re.sub(r"^#.*$", "", header.read_text(encoding="utf-8"), flags=re.MULTILINE)


ffi = FFI()
ffi.cdef(declarations(HEADER))
ffi.set_source(
    "gracekv_engine._native",
    '#include "gracekv.h"',
    sources=sorted(map(str, SOURCE_DIR.rglob("*.c"))),
    depends=sorted(map(str, [HEADER, *SOURCE_DIR.rglob("*.h")])),
    include_dirs=[str(HEADER.parent), str(SOURCE_DIR)],
    define_macros=[("_GNU_SOURCE", "1")],
    # Python's own flags define NDEBUG; the engine keeps its assertions.
    undef_macros=["NDEBUG"],
    extra_compile_args=["-std=c11", "-O2", "-pthread", "-fvisibility=hidden"],
    extra_link_args=["-pthread"],
    libraries=["dl"],
)
