// The one way down a tree. It takes no lock, writes nothing shared and never retries.
#pragma once

#include "index/tree_path.h"

// Where a descent ended: at `link`, which it read from the `side` of `parent`.
struct descent {
    tree_link link;
    struct node *parent;
    enum side side;
    // Where it last turned left and right, or the head. Their keys enclose the one it looked for.
    struct node *last_turns[2];
};

// Starts loading a node or a record as far as a short key. That often spans two cache lines.
// For an empty link it loads `instead`: address 0 is in no TLB, and would cost a page walk.
static inline void prefetch_block(uintptr_t address, const void *instead) {
    address = address == 0 ? (uintptr_t)instead : address;
    cpu_prefetch((const void *)address);
    cpu_prefetch((const void *)(address + sizeof(struct node) + sizeof(uint64_t)));
}

// The way from `node` to `key`, which is `on_tie` if the keys are equal or `key` is null.
static inline enum side side_towards(const struct node *node, const struct bytes *key,
                                     enum side on_tie) {
    int order = key == NULL ? 0 : bytes_compare(*key, node_key(node));
    if (order == 0) {
        return on_tie;
    }
    return order < 0 ? LEFT : RIGHT;
}

// Goes towards `key` until it meets an empty link, a leaf or, if `on_tie` is NEITHER, a node with
// that key. A `path` that is not null is set to the nodes from the head to the parent.
//
// Always inlined, so that each caller pays only for what it uses.
static ALWAYS_INLINE struct descent tree_descend(const struct tree *tree, const struct bytes *key,
                                                 enum side on_tie, struct path *path) {
    struct descent at = {NO_LINK, tree->head, RIGHT, {tree->head, tree->head}};
    if (path != NULL) {
        path->count = 0;
    }
    for (;;) {
        if (path != NULL) {
            path_push(path, at.parent);
        }
        at.link = node_link(at.parent, at.side);
        struct node *node = node_at(at.link);
        if (node == NULL) {
            return at;
        }
        race_point("tree.at-node");
        // The comparison is a coin toss for the branch predictor, so load both outcomes meanwhile.
        prefetch_block(node_link(node, LEFT), node);
        prefetch_block(node_link(node, RIGHT), node);
        enum side side = side_towards(node, key, on_tie);
        if (side == NEITHER) {
            return at;
        }
        at.parent = node;
        at.side = side;
        at.last_turns[side] = node;
    }
}

// The side of the key on which a seek's answer lies.
static inline enum side seek_side(enum seek_mode mode) {
    return mode == SEEK_BEFORE ? LEFT : RIGHT;
}

// A seek's descent. With no key, it goes to the end of the tree that the seek starts from.
static inline struct descent tree_descend_to_seek(const struct tree *tree, const struct bytes *key,
                                                  enum seek_mode mode) {
    enum side on_tie = seek_side(mode);
    if (key == NULL) {
        on_tie = opposite(on_tie);
    } else if (mode == SEEK_AT_OR_AFTER && !tree->kind->external) {
        on_tie = NEITHER;
    }
    return tree_descend(tree, key, on_tie, NULL);
}
