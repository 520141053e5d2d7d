// Sets nghttp2 up as a gRPC server, and routes its callbacks to connections and streams.
#pragma once

#include "front/connection.h"

// Each returns false if memory is short.

// Makes the callbacks and options that all sessions share.
bool http2_configure(struct front *front);

bool http2_open_session(struct connection *connection);
