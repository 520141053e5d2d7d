call() {
    buf curl --protocol grpc --http2-prior-knowledge --data "$2" \
        "http://${GRACEKV_ADDRESS:-127.0.0.1:7411}/gracekv.v1.KVService/$1"
}

# JSON carries bytes in base64: these are "draft", "hello from buf" and "final".
call Put '{"key": "ZHJhZnQ=", "value": "aGVsbG8gZnJvbSBidWY="}'
call MoveKey '{"sourceKey": "ZHJhZnQ=", "destinationKey": "ZmluYWw=", "overwrite": true}'
call Get '{"key": "ZmluYWw="}'
