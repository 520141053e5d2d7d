"""Scan: what a range holds, how it is cut into pages, and which tokens are refused."""

import itertools

import grpc
import pytest

from gracekv.v1 import admin_pb2, kv_pb2
from support.calls import (
    INVALID,
    MAX_KEY_BYTES,
    MAX_MESSAGE_BYTES,
    MAX_PAGE_SIZE,
    MAX_VALUE_BYTES,
    NO_KEYSPACE,
    TIMEOUT_S,
    delete,
    refused,
)
from support.catalogue import ORDERED_INDEXES

EDGE_KEYS = [b"\0", b"a", b"a\0", b"a\xff", b"a\xff\xff", b"b", b"b\0", b"\xff", b"\xff\xff\0"]


def numbered(count, prefix=b""):
    return [b"%s%05d" % (prefix, number) for number in range(count)]


def page_sizes(kv, keyspace, **fields):
    return [len(page.entries) for page in kv.pages(keyspace, **fields)]


def first_token(kv, keyspace):
    kv.fill(keyspace, [b"a", b"b"])
    return kv.page(keyspace, page_size=1).next_page_token


@pytest.fixture
def ordered(keyspace, list_keyspaces):
    return list_keyspaces()[keyspace].index in ORDERED_INDEXES


def test_a_range_includes_its_start_and_not_its_end(kv, new_keyspace):
    keyspace = new_keyspace()
    kv.fill(keyspace, [b"k1", b"k2", b"k3"])
    assert kv.keys(keyspace, start=b"k1", end=b"k3") == [b"k1", b"k2"]
    assert kv.keys(keyspace, start=b"k1", end=b"k3", reverse=True) == [b"k2", b"k1"]
    assert kv.page(keyspace, start=b"k2", end=b"k2") == kv_pb2.ScanResponse()


def test_bounds_and_prefixes_combine(kv, keyspace, ordered):
    kv.fill(keyspace, EDGE_KEYS)
    starts, ends = [b"", b"a\x01", b"b"], [b"", b"a\xff\xff", b"b\0"]
    prefixes = [b"", b"a", b"a\xff", b"\xff", b"\xff\xff", b"c"]
    for start, end, prefix in itertools.product(starts, ends, prefixes):
        fields = {"start": start, "end": end, "prefix": prefix, "page_size": 4}
        wanted = [k for k in EDGE_KEYS if k.startswith(prefix) and start <= k < (end or k + b"\0")]
        if ordered:
            assert kv.keys(keyspace, **fields) == wanted, fields
            assert kv.keys(keyspace, reverse=True, **fields) == wanted[::-1], fields
        else:
            assert sorted(kv.keys(keyspace, **fields)) == wanted, fields


@pytest.mark.parametrize("atomic", [False, True], ids=["plain", "atomic"])
def test_a_page_has_1000_entries_unless_told_and_the_last_has_no_token(kv, keyspace, atomic):
    assert page_sizes(kv, keyspace, atomic=atomic) == [0]
    keys = numbered(1028)
    kv.fill(keyspace, keys)
    assert page_sizes(kv, keyspace, atomic=atomic) == [1000, 28]
    # A page that is not atomic is built 256 keys at a time.
    assert page_sizes(kv, keyspace, atomic=atomic, page_size=256) == [256] * 4 + [4]
    assert page_sizes(kv, keyspace, atomic=atomic, page_size=257) == [257] * 4
    assert sorted(kv.keys(keyspace, atomic=atomic, page_size=300)) == keys


def test_a_page_that_finds_little_ends_early(kv, new_keyspace):
    keyspace = new_keyspace("clht")
    for prefix in (b"a", b"b"):
        kv.fill(keyspace, numbered(MAX_PAGE_SIZE + 1, prefix))
    assert page_sizes(kv, keyspace, page_size=MAX_PAGE_SIZE) == [MAX_PAGE_SIZE] * 2 + [2]
    assert page_sizes(kv, keyspace, prefix=b"c") == [0, 0]
    assert sorted(kv.keys(keyspace, prefix=b"b0000", atomic=True)) == numbered(10, b"b")


