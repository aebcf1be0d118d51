#include "lib/schemes/tree/bob_list.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/tree/polar_plan.h"
#include "lib/schemes/tree/transform.h"

/* The ways in which the paths could go on, and the choice of the likeliest. */

enum {
    /* Of a branch without disclosed bits, only so many of the weakest are tried both ways. */
    CANDIDATE_FORKS = 8,
    /* A candidate that is so much less likely than the best one is dropped. */
    CANDIDATE_GAP = 26 * BELIEF_PER_BIT,
    /* Surprises are ranked to a sixteenth of a bit. */
    RANK_SHIFT = 2,
    RANKS = CANDIDATE_GAP >> RANK_SHIFT
};

typedef struct {
    int32_t surprise;
    uint16_t origin; /* the path that it continues */
    uint8_t flips;   /* which of that path's weak bits go against their beliefs */
} candidate;

typedef struct {
    uint16_t place[CANDIDATE_FORKS];
    int16_t strength[CANDIDATE_FORKS]; /* rising */
} weak_bits;

/* In no order. */
typedef struct {
    size_t count, room;
    int32_t best, ceiling; /* the least surprise, and one that is too great to get in */
    candidate list[2 * LIST_MAX_PATHS + 1];
    weak_bits weak[LIST_MAX_PATHS]; /* of each origin */
} candidates;

/* Once the list holds one for each path: finds the best and the ceiling, and drops the hopeless. */
static void candidates_start(candidates *self, size_t count, size_t room)
{
    int32_t best = INT32_MAX, worst = INT32_MIN;
    for (const candidate *each = self->list; each < self->list + count; each++) {
        best = each->surprise < best ? each->surprise : best;
        worst = each->surprise > worst ? each->surprise : worst;
    }
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        self->list[kept] = self->list[i];
        kept += self->list[i].surprise < best + CANDIDATE_GAP;
    }
    self->count = kept;
    self->room = room;
    self->best = best;
    self->ceiling = kept == room ? worst : best + CANDIDATE_GAP;
}

static void note_weak(weak_bits *weak, size_t place, int16_t strength)
{
    size_t at = CANDIDATE_FORKS - 1;
    for (; at > 0 && weak->strength[at - 1] > strength; at--) {
        weak->strength[at] = weak->strength[at - 1];
        weak->place[at] = weak->place[at - 1];
    }
    weak->strength[at] = strength;
    weak->place[at] = (uint16_t)place;
}

/*
 * Notes which beliefs of a candidate's branch are weak enough to flip. `minima` has the least
 * magnitude in each word, or is NULL.
 */
static void candidates_survey(candidates *self, const candidate *which, const belief *beliefs,
                              const uint16_t *minima, size_t bits)
{
    weak_bits *weak = &self->weak[which->origin];
    for (size_t i = 0; i < CANDIDATE_FORKS; i++)
        weak->strength[i] = (int16_t)(self->ceiling - which->surprise);
    for (size_t first = 0; first < bits; first += 64) {
        if (minima != NULL && minima[first / 64] >= weak->strength[CANDIDATE_FORKS - 1])
            continue;
        const size_t end = bits - first < 64 ? bits : first + 64;
        for (size_t i = first; i < end; i++) {
            if (abs(beliefs[i]) < weak->strength[CANDIDATE_FORKS - 1])
                note_weak(weak, i, (int16_t)abs(beliefs[i]));
        }
    }
}

static size_t rank_of(const candidates *self, const candidate *which)
{
    return (size_t)(which->surprise - self->best) >> RANK_SHIFT;
}

static void keep_likeliest(candidates *self)
{
    uint16_t at_rank[RANKS] = {0};
    for (size_t i = 0; i < self->count; i++)
        at_rank[rank_of(self, &self->list[i])]++;
    size_t last = 0, ties = self->room, kept = 0;
    for (; at_rank[last] < ties; last++)
        ties -= at_rank[last];
    for (size_t i = 0; i < self->count; i++) {
        const size_t rank = rank_of(self, &self->list[i]);
        const bool tied = (rank == last) & (ties > 0);
        ties -= tied;
        self->list[kept] = self->list[i];
        kept += tied | (rank < last);
    }
    self->count = kept;
    self->ceiling = self->best + (int32_t)(last << RANK_SHIFT);
}

