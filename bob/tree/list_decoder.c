/*
 * A node whose bits are all disclosed, or none, is settled at once. Below a word, the kernels still
 * work on whole words, of which only the head has a meaning.
 */
#include "bob/tree/list_decoder.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/runtime/memory.h"
#include "common/tree/polar_plan.h"
#include "common/tree/transform.h"

enum {
    MAX_DEPTH = TREE_MAX_DEPTH + 6,
    /* Of a node without disclosed bits, only so many of the weakest are tried both ways. */
    MAX_FORKS = 7,
    /* A path that is so much less likely than the best one is dropped. */
    HOPELESS_GAP = 17 * BELIEF_PER_BIT,
    /*
     * With the true path in the list, a stretch of disclosed bits is this much more surprising than
     * coin tosses only by a chance of two to the minus as many bits.
     */
    LOST_MISFIT = 16 * BELIEF_PER_BIT,
    /* From this strength on, a belief that comes true adds no surprise. */
    UNSURPRISING = 8 * BELIEF_PER_BIT
};

typedef struct {
    belief *beliefs;        /* for each path, in the node that is at this depth */
    uint64_t *left, *right; /* for each path, the bits of its children */
} level;

typedef struct {
    int32_t surprise;
    uint8_t origin, flips;
} candidate;

typedef struct {
    uint32_t place[MAX_FORKS];
    int32_t strength[MAX_FORKS]; /* rising */
} weak_bits;

typedef struct {
    const list_task *task;
    const belief_kernel *kernel;
    uint8_t mild_surprise[UNSURPRISING + 1];
    level at[MAX_DEPTH];
    size_t paths; /* none, once it has given up */
    int32_t surprise[LIST_MAX_PATHS], most_surprise;
    int32_t misfit;                /* of the worst stretch that ends here */
    uint64_t pads[LIST_MAX_PATHS]; /* of the word at hand */
    /* Scratch space for the node that is being settled. */
    uint64_t *likeliest, earlier_pads[LIST_MAX_PATHS];
    uint16_t *minima;
    weak_bits weak[LIST_MAX_PATHS];
    candidate list[LIST_MAX_PATHS + 1], before[LIST_MAX_PATHS];
} decoder;

/* A node: where it lies, and where its result goes. Each path has whole words of either. */
typedef struct {
    size_t depth, first, bits;
    uint64_t *words;
    uint8_t *origins; /* the path that each one continues, of those that entered the node */
} node;

/* The frame's padding counts as disclosed. */
static uint64_t known_word(const list_task *task, size_t w)
{
    return task->known[w] | ~transform_head_mask(task->bits - 64 * w);
}

static bool all_known_as(const decoder *self, const node *at, uint64_t wanted)
{
    for (size_t i = 0; i < at->bits; i += 64) {
        const uint64_t known = known_word(self->task, (at->first + i) / 64) >> at->first % 64;
        if (((known ^ wanted) & transform_head_mask(at->bits)) != 0)
            return false;
    }
    return true;
}

static int32_t mild(const decoder *self, int32_t strength)
{
    return self->mild_surprise[strength < UNSURPRISING ? strength : UNSURPRISING];
}

static void enter(decoder *self, size_t *count, candidate entry)
{
    size_t at = *count;
    for (; at > 0 && self->list[at - 1].surprise > entry.surprise; at--)
        self->list[at] = self->list[at - 1];
    self->list[at] = entry;
    *count += *count < self->task->paths;
}

/* Makes the list's candidates the paths, but for the hopeless ones. */
static void adopt(decoder *self, const node *at, size_t count)
{
    memcpy(self->earlier_pads, self->pads, self->paths * sizeof *self->pads);
    self->paths = 0;
    if (self->list[0].surprise > self->most_surprise || self->misfit > LOST_MISFIT)
        return;
    for (; self->paths < count &&
           self->list[self->paths].surprise <= self->list[0].surprise + HOPELESS_GAP;
         self->paths++) {
        self->surprise[self->paths] = self->list[self->paths].surprise;
        at->origins[self->paths] = self->list[self->paths].origin;
        self->pads[self->paths] = self->earlier_pads[self->list[self->paths].origin];
    }
}

/* The node's bits, as they follow from the disclosed ones on a path with this pad. */
static void undo_disclosed(const list_task *task, const node *at, uint64_t pad, uint64_t *bits)
{
    for (size_t i = 0; i < at->bits; i += 64) {
        const size_t w = (at->first + i) / 64;
        const uint64_t word = task->values[w] ^ (pad & transform_head_mask(task->bits - 64 * w));
        bits[i / 64] = word >> at->first % 64 & transform_head_mask(at->bits);
        pad = polar_next_pad(pad, word);
    }
    transform_fully_undo(bits, at->bits);
}

