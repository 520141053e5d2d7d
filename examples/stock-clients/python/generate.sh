python -m grpc_tools.protoc -I proto/gracekv/v1 --python_out=. --grpc_python_out=. kv.proto
