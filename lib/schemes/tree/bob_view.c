#include "lib/schemes/tree/bob_view.h"

#include <math.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/schemes/tree/transform.h"

plane_odds plane_odds_new(const plane_channel *channel, unsigned level)
{
    plane_odds odds = {
        .level = level, .classes = channel->classes, .contexts = (size_t)channel->classes << level};
    odds.chance = secret_alloc(2 * odds.contexts, sizeof *odds.chance);
    odds.one = odds.chance + odds.contexts;
    double total = 0;
    for (size_t c = 0; c < odds.contexts; c++) {
        odds.chance[c] = plane_channel_context(channel, level, c, &odds.one[c]);
        total += odds.chance[c];
    }
    for (size_t c = 0; c < odds.contexts; c++)
        odds.chance[c] /= total;
    return odds;
}

void plane_odds_free(plane_odds *odds)
{
    secret_free(odds->chance);
    *odds = (plane_odds){0};
}

double plane_odds_clean_rate(const plane_odds *odds)
{
    double clean = 0, wrong = 0;
    for (size_t c = 0; c < odds->contexts; c += (size_t)1 << odds->level) {
        clean += odds->chance[c];
        wrong += odds->chance[c] * odds->one[c];
    }
    return clean > 0 ? wrong / clean : 0.5;
}

void plane_odds_correct(plane_odds *odds, double clean_rate, double doubt)
{
    const double before = plane_odds_clean_rate(odds);
    for (size_t c = 0; c < odds->contexts; c++) {
        double *one = &odds->one[c];
        if (c % ((size_t)1 << odds->level) != 0)
            *one += doubt * (1 - 2 * *one);
        else
            *one = before > 0 ? fmin(*one * clean_rate / before, fmax(*one, 0.5)) : clean_rate;
    }
}

density plane_odds_density(const plane_odds *odds, const evolver *tables)
{
    density beliefs = {{0}};
    /* Neighbouring contexts are mostly alike, and are entered together. */
    double mass = 0;
    for (size_t c = 0; c < odds->contexts; c++) {
        mass += odds->chance[c];
        if (c + 1 < odds->contexts && odds->one[c + 1] == odds->one[c])
            continue;
        density_add(tables, &beliefs, fmin(odds->one[c], 1 - odds->one[c]), mass);
        mass = 0;
    }
    return beliefs;
}

/* No prior is trusted beyond odds of so many bits. */
static const double strongest_prior = 26;

static void pack_own(frame_view *view)
{
    view->own[words_for_bits(view->count) - 1] = 0;
    bitplane_pack(view->own, view->symbols, view->count, view->level);
}

frame_view frame_view_of_symbols(const uint16_t *symbols, size_t count)
{
    frame_view view = {.count = count,
                       .symbols = symbols,
                       .own = secret_alloc_unset(words_for_bits(count), sizeof(uint64_t))};
    pack_own(&view);
    return view;
}

frame_view frame_view_of_bits(uint64_t *bits, size_t count)
{
    frame_view view = {.count = count};
    view.own = bits;
    return view;
}

void frame_view_free(frame_view *view)
{
    if (view->symbols != NULL)
        secret_free(view->own);
    secret_free(view->wrong);
    secret_free(view->errors);
    secret_free(view->priors);
    *view = (frame_view){0};
}

void frame_view_set_odds(frame_view *view, const plane_odds *odds)
{
    secret_free(view->priors);
    view->classes = odds->classes;
    view->priors = secret_alloc(odds->contexts, sizeof *view->priors);
    for (size_t c = 0; c < odds->contexts; c++) {
        const double ratio = log2(1 - odds->one[c]) - log2(odds->one[c]);
        view->priors[c] = (belief)lround((double)BELIEF_PER_BIT *
                                         fmax(-strongest_prior, fmin(ratio, strongest_prior)));
    }
}

/* Turns the prior for a bit of the offset into one for the bit of x. */
static inline belief prior_for(const frame_view *view, uint32_t y, uint32_t offset)
{
    const belief prior = view->priors[(y & (view->classes - 1)) << view->level | offset];
    const int32_t flip = -(int32_t)((y + offset) >> view->level & 1);
    return (belief)((prior ^ flip) - flip);
}