static void settle_disclosed(decoder *self, const node *at)
{
    const size_t words = words_for_bits(at->bits);
    size_t count = 0;
    for (size_t p = 0; p < self->paths; p++) {
        const belief *beliefs = self->at[at->depth].beliefs + 64 * words * p;
        uint64_t *bits = self->likeliest + words * p;
        undo_disclosed(self->task, at, self->pads[p], bits);
        int32_t surprise = self->surprise[p];
        for (size_t i = 0; i < at->bits; i++) {
            const int32_t against = bit_at(bits, i) ? beliefs[i] : -beliefs[i];
            surprise += mild(self, abs(against)) + (against > 0 ? against : 0);
        }
        enter(self, &count, (candidate){surprise, (uint8_t)p, 0});
    }
    self->misfit += self->list[0].surprise - self->surprise[0] - BELIEF_PER_BIT * (int32_t)at->bits;
    self->misfit = self->misfit > 0 ? self->misfit : 0;
    adopt(self, at, count);
    for (size_t p = 0; p < self->paths; p++)
        memcpy(at->words + words * p, self->likeliest + words * at->origins[p],
               words * sizeof *at->words);
}

static void note_weak(weak_bits *weak, size_t place, int32_t strength)
{
    size_t at = MAX_FORKS - 1;
    for (; at > 0 && weak->strength[at - 1] > strength; at--) {
        weak->strength[at] = weak->strength[at - 1];
        weak->place[at] = weak->place[at - 1];
    }
    weak->strength[at] = strength;
    weak->place[at] = (uint32_t)place;
}

/* Finds a path's weakest beliefs, and returns the surprise if they all come true. */
static int32_t survey(const decoder *self, const belief *beliefs, const uint16_t *minima,
                      size_t bits, weak_bits *weak)
{
    for (size_t i = 0; i < MAX_FORKS; i++)
        weak->strength[i] = HOPELESS_GAP;
    int32_t surprise = 0;
    for (size_t first = 0; first < bits; first += 64) {
        if (minima[first / 64] >= HOPELESS_GAP)
            continue;
        for (size_t i = first; i < bits && i < first + 64; i++) {
            const int32_t strength = abs(beliefs[i]);
            surprise += mild(self, strength);
            if (strength < weak->strength[MAX_FORKS - 1])
                note_weak(weak, i, strength);
        }
    }
    return surprise;
}

/* Offers each candidate again with its next weakest bit flipped. Returns whether any got in. */
static bool fork_list(decoder *self, size_t *count, size_t fork)
{
    const size_t before = *count;
    memcpy(self->before, self->list, before * sizeof *self->list);
    bool any = false;
    for (size_t i = 0; i < before; i++) {
        candidate other = self->before[i];
        other.surprise += self->weak[other.origin].strength[fork];
        other.flips |= (uint8_t)(1 << fork);
        if (other.surprise >= self->list[0].surprise + HOPELESS_GAP ||
            (*count == self->task->paths && other.surprise >= self->list[*count - 1].surprise))
            continue;
        enter(self, count, other);
        any = true;
    }
    return any;
}

static void settle_undisclosed(decoder *self, const node *at)
{
    const size_t words = words_for_bits(at->bits);
    const belief *beliefs = self->at[at->depth].beliefs;
    self->kernel->decide(self->likeliest, self->minima, beliefs, words * self->paths);
    size_t count = 0;
    for (size_t p = 0; p < self->paths; p++) {
        const int32_t surprise = survey(self, beliefs + 64 * words * p, self->minima + words * p,
                                        at->bits, &self->weak[p]);
        enter(self, &count, (candidate){self->surprise[p] + surprise, (uint8_t)p, 0});
    }
    for (size_t fork = 0; fork < MAX_FORKS && fork_list(self, &count, fork);)
        fork++;
    adopt(self, at, count);
    for (size_t p = 0; p < self->paths; p++) {
        const candidate *chosen = &self->list[p];
        uint64_t *bits = at->words + words * p;
        memcpy(bits, self->likeliest + words * chosen->origin, words * sizeof *bits);
        bits[0] &= transform_head_mask(at->bits);
        for (unsigned rest = chosen->flips; rest != 0; rest &= rest - 1) {
            const uint32_t place = self->weak[chosen->origin].place[__builtin_ctz(rest)];
            bits[place / 64] ^= UINT64_C(1) << place % 64;
        }
    }
}

static size_t left_bits(size_t bits)
{
    return transform_can_split(bits) ? transform_left_bits(bits) : bits / 2;
}

static void believe_left(const decoder *self, const node *at)
{
    const belief *in = self->at[at->depth].beliefs;
    belief *out = self->at[at->depth + 1].beliefs;
    const size_t left = left_bits(at->bits), right = at->bits - left;
    if (!transform_can_split(at->bits)) {
        self->kernel->left(out, in, in + left, self->paths);
        return;
    }
    for (size_t p = 0; p < self->paths; p++, in += at->bits, out += left) {
        self->kernel->left(out, in, in + left, right / 64);
        memcpy(out + right, in + right, (left - right) * sizeof *out);
    }
}

