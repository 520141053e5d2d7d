import os

import grpc
import kv_pb2
import kv_pb2_grpc

with grpc.insecure_channel(os.environ.get("GRACEKV_ADDRESS", "127.0.0.1:7411")) as channel:
    kv = kv_pb2_grpc.KVServiceStub(channel)
    kv.Put(kv_pb2.PutRequest(key=b"draft", value=b"hello from Python"), timeout=10)
    move = kv_pb2.MoveKeyRequest(source_key=b"draft", destination_key=b"final", overwrite=True)
    kv.MoveKey(move, timeout=10)
    print(kv.Get(kv_pb2.GetRequest(key=b"final"), timeout=10).value.decode())