@pytest.mark.parametrize("atomic", [False, True], ids=["plain", "atomic"])
def test_a_reply_with_its_token_stays_within_4_mib(kv, new_keyspace, atomic):
    keyspace = new_keyspace()
    keys = [key.rjust(MAX_KEY_BYTES) for key in numbered(5)]
    # Four of these entries would fit, but not with a token that holds one of their keys.
    value = bytes(MAX_VALUE_BYTES - MAX_KEY_BYTES - 100)
    for key in keys:
        kv.store(keyspace, key, value)
    pages = list(kv.pages(keyspace, atomic=atomic))
    assert all(page.ByteSize() <= MAX_MESSAGE_BYTES for page in pages)
    assert [[entry.key for entry in page.entries] for page in pages] == [keys[:3], keys[3:]]
    assert all(entry.value == value for page in pages for entry in page.entries)
    [page] = kv.pages(keyspace, atomic=atomic, keys_only=True)
    assert [(entry.key, entry.value) for entry in page.entries] == [(key, b"") for key in keys]


def test_keys_that_stay_are_seen_once_while_others_come_and_go(kv, keyspace):
    fixed = numbered(10_000)[::100]
    others = [key + b"+" for key in numbered(10_000)]
    kv.fill(keyspace, fixed)
    pages = kv.pages(keyspace, page_size=10)
    seen = [entry.key for entry in next(pages).entries]
    kv.fill(keyspace, others)
    seen += [entry.key for page in itertools.islice(pages, 20) for entry in page.entries]
    kv.batch(delete(keyspace, key) for key in others)
    seen += [entry.key for page in pages for entry in page.entries]
    assert len(seen) == len(set(seen))
    assert sorted(set(seen) - set(others)) == fixed


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("page_size", MAX_PAGE_SIZE + 1),
        ("page_size", 2**32 - 1),
        *((bound, bytes(MAX_KEY_BYTES + 1)) for bound in ("start", "end", "prefix")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_field_past_its_limit_is_named(kv, field, value):
    with refused(*INVALID) as caught:
        kv.page("", **{field: value})
    assert field in caught.value.details()


def test_a_hash_index_refuses_reverse(kv, new_keyspace):
    with refused(*INVALID):
        kv.page(new_keyspace("clht"), reverse=True)


def test_a_damaged_token_is_refused(kv, new_keyspace):
    keyspace = new_keyspace()
    token = first_token(kv, keyspace)
    cut = [token[:size] for size in range(1, len(token))]
    flipped = [token[:at] + bytes([token[at] ^ 1]) + token[at + 1 :] for at in range(len(token))]
    for damaged in [*cut, *flipped, token + b"\0", token * 1000]:
        with refused(*INVALID):
            kv.page(keyspace, page_token=damaged)
    assert kv.keys(keyspace, page_token=token) == [b"b"]


def test_a_token_belongs_to_one_keyspace_not_to_its_name(kv, admin, new_keyspace):
    keyspace = new_keyspace()
    token = first_token(kv, keyspace)
    with refused(*INVALID):
        kv.page(new_keyspace(), page_token=token)
    admin.DropKeyspace(admin_pb2.DropKeyspaceRequest(name=keyspace), timeout=TIMEOUT_S)
    with refused(*NO_KEYSPACE):
        kv.page(keyspace, page_token=token)
    admin.CreateKeyspace(admin_pb2.CreateKeyspaceRequest(name=keyspace), timeout=TIMEOUT_S)
    with refused(*INVALID):
        kv.page(keyspace, page_token=token)


def test_the_token_of_a_hash_index_ends_with_the_process(own_server):
    with own_server("--index=clht") as (_, kv):
        token = first_token(kv, "")
    with own_server("--index=clht") as (_, kv), refused(grpc.StatusCode.ABORTED, "page-token"):
        kv.page("", page_token=token)
