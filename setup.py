"""What pyproject.toml cannot say: packages under three roots, and the cffi extension."""

from setuptools import find_packages, setup

PACKAGE_DIRS = {
    package: f"{root}/{package.replace('.', '/')}"
    for root in ("engine", "server", "client")
    for package in find_packages(root)
} | {"gracekv_engine.peers": "engine/bench/peers"}

setup(
    packages=list(PACKAGE_DIRS),
    package_dir=PACKAGE_DIRS,
    cffi_modules=["engine/build_ffi.py:ffi"],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
