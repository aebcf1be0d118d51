#include "lib/schemes/tree/belief_path.h"

#include <string.h>

#include "lib/base/memory.h"

enum {
    /* The root's beliefs are made in pieces that stay in the first cache. */
    PIECE_WORDS = 64
};

/* The words of a node's two parts. Past the end of the second, the first passes to the left as is.
 */
typedef struct {
    size_t first, second;
} parts;

static parts parts_of(size_t bits)
{
    const size_t first = transform_left_bits(bits) / 64;
    return (parts){first, words_for_bits(bits) - first};
}

/* `sums` is the left child's bits to get the right child, and NULL to get the left. */
static void combine(const belief_kernel *kernel, belief *out, const belief *a, const belief *b,
                    const uint64_t *sums, size_t words)
{
    if (sums == NULL)
        kernel->left(out, a, b, 64 * words);
    else
        kernel->right(out, a, b, sums, 64 * words);
}

static void child_of_root(belief *out, const frame_view *view, const uint64_t *sums)
{
    const belief_kernel *kernel = belief_kernel_fastest();
    const parts words = parts_of(view->count);
    const size_t piece = (size_t)64 * PIECE_WORDS;
    belief *a = secret_alloc_unset(2 * piece, sizeof *a), *b = a + piece;
    for (size_t w = 0; w < words.second; w += PIECE_WORDS) {
        const size_t count = words.second - w < PIECE_WORDS ? words.second - w : PIECE_WORDS;
        frame_view_beliefs(view, kernel, w, count, a);
        frame_view_beliefs(view, kernel, words.first + w, count, b);
        combine(kernel, out + 64 * w, a, b, sums == NULL ? NULL : sums + w, count);
    }
    if (sums == NULL && words.first > words.second)
        frame_view_beliefs(view, kernel, words.second, 1, out + 64 * words.second);
    secret_free(a);
}

static void child_of(belief *out, const belief *parent, size_t bits, const uint64_t *sums)
{
    const parts words = parts_of(bits);
    combine(belief_kernel_fastest(), out, parent, parent + 64 * words.first, sums, words.second);
    if (sums == NULL && words.first > words.second)
        memcpy(out + 64 * words.second, parent + 64 * words.second, 64 * sizeof *out);
}

/* Returns false if the level holds this node already. `room` is the longest node of its depth. */
static bool claim(belief_path *path, size_t depth, size_t room, size_t first, size_t bits)
{
    REQUIRE(depth < TREE_MAX_DEPTH);
    if (path->at[depth].first == first && path->at[depth].bits == bits)
        return false;
    if (path->at[depth].beliefs == NULL)
        path->at[depth].beliefs = secret_alloc_unset(64 * words_for_bits(room), sizeof(belief));
    path->at[depth].first = first;
    path->at[depth].bits = bits;
    return true;
}

const belief *belief_path_to(belief_path *path, const frame_view *view, const uint64_t *decoded,
                             size_t first, size_t bits)
{
    size_t depth = 0, node_first = 0, node_bits = view->count, room = view->count;
    if (bits == view->count && claim(path, 0, room, 0, bits))
        frame_view_beliefs(view, belief_kernel_fastest(), 0, words_for_bits(bits),
                           path->at[0].beliefs);
    while (node_bits != bits) {
        const size_t parent_bits = node_bits, left = transform_left_bits(parent_bits);
        const bool goes_right = first >= node_first + left;
        const uint64_t *sums = goes_right ? decoded + node_first / 64 : NULL;
        node_first += goes_right ? left : 0;
        node_bits = goes_right ? parent_bits - left : left;
        room = transform_left_bits(room);
        if (!claim(path, ++depth, room, node_first, node_bits))
            continue;
        if (depth == 1)
            child_of_root(path->at[1].beliefs, view, sums);
        else
            child_of(path->at[depth].beliefs, path->at[depth - 1].beliefs, parent_bits, sums);
    }
    return path->at[depth].beliefs;
}

void belief_path_forget(belief_path *path)
{
    for (size_t depth = 0; depth < TREE_MAX_DEPTH; depth++)
        path->at[depth].bits = 0;
}

void belief_path_free(belief_path *path)
{
    for (size_t depth = 0; depth < TREE_MAX_DEPTH; depth++)
        secret_free(path->at[depth].beliefs);
    *path = (belief_path){0};
}