/* Once all are surveyed: adds those with flips, and keeps the likeliest that there is room for. */
static void candidates_fork(candidates *self)
{
    for (size_t fork = 0; fork < CANDIDATE_FORKS; fork++) {
        size_t count = self->count;
        for (size_t i = 0; i < self->count; i++) {
            candidate other = self->list[i];
            other.surprise += self->weak[other.origin].strength[fork];
            other.flips |= (uint8_t)(1 << fork);
            self->list[count] = other;
            count += other.surprise < self->ceiling;
        }
        if (count == self->count)
            return;
        self->count = count;
        if (count > self->room)
            keep_likeliest(self);
    }
}

/* The decoder. A branch whose bits are all disclosed, or none, is settled at once. */

enum {
    MAX_DEPTH = TREE_MAX_DEPTH + 6,
    /*
     * With the true path in the list, a stretch of disclosed bits is this much more surprising than
     * coin tosses only by a chance of two to the minus as many bits.
     */
    LOST_MISFIT = 20 * BELIEF_PER_BIT,
    /* A word is this much less likely, at most, than its random rivals. */
    CHANCE_GAP = 6 * BELIEF_PER_BIT,
    /* The same against the best word, which may be a near twin that more bits are slow to drop. */
    BEST_GAP = 16 * BELIEF_PER_BIT,
    /* In bits. It keeps the luck of a short head from counting as slack. */
    SLACK_DAMPING = 100
};

typedef struct {
    belief *beliefs;        /* for each path, in the branch that is at this depth */
    uint64_t *left, *right; /* for each path, the bits of its children */
} level;

typedef struct {
    const list_task *task;
    const belief_kernel *kernel;
    level at[MAX_DEPTH];
    size_t paths; /* none, once it has given up */
    int32_t surprise[LIST_MAX_PATHS], least_surprise, most_surprise;
    size_t passed; /* disclosed bits */
    double slack;
    int32_t misfit;                /* of the worst stretch that ends here */
    uint64_t pads[LIST_MAX_PATHS]; /* of the word at hand */
    /* Scratch space for the branch that is being settled. */
    uint64_t *likeliest, earlier_pads[LIST_MAX_PATHS];
    uint16_t *minima;
    candidates next;
} decoder;

_Static_assert(POLAR_MAX_BITS - 1 <= UINT16_MAX, "the place of a weak bit has 16 bits");

/* A branch: where it lies, and where its result goes. Each path has whole words of that. */
typedef struct {
    size_t depth, first, bits;
    uint64_t *words;
    uint16_t *origins; /* the path that each one continues, of those that entered the branch */
} branch;

/* The frame's padding counts as disclosed. */
static uint64_t known_word(const list_task *task, size_t w)
{
    return task->known[w] | ~transform_head_mask(task->bits - 64 * w);
}

static bool all_known_as(const decoder *self, const branch *at, uint64_t wanted)
{
    for (size_t i = 0; i < at->bits; i += 64) {
        const uint64_t known = known_word(self->task, (at->first + i) / 64) >> at->first % 64;
        if (((known ^ wanted) & transform_head_mask(at->bits)) != 0)
            return false;
    }
    return true;
}

/* The beliefs that each path has room for in a branch. Past the branch's bits they mean nothing. */
static size_t stride_of(size_t bits)
{
    return bits < BELIEF_LANES ? BELIEF_LANES : bits;
}

static const belief *beliefs_of(const decoder *self, const branch *at, size_t path)
{
    return self->at[at->depth].beliefs + stride_of(at->bits) * path;
}

static void offer(decoder *self, const branch *at, size_t path, const uint64_t *bits)
{
    const int32_t surprise = self->kernel->surprise(beliefs_of(self, at, path), bits, at->bits);
    self->next.list[path] = (candidate){self->surprise[path] + surprise, (uint16_t)path, 0};
}