static size_t first_error_from(const frame_view *view, size_t index)
{
    size_t low = 0, high = view->error_count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (view->errors[middle].index < index)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The beliefs in Alice's bits of so many words. The padding of the last is certain to be zero. */
static void frame_view_beliefs(const frame_view *view, const belief_kernel *kernel,
                               size_t first_word, size_t words, belief *out)
{
    const frame_view at = *view; /* a copy, which no store of a belief can change */
    const size_t first = 64 * first_word, padded = first + 64 * words;
    const size_t end = padded < at.count ? padded : at.count;
    if (at.classes <= 2) {
        kernel->from_bits(out, at.own + first_word, words, prior_for(&at, 0, 0),
                          prior_for(&at, UINT32_C(1) << at.level, 0));
    } else {
        for (size_t i = first; i < end; i++)
            out[i - first] = prior_for(&at, at.symbols[i], 0);
    }
    for (size_t e = first_error_from(&at, first); e < at.error_count && at.errors[e].index < end;
         e++)
        out[at.errors[e].index - first] = prior_for(&at, at.errors[e].symbol, at.errors[e].offset);
    for (size_t i = end; i < padded; i++)
        out[i - first] = BELIEF_CERTAIN;
}

/* Adds this level's bit to the known offsets, and leaves in `own` the errors that are new. */
static size_t extend_offsets(frame_view *view, const uint64_t *plane)
{
    for (known_error *error = view->errors;
         error != NULL && error < view->errors + view->error_count; error++) {
        const uint32_t expected = ((uint32_t)error->symbol + error->offset) >> view->level & 1;
        error->offset |= (uint16_t)((bit_at(plane, error->index) ^ expected) << view->level);
    }
    const size_t words = words_for_bits(view->count);
    if (view->wrong == NULL)
        view->wrong = secret_alloc(words, sizeof *view->wrong);
    for (size_t w = 0; w < words; w++) {
        view->own[w] = (view->own[w] ^ plane[w]) & ~view->wrong[w];
        view->wrong[w] |= view->own[w];
    }
    return transform_ones(view->own, view->count);
}

static void merge_errors(frame_view *view, size_t added)
{
    known_error *merged = secret_alloc_unset(view->error_count + added, sizeof *merged);
    size_t count = 0, earlier = 0;
    for (size_t w = 0; w < words_for_bits(view->count); w++) {
        for (uint64_t rest = view->own[w]; rest != 0; rest &= rest - 1) {
            const uint32_t index = (uint32_t)(64 * w) + (uint32_t)__builtin_ctzll(rest);
            while (earlier < view->error_count && view->errors[earlier].index < index)
                merged[count++] = view->errors[earlier++];
            merged[count++] =
                (known_error){index, view->symbols[index], (uint16_t)(1 << view->level)};
        }
    }
    while (earlier < view->error_count)
        merged[count++] = view->errors[earlier++];
    secret_free(view->errors);
    view->errors = merged;
    view->error_count = count;
}

void frame_view_accept(frame_view *view, const uint64_t *plane)
{
    const size_t added = extend_offsets(view, plane);
    if (added > 0)
        merge_errors(view, added);
    view->level++;
    pack_own(view);
}

void frame_view_refit(const frame_view *view, plane_channel *channel)
{
    size_t *counts = secret_alloc((size_t)1 << view->level, sizeof *counts);
    counts[0] = view->count - view->error_count;
    for (size_t e = 0; e < view->error_count; e++)
        counts[view->errors[e].offset]++;
    plane_channel_refit(channel, view->level, counts);
    secret_free(counts);
}

enum {
    /* The root's beliefs are made in pieces that stay in the first cache. */
    PIECE_WORDS = 64
};

/* In words. Past the end of a branch's second half, the first passes to the left as it is. */
typedef struct {
    size_t first, second;
} halves;

static halves halves_of(size_t bits)
{
    const size_t first = transform_left_bits(bits) / 64;
    return (halves){first, words_for_bits(bits) - first};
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
    const halves words = halves_of(view->count);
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
    const halves words = halves_of(bits);
    combine(belief_kernel_fastest(), out, parent, parent + 64 * words.first, sums, words.second);
    if (sums == NULL && words.first > words.second)
        memcpy(out + 64 * words.second, parent + 64 * words.second, 64 * sizeof *out);
}

/* False if the level holds this branch already. `room` is the longest branch of its depth. */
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
    size_t depth = 0, branch_first = 0, branch_bits = view->count, room = view->count;
    if (bits == view->count && claim(path, 0, room, 0, bits))
        frame_view_beliefs(view, belief_kernel_fastest(), 0, words_for_bits(bits),
                           path->at[0].beliefs);
    while (branch_bits != bits) {
        const size_t parent_bits = branch_bits, left = transform_left_bits(parent_bits);
        const bool goes_right = first >= branch_first + left;
        const uint64_t *sums = goes_right ? decoded + branch_first / 64 : NULL;
        branch_first += goes_right ? left : 0;
        branch_bits = goes_right ? parent_bits - left : left;
        room = transform_left_bits(room);
        if (!claim(path, ++depth, room, branch_first, branch_bits))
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
