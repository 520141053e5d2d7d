import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

// Versions need all 64 bits, which a Number does not have.
const options = { longs: String, enums: String, defaults: true };
const definition = protoLoader.loadSync("proto/gracekv/v1/kv.proto", options);
const { KVService } = grpc.loadPackageDefinition(definition).gracekv.v1;

const address = process.env.GRACEKV_ADDRESS ?? "127.0.0.1:7411";
const kv = new KVService(address, grpc.credentials.createInsecure());
const call = (method, request) =>
  promisify(kv[method]).call(kv, request, { deadline: Date.now() + 10_000 });

// Bytes go in a Buffer: a string would be read as base64.
const [draft, final] = [Buffer.from("draft"), Buffer.from("final")];
await call("Put", { key: draft, value: Buffer.from("hello from Node") });
await call("MoveKey", { sourceKey: draft, destinationKey: final, overwrite: true });
console.log((await call("Get", { key: final })).value.toString());
kv.close();
