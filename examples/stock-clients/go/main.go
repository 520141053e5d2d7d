package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"example/kvpb"
	"google.golang.org/grpc"
)

func must[T any](result T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return result
}

func main() {
	address := os.Getenv("GRACEKV_ADDRESS")
	if address == "" {
		address = "127.0.0.1:7411"
	}
	connection := must(grpc.Dial(address, grpc.WithInsecure()))
	defer connection.Close()
	kv := kvpb.NewKVServiceClient(connection)
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()

	draft, final := []byte("draft"), []byte("final")
	must(kv.Put(ctx, &kvpb.PutRequest{Key: draft, Value: []byte("hello from Go")}))
	must(kv.MoveKey(ctx, &kvpb.MoveKeyRequest{SourceKey: draft, DestinationKey: final, Overwrite: true}))
	fmt.Printf("%s\n", must(kv.Get(ctx, &kvpb.GetRequest{Key: final})).Value)
}