/* Makes the candidates the paths. */
static void adopt(decoder *self, const branch *at)
{
    const candidates *next = &self->next;
    memcpy(self->earlier_pads, self->pads, self->paths * sizeof *self->pads);
    const bool lost = next->best > self->most_surprise || self->misfit > LOST_MISFIT;
    self->paths = lost ? 0 : next->count;
    self->least_surprise = next->best;
    for (size_t p = 0; p < self->paths; p++) {
        self->surprise[p] = next->list[p].surprise;
        at->origins[p] = next->list[p].origin;
        self->pads[p] = self->earlier_pads[next->list[p].origin];
    }
}

/* Most branches are short, and a call would cost them more than the copy. */
static void copy_words(uint64_t *to, const uint64_t *from, size_t words)
{
    if (words == 1)
        *to = *from;
    else
        memcpy(to, from, words * sizeof *to);
}

/* The branch's bits, as they follow from the disclosed ones on a path with this pad. */
static void undo_disclosed(const list_task *task, const branch *at, uint64_t pad, uint64_t *bits)
{
    for (size_t i = 0; i < at->bits; i += 64) {
        const size_t w = (at->first + i) / 64;
        const uint64_t word = task->values[w] ^ (pad & transform_head_mask(task->bits - 64 * w));
        bits[i / 64] = word >> at->first % 64 & transform_head_mask(at->bits);
        pad = polar_next_pad(pad, word);
    }
    transform_fully_undo(bits, at->bits);
}

static void settle_disclosed(decoder *self, const branch *at)
{
    const size_t words = words_for_bits(at->bits);
    for (size_t p = 0; p < self->paths; p++)
        undo_disclosed(self->task, at, self->pads[p], self->likeliest + words * p);
    for (size_t p = 0; p < self->paths; p++)
        offer(self, at, p, self->likeliest + words * p);
    candidates_start(&self->next, self->paths, self->task->paths);
    self->misfit += self->next.best - self->least_surprise - BELIEF_PER_BIT * (int32_t)at->bits;
    self->misfit = self->misfit > 0 ? self->misfit : 0;
    if (at->first < self->task->bits)
        self->passed += at->bits;
    const double spare = (double)self->passed - (double)self->next.best / (double)BELIEF_PER_BIT;
    self->slack = fmax(self->slack, spare / (double)(self->passed + SLACK_DAMPING));
    adopt(self, at);
    for (size_t p = 0; p < self->paths; p++)
        copy_words(at->words + words * p, self->likeliest + words * at->origins[p], words);
}

/* Gives each path its likeliest bits. Below a word, the kernel packs those of several paths. */
static void decide(decoder *self, const branch *at)
{
    const size_t stride = stride_of(at->bits);
    uint64_t *bits = self->likeliest;
    self->kernel->decide(bits, self->minima, beliefs_of(self, at, 0),
                         words_for_bits(stride * self->paths));
    for (size_t p = self->paths; stride < 64 && p-- > 0;)
        bits[p] = bits[stride * p / 64] >> stride * p % 64 & transform_head_mask(at->bits);
}

static void settle_undisclosed(decoder *self, const branch *at)
{
    const size_t words = words_for_bits(at->bits);
    candidates *next = &self->next;
    decide(self, at);
    for (size_t p = 0; p < self->paths; p++)
        offer(self, at, p, self->likeliest + words * p);
    candidates_start(next, self->paths, self->task->paths);
    for (const candidate *each = next->list; each < next->list + next->count; each++)
        candidates_survey(next, each, beliefs_of(self, at, each->origin),
                          at->bits < 64 ? NULL : self->minima + words * each->origin, at->bits);
    candidates_fork(next);
    adopt(self, at);
    for (size_t p = 0; p < self->paths; p++) {
        const candidate *chosen = &next->list[p];
        uint64_t *bits = at->words + words * p;
        copy_words(bits, self->likeliest + words * chosen->origin, words);
        for (unsigned rest = chosen->flips; rest != 0; rest &= rest - 1) {
            const uint16_t place = next->weak[chosen->origin].place[__builtin_ctz(rest)];
            bits[place / 64] ^= UINT64_C(1) << place % 64;
        }
    }
}

