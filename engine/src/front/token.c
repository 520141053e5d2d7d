#include "front/token.h"

#include <strings.h>

static bool same_in_constant_time(struct bytes token, struct bytes offered) {
    // An offer of the wrong size is compared with itself, so the time depends on its size alone.
    const uint8_t *expected = offered.size == token.size ? token.data : offered.data;
    size_t difference = offered.size ^ token.size;
    for (size_t i = 0; i < offered.size; i++) {
        difference |= offered.data[i] ^ expected[i];
        // Hides the value from the compiler, which could otherwise stop at the first difference.
        __asm__("" : "+r"(difference));
    }
    return difference == 0;
}

enum token_verdict token_judge(struct bytes token, struct bytes authorization) {
    static const char scheme[] = "Bearer ";
    const size_t skipped = sizeof scheme - 1;
    if (authorization.size <= skipped ||
        strncasecmp((const char *)authorization.data, scheme, skipped) != 0) {
        return TOKEN_ABSENT;
    }
    struct bytes offered = {authorization.data + skipped, authorization.size - skipped};
    return same_in_constant_time(token, offered) ? TOKEN_RIGHT : TOKEN_WRONG;
}

bool token_is_waived_for(struct bytes path) {
    struct bytes health = bytes_of_string("/grpc.health.v1.Health/");
    return path.size >= health.size && bytes_equal((struct bytes){path.data, health.size}, health);
}

struct status token_refusal(enum token_verdict verdict) {
    const char *text = verdict == TOKEN_WRONG
                           ? "the token is wrong"
                           : "this server needs a token, sent as `authorization: Bearer TOKEN`";
    return (struct status){GRPC_UNAUTHENTICATED, "token", bytes_of_string(text)};
}
