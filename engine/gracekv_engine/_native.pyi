# The extension that cffi builds from engine/include/gracekv.h.

from typing import Any

from cffi import FFI

ffi: FFI
lib: Any