static size_t left_bits(size_t bits)
{
    return transform_can_split(bits) ? transform_left_bits(bits) : bits / 2;
}

static void believe_left(const decoder *self, const branch *at)
{
    const belief *in = self->at[at->depth].beliefs;
    belief *out = self->at[at->depth + 1].beliefs;
    const size_t left = left_bits(at->bits), right = at->bits - left;
    if (at->bits <= BELIEF_LANES) {
        self->kernel->left(out, in, in + left, BELIEF_LANES * self->paths);
        return;
    }
    for (size_t p = 0; p < self->paths; p++, in += at->bits, out += left) {
        self->kernel->left(out, in, in + left, right);
        if (left > right)
            memcpy(out + right, in + right, (left - right) * sizeof *out);
    }
}

static void believe_right(const decoder *self, const branch *at, const branch *left)
{
    const size_t stride = stride_of(at->bits - left->bits);
    for (size_t p = 0; p < self->paths; p++) {
        const belief *in = beliefs_of(self, at, left->origins[p]);
        self->kernel->right(self->at[at->depth + 1].beliefs + stride * p, in, in + left->bits,
                            left->words + words_for_bits(left->bits) * p, stride);
    }
}

static void join(const decoder *self, const branch *at, const branch *left, const branch *right)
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
        copy_words(bits, sums, left_words);
        copy_words(bits + left_words, second, right_words);
        transform_split(bits, at->bits);
    }
}

/* Moves each path's pad past a branch of whole words. */
static void advance_pads(decoder *self, const branch *at)
{
    const size_t words = at->bits / 64;
    for (size_t p = 0; p < self->paths; p++) {
        copy_words(self->likeliest, at->words + words * p, words);
        transform_fully(self->likeliest, at->bits);
        for (size_t w = 0; w < words; w++)
            self->pads[p] = polar_next_pad(self->pads[p], self->likeliest[w]);
    }
}

static void decode_branch(decoder *self, const branch *at);

static void decode_children(decoder *self, const branch *at)
{
    uint16_t origins[2][LIST_MAX_PATHS];
    const size_t bits = left_bits(at->bits);
    const level *here = &self->at[at->depth];
    const branch left = {at->depth + 1, at->first, bits, here->left, origins[0]};
    const branch right = {at->depth + 1, at->first + bits, at->bits - bits, here->right,
                          origins[1]};
    believe_left(self, at);
    decode_branch(self, &left);
    if (self->paths == 0)
        return;
    believe_right(self, at, &left);
    decode_branch(self, &right);
    join(self, at, &left, &right);
}

static void decode_branch(decoder *self, const branch *at)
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
    /* Of the words with more surprise than there are disclosed bits, some meet them by chance. */
    self->most_surprise =
        BELIEF_PER_BIT * (int32_t)transform_ones(task->known, task->bits) + CHANCE_GAP;
    return self;
}

static size_t keep_fair_words(const decoder *self, uint64_t *words, size_t length)
{
    size_t kept = 0;
    for (size_t p = 0; p < self->paths; p++) {
        if (self->surprise[p] <= self->most_surprise &&
            self->surprise[p] <= self->least_surprise + BEST_GAP)
            memmove(words + length * kept++, words + length * p, length * sizeof *words);
    }
    return kept;
}

list_result list_decode(const list_task *task, uint64_t *words)
{
    REQUIRE(task->paths > 0 && task->paths <= LIST_MAX_PATHS);
    const size_t padded = 64 * words_for_bits(task->bits);
    decoder *self = decoder_new(task, padded);
    uint16_t origins[LIST_MAX_PATHS];
    branch root = {.bits = padded, .origins = origins};
    root.words = words;
    decode_branch(self, &root);

    const list_result result = {keep_fair_words(self, words, padded / 64), self->slack};
    for (size_t depth = 0; depth < MAX_DEPTH; depth++) {
        secret_free(self->at[depth].beliefs);
        secret_free(self->at[depth].left);
    }
    secret_free(self->likeliest);
    secret_free(self->minima);
    secret_free(self);
    return result;
}
