"""What generic gRPC tools rely on: health, reflection and compression."""

import grpc
import pytest
from google.protobuf import descriptor_pool, message_factory
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from support.calls import TIMEOUT_S, put, refused

SERVING = health_pb2.HealthCheckResponse.SERVING
SERVICES = {"gracekv.v1.KVService", "gracekv.v1.AdminService"}


@pytest.fixture
def health(channel):
    return health_pb2_grpc.HealthStub(channel)


def test_health_check(health):
    assert health.Check(health_pb2.HealthCheckRequest(), timeout=TIMEOUT_S).status == SERVING


def test_health_of_an_unknown_service(health):
    with pytest.raises(grpc.RpcError) as caught:
        health.Check(health_pb2.HealthCheckRequest(service="unknown"), timeout=TIMEOUT_S)
    assert caught.value.code() == grpc.StatusCode.NOT_FOUND


def test_health_watch_streams_until_it_is_cancelled(health):
    stream = health.Watch(health_pb2.HealthCheckRequest(), timeout=TIMEOUT_S)
    assert next(stream).status == SERVING
    assert stream.cancel()


def test_reflection_lists_the_services(channel):
    listed = set(ProtoReflectionDescriptorDatabase(channel).get_services())
    assert listed >= SERVICES | {"grpc.health.v1.Health"}


def test_reflection_is_enough_to_make_a_call(channel, kv, new_keyspace):
    keyspace = new_keyspace()
    pool = descriptor_pool.DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
    method = pool.FindServiceByName("gracekv.v1.KVService").methods_by_name["Put"]
    request = message_factory.GetMessageClass(method.input_type)(
        keyspace=keyspace, key=b"k", value=b"v"
    )
    reply_type = message_factory.GetMessageClass(method.output_type)
    reply = reply_type.FromString(kv.raw(method.name, request.SerializeToString()))
    assert kv.entry(keyspace, b"k") == (b"v", reply.version)


def test_a_compressed_request(kv, new_keyspace):
    request = put(new_keyspace(), b"k", b"v" * 10_000).put
    reply = kv.stub.Put(request, compression=grpc.Compression.Gzip, timeout=TIMEOUT_S)
    assert kv.entry(request.keyspace, b"k") == (request.value, reply.version)


def test_an_unknown_method(kv):
    with refused(grpc.StatusCode.UNIMPLEMENTED):
        kv.raw("NoSuchMethod", b"")
