// Whole connections: the input is a script of frames, hang-ups and answers from the relay.
#include "front/script.h"
#include "target.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static struct gk_engine *engine;
    if (engine == NULL) {
        engine = open_engine(1, 1 << 20);
    }
    struct player player;
    play(&player, engine, (struct bytes){data, size});
    hang_up(&player);
    settle(&player, 1);
    return 0;
}
