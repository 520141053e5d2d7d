"""The slab allocator."""

import pytest

from support.native import run_case


@pytest.mark.parametrize(
    "case",
    [
        "sizes_fit_their_classes",
        "free_spans_serve_any_size",
        "free_chunks_go_back",
        "free_spans_go_back_on_request",
    ],
)
def test_one_thread(case):
    run_case("base/slab_test", case, mode="plain")


@pytest.mark.parametrize("mode", ["plain", "tsan"])
def test_threads_free_each_others_blocks(mode):
    run_case("base/slab_test", "threads_free_each_others_blocks", mode=mode)
