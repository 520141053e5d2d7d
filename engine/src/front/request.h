// Reads a gRPC request off a stream, and sends it on its way: to the worker, to Python, or back
// with an error.
#pragma once

#include "front/stream.h"

void request_on_header(struct stream *stream, struct bytes name, struct bytes value);
void request_on_headers_end(struct stream *stream);
void request_on_data(struct stream *stream, struct bytes data);
void request_on_end(struct stream *stream);
