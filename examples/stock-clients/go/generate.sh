options=module=example,Mgracekv/v1/kv.proto=example/kvpb
protoc -I proto --go_out="$options:." --go-grpc_out="$options:." gracekv/v1/kv.proto