static void believe_right(const decoder *self, const node *at, const node *left)
{
    const size_t words = words_for_bits(at->bits - left->bits);
    for (size_t p = 0; p < self->paths; p++) {
        const belief *in =
            self->at[at->depth].beliefs + 64 * words_for_bits(at->bits) * left->origins[p];
        self->kernel->right(self->at[at->depth + 1].beliefs + 64 * words * p, in, in + left->bits,
                            left->words + words_for_bits(left->bits) * p, words);
    }
}

static void join(const decoder *self, const node *at, const node *left, const node *right)
{
    const size_t left_words = words_for_bits(left->bits), right_words = words_for_bits(right->bits);
    for (size_t p = 0; p < self->paths; p++) {
        const uint64_t *sums = left->words + left_words * right->origins[p];
        const uint64_t *second = right->words + right_words * p;
        at->origins[p] = left->origins[right->origins[p]];
        if (!transform_can_split(at->bits)) {
            at->words[p] = (*sums ^ *second) | *second << left->bits;
            continue;
        }
        uint64_t *bits = at->words + (left_words + right_words) * p;
        memcpy(bits, sums, left_words * sizeof *bits);
        memcpy(bits + left_words, second, right_words * sizeof *bits);
        transform_split(bits, at->bits);
    }
}

/* Moves each path's pad past a node of whole words. */
static void advance_pads(decoder *self, const node *at)
{
    const size_t words = at->bits / 64;
    for (size_t p = 0; p < self->paths; p++) {
        memcpy(self->likeliest, at->words + words * p, words * sizeof *at->words);
        transform_fully(self->likeliest, at->bits);
        for (size_t w = 0; w < words; w++)
            self->pads[p] = polar_next_pad(self->pads[p], self->likeliest[w]);
    }
}

static void decode_node(decoder *self, const node *at);

static void decode_children(decoder *self, const node *at)
{
    uint8_t origins[2][LIST_MAX_PATHS];
    const size_t bits = left_bits(at->bits);
    const level *here = &self->at[at->depth];
    const node left = {at->depth + 1, at->first, bits, here->left, origins[0]};
    const node right = {at->depth + 1, at->first + bits, at->bits - bits, here->right, origins[1]};
    believe_left(self, at);
    decode_node(self, &left);
    if (self->paths == 0)
        return;
    believe_right(self, at, &left);
    decode_node(self, &right);
    join(self, at, &left, &right);
}

static void decode_node(decoder *self, const node *at)
{
    const bool disclosed = all_known_as(self, at, UINT64_MAX);
    const bool mixed = !disclosed && !all_known_as(self, at, 0);
    if (mixed)
        decode_children(self, at);
    else if (disclosed)
        settle_disclosed(self, at);
    else
        settle_undisclosed(self, at);
    if (mixed ? at->bits == 64 : at->bits >= 64)
        advance_pads(self, at);
}

static decoder *decoder_new(const list_task *task, size_t padded)
{
    decoder *self = secret_alloc(1, sizeof *self);
    self->task = task;
    self->kernel = belief_kernel_fastest();
    for (size_t i = 0; i < UNSURPRISING; i++)
        self->mild_surprise[i] =
            (uint8_t)lround(BELIEF_PER_BIT * log2(1 + exp2(-(double)i / BELIEF_PER_BIT)));
    for (size_t depth = 0, bits = padded; bits > 0; depth++, bits = left_bits(bits)) {
        const size_t words = words_for_bits(bits) * task->paths;
        level *here = &self->at[depth];
        /* Within a word, the kernels read up to a word past the last path. */
        here->beliefs = bits > 64
                            ? secret_alloc_unset(depth == 0 ? bits : 64 * words, sizeof(belief))
                            : secret_alloc(64 * (words + 1), sizeof(belief));
        here->left = secret_alloc_unset(2 * words, sizeof(uint64_t));
        here->right = here->left + words;
    }
    self->likeliest = secret_alloc_unset(padded / 64 * task->paths, sizeof *self->likeliest);
    self->minima = secret_alloc_unset(padded / 64 * task->paths, sizeof *self->minima);
    memcpy(self->at[0].beliefs, task->beliefs, padded * sizeof(belief));
    self->paths = 1;
    self->most_surprise = (int32_t)fmin(task->most_surprise * BELIEF_PER_BIT, INT32_MAX);
    return self;
}

size_t list_decode(const list_task *task, uint64_t *words)
{
    REQUIRE(task->paths > 0 && task->paths <= LIST_MAX_PATHS);
    const size_t padded = 64 * words_for_bits(task->bits);
    decoder *self = decoder_new(task, padded);
    uint8_t origins[LIST_MAX_PATHS];
    node root = {.bits = padded, .origins = origins};
    root.words = words;
    decode_node(self, &root);

    const size_t paths = self->paths;
    for (size_t depth = 0; depth < MAX_DEPTH; depth++) {
        secret_free(self->at[depth].beliefs);
        secret_free(self->at[depth].left);
    }
    secret_free(self->likeliest);
    secret_free(self->minima);
    secret_free(self);
    return paths;
}
