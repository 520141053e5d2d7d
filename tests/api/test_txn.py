"""Txn: all or nothing, at one instant, within its limits."""

import random
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from support.calls import (
    ABORTED,
    ALREADY_EXISTS,
    INVALID,
    MAX_TXN_OPERATIONS,
    MAX_VALUE_BYTES,
    NO_KEYSPACE,
    NOT_AN_INTEGER,
    NOT_FOUND,
    OK,
    OUT_OF_BOUNDS,
    TOO_LARGE,
    VERSION_MISMATCH,
    Calls,
    check,
    delete,
    get,
    increment,
    move,
    put,
    refused,
)
from support.catalogue import INDEXES


def one_of_each(kv, keyspace, other):
    """A get, and then an operation of each other kind that would succeed."""
    kv.fill(keyspace, [b"get", b"put", b"delete", b"move", b"increment"], b"1")
    return [
        get(keyspace, b"get"),
        put(keyspace, b"put", b"new"),
        delete(keyspace, b"delete"),
        move(keyspace, b"move", other, return_value=True),
        increment(keyspace, b"increment"),
        check(keyspace, b"check", 0),
    ]


def test_every_kind_commits_together(kv, keyspace, new_keyspace):
    other = new_keyspace()
    committed, (got, *results) = kv.txn(one_of_each(kv, keyspace, other))
    assert committed
    assert [result.outcome for result in results] == [OK] * 5
    written, _, moved, counted, _ = results
    assert (got.value, moved.value, counted.value) == (b"1", b"1", 2)
    assert {entry.key: (entry.value, entry.version) for entry in kv.scan(keyspace)} == {
        b"get": (b"1", got.version),
        b"put": (b"new", written.version),
        b"increment": (b"2", counted.version),
    }
    assert kv.entry(other, b"move") == (b"1", moved.version)


def test_any_failure_aborts_the_rest(kv, new_keyspace):
    keyspace, other = new_keyspace(), new_keyspace()
    sound = one_of_each(kv, keyspace, other)
    kv.fill(keyspace, [b"text", b"taken"], b"words")
    before = kv.scan(keyspace)
    for failing, outcome in [
        (check(keyspace, b"text", 0), ALREADY_EXISTS),
        (check(keyspace, b"absent", 1), VERSION_MISMATCH),
        (put(keyspace, b"text", if_version=0), ALREADY_EXISTS),
        (put(keyspace, b"text", if_version=1), VERSION_MISMATCH),
        (delete(keyspace, b"absent", if_version=1), NOT_FOUND),
        (delete(keyspace, b"text", if_version=1), VERSION_MISMATCH),
        (move(keyspace, b"absent", other), NOT_FOUND),
        (move(keyspace, b"text", to_key=b"taken"), ALREADY_EXISTS),
        (increment(keyspace, b"text"), NOT_AN_INTEGER),
        (increment(keyspace, b"absent", maximum=0), OUT_OF_BOUNDS),
    ]:
        for at in (0, len(sound)):
            committed, results = kv.txn([*sound[:at], failing, *sound[at:]])
            assert not committed
            assert results.pop(at).outcome == outcome
            got, *others = results
            assert got.value == b"1"
            assert [result.outcome for result in others] == [ABORTED] * 5
    assert (kv.scan(keyspace), kv.scan(other)) == (before, [])


def test_an_absent_key_stops_neither_a_get_nor_a_plain_delete(kv, keyspace):
    committed, (got, deleted, written) = kv.txn(
        [get(keyspace, b"a"), delete(keyspace, b"b"), put(keyspace, b"c")]
    )
    assert (committed, got.found, deleted.outcome) == (True, False, NOT_FOUND)
    assert kv.entry(keyspace, b"c") == (b"", written.version)


def test_from_no_operations_to_128(kv, keyspace):
    assert kv.txn([]) == (True, [])
    keys = [b"%03d" % number for number in range(MAX_TXN_OPERATIONS)]
    kv.fill(keyspace, keys)
    moves = [move(keyspace, key, to_key=key + b"'") for key in keys]
    with refused(*INVALID):
        kv.txn([*moves, get(keyspace, b"one more")])
    assert kv.txn(moves)[0]
    assert sorted(kv.keys(keyspace)) == [key + b"'" for key in keys]


def test_a_key_may_appear_in_only_one_operation(kv, guarded, new_keyspace):
    other = new_keyspace()
    for pair in [
        (get(guarded, b"a"), get(guarded, b"a")),
        (check(guarded, b"a", 0), put(guarded, b"a")),
        (move(guarded, b"a", other), increment(other, b"a")),
        (delete(guarded, b"a"), move(other, b"a", guarded)),
        (move(guarded, b"a", to_key=b"c"), move(guarded, b"b", to_key=b"c")),
        (get("", b"a"), get("default", b"a")),
    ]:
        with refused(*INVALID) as caught:
            kv.txn([delete(guarded, b"k"), *pair])
        assert "operation 3" in caught.value.details()
    assert kv.txn([move(guarded, b"k"), put(other, b"k")])[0]


def test_one_bad_operation_refuses_them_all(kv, guarded):
    for bad, status in [
        (get("missing", b"a"), NO_KEYSPACE),
        (put(guarded, b""), INVALID),
        (put(guarded, b"a", ttl_ms=2**63), INVALID),
        (delete(guarded, b"a", if_version=0), INVALID),
        ({}, INVALID),
    ]:
        with refused(*status):
            kv.txn([delete(guarded, b"k"), bad])


def test_4_mib_bounds_the_reply_and_what_is_written(kv, guarded, new_keyspace):
    large, keys = new_keyspace(), [b"a", b"b", b"c", b"d"]
    for key in keys:
        kv.store(large, key, bytes(MAX_VALUE_BYTES))
    gets = [get(large, key) for key in keys]
    moves = [move(large, key, to_key=key * 2) for key in keys]
    returning = [move(large, key, to_key=key * 2, return_value=True) for key in keys]
    for operations in (gets, returning, [*moves, put(large, b"e", b"1")]):
        with refused(*TOO_LARGE):
            kv.txn([delete(guarded, b"k"), *operations])
    assert [len(got.value) for got in kv.txn(gets[:3])[1]] == [MAX_VALUE_BYTES] * 3
    assert kv.txn(moves)[0]


@pytest.mark.parametrize("index", [INDEXES[0], "clht"])
def test_bank_transfers_keep_the_total(server, kv, new_keyspace, index):
    """The example of McKenney's N4037, audited by a Txn of gets and by an atomic scan."""
    bank = new_keyspace(index)
    # The accounts lie far apart, so that a scan takes long enough for transfers to overlap it.
    keys = [b"%04d" % number for number in range(1024)]
    accounts = keys[::128]
    kv.fill(bank, keys, b"0")
    kv.fill(bank, accounts, b"100")

    def transfer(seed):
        dice = random.Random(seed)
        # On the fast path, one connection's calls all run on one worker and cannot race.
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(server.address, options) as channel:
            teller = Calls(channel)
            for _ in range(200):
                (payer, payee), amount = dice.sample(accounts, 2), dice.randint(1, 80)
                debit = increment(bank, payer, -amount, minimum=0)
                teller.txn([increment(bank, payee, amount), debit])

    def audit():
        _, got = kv.txn(get(bank, account) for account in accounts)
        for entries in (got, kv.page(bank, atomic=True, page_size=len(keys)).entries):
            balances = [int(entry.value) for entry in entries]
            assert (sum(balances), min(balances) >= 0) == (100 * len(accounts), True)
        return [entry.value for entry in got]

    with ThreadPoolExecutor() as pool:
        tellers = [pool.submit(transfer, seed) for seed in range(3)]
        while not all(teller.done() for teller in tellers):
            audit()
    for teller in tellers:
        teller.result()
    assert audit() != [b"100"] * len(accounts)
