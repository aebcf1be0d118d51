#include "lib/schemes/tree/tree_plan.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/adaptive/plane_plan.h"

/* A code that is off by a twelfth in the mix needs up to 2% more checks, so the steps are fine. */
const profile_family leaf_family = {leaf_profiles, 13};

/* The width grows with the root of the length, so it costs a long frame ever less. */
enum {
    ROOT_PER_WIDTH = 32,
    LEAST_USUAL_WIDTH = 4,
    MOST_USUAL_WIDTH = 64
};

/* The head of the right child goes into no deeper rung but the last, so the rungs are unrelated. */
ladder_rung ladder_rung_of(ladder_shape shape, size_t branch_bits)
{
    const size_t first = transform_can_split(branch_bits) ? transform_left_bits(branch_bits) : 0;
    return (ladder_rung){first,
                         branch_bits - first < shape.width ? branch_bits - first : shape.width};
}

static size_t ladder_bits(ladder_shape shape, size_t plane_bits)
{
    size_t total = 0;
    for (size_t depth = 0, bits = plane_bits; depth < shape.rungs && bits > 0; depth++) {
        const ladder_rung rung = ladder_rung_of(shape, bits);
        total += rung.bits;
        bits = rung.first;
    }
    return total;
}

/* Appends the rungs, root first. The plane is left split along its spine. */
static void ladder_write(ladder_shape shape, uint64_t *plane, size_t plane_bits, bitvec *out)
{
    for (size_t depth = 0, bits = plane_bits; depth < shape.rungs && bits > 0; depth++) {
        const ladder_rung rung = ladder_rung_of(shape, bits);
        bitvec_append(out, plane, rung.first, rung.bits);
        if (transform_can_split(bits))
            transform_split(plane, bits);
        bits = rung.first;
    }
}

ladder_shape ladder_usual(size_t plane_bits)
{
    const uint32_t width = (uint32_t)sqrt((double)plane_bits) / ROOT_PER_WIDTH;
    return (ladder_shape){.width = width < LEAST_USUAL_WIDTH  ? LEAST_USUAL_WIDTH
                                   : width > MOST_USUAL_WIDTH ? MOST_USUAL_WIDTH
                                                              : width,
                          .rungs = TREE_MAX_DEPTH};
}

/* A term is the word times a circulant of up to 27 diagonals, drawn as a product of sparse ones. */
static inline uint64_t term(uint32_t row, size_t index, uint64_t word)
{
    const uint64_t odd = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t draw = (index * DENSE_MAX_ROWS + row + 1) * odd;
    draw = (draw ^ draw >> 32) * odd;
    draw ^= draw >> 29;
    word ^= transform_rotate(word, draw >> 6) ^ transform_rotate(word, draw >> 12);
    word ^= transform_rotate(word, draw >> 18) ^ transform_rotate(word, draw >> 24);
    word ^= transform_rotate(word, draw >> 30) ^ transform_rotate(word, draw >> 36);
    return transform_rotate(word, draw);
}

uint64_t dense_term(uint32_t row, size_t index, uint64_t word)
{
    return term(row, index, word);
}

uint64_t dense_row(uint32_t row, const uint64_t *words, size_t count)
{
    uint64_t sum = 0;
    for (size_t w = 0; w < count; w++)
        sum ^= term(row, w, words[w]);
    return sum;
}

/* A request is a list of these. The two that ask for a leaf's checks move on to the next leaf. */
typedef enum {
    ORDER_END,
    ORDER_SKIP,
    ORDER_CLEAR,
    ORDER_SPLIT,
    ORDER_DENSE,
    ORDER_SET,
    ORDER_LADDER
} order;

enum {
    ORDER_BITS = 3
};

static tree_leaf bare_leaf(size_t first, size_t bits)
{
    return (tree_leaf){.first = first, .code = {.bits = bits, .family = &leaf_family}};
}

tree_plan tree_plan_new(uint64_t *word, size_t bits)
{
    tree_plan plan = {.bits = bits, .leaves = xcalloc(1, sizeof(tree_leaf)), .leaf_count = 1};
    plan.word = word;
    plan.leaves[0] = bare_leaf(0, bits);
    return plan;
}

void tree_leaf_forget(tree_leaf *leaf)
{
    plane_plan_drop_syndromes(&leaf->code);
    secret_free(leaf->told);
    leaf->told = NULL;
}

static void strip(tree_leaf *leaf)
{
    const tree_leaf bare = bare_leaf(leaf->first, leaf->code.bits);
    tree_leaf_forget(leaf);
    plane_plan_free(&leaf->code);
    *leaf = bare;
}

void tree_plan_free(tree_plan *plan)
{
    for (size_t i = 0; i < plan->leaf_count; i++)
        strip(&plan->leaves[i]);
    free(plan->leaves);
    polar_plan_free(&plan->polar);
    bitvec_free(&plan->rungs);
    bitvec_free(&plan->request);
    *plan = (tree_plan){0};
}

static bool affordable(const tree_plan *plan, size_t checks)
{
    return plan->checks + checks <= TREE_MAX_CHECKS_A_BIT * plan->bits + TREE_MAX_CHECKS_BESIDES;
}

static bool add_ladder(tree_plan *plan, ladder_shape shape)
{
    if (plan->ladder_pending || shape.width == 0 || shape.width > LADDER_MAX_WIDTH ||
        shape.rungs == 0 || shape.rungs > TREE_MAX_DEPTH ||
        !affordable(plan, ladder_bits(shape, plan->bits)))
        return false;
    plan->ladder = shape;
    plan->ladder_pending = true;
    plan->checks += ladder_bits(shape, plan->bits);
    return true;
}

static bool clear(tree_leaf *leaf)
{
    if (leaf->code.raw || tree_leaf_is_bare(leaf))
        return false;
    strip(leaf);
    return true;
}

static bool split(tree_plan *plan, size_t index)
{
    const tree_leaf parent = plan->leaves[index];
    if (!tree_leaf_is_bare(&parent) || !transform_can_split(parent.code.bits) ||
        plan->leaf_count == TREE_MAX_LEAVES)
        return false;
    plan->leaves = xrealloc(plan->leaves, plan->leaf_count + 1, sizeof parent);
    tree_leaf *leaf = &plan->leaves[index];
    memmove(leaf + 1, leaf, (plan->leaf_count++ - index) * sizeof parent);
    const size_t left = transform_left_bits(parent.code.bits);
    leaf[0] = bare_leaf(parent.first, left);
    leaf[1] = bare_leaf(parent.first + left, parent.code.bits - left);
    return true;
}

static bool add_dense(tree_plan *plan, tree_leaf *leaf, uint32_t rows)
{
    if (leaf->code.set_count > 0 || rows == 0 || rows > DENSE_MAX_ROWS - leaf->dense_rows ||
        !affordable(plan, 64 * (size_t)rows))
        return false;
    leaf->dense_rows += rows;
    plan->checks += 64 * (size_t)rows;
    return true;
}

static void write_order(tree_plan *plan, size_t index, order what)
{
    REQUIRE(index >= plan->cursor);
    if (index > plan->cursor) {
        bitvec_put(&plan->request, ORDER_SKIP, ORDER_BITS);
        gamma_put(&plan->request, (uint32_t)(index - plan->cursor));
    }
    bitvec_put(&plan->request, what, ORDER_BITS);
    plan->cursor = index + (what == ORDER_DENSE || what == ORDER_SET);
}

bool tree_plan_ask_ladder(tree_plan *plan, ladder_shape shape)
{
    if (!add_ladder(plan, shape))
        return false;
    write_order(plan, plan->cursor, ORDER_LADDER);
    gamma_put(&plan->request, shape.width);
    gamma_put(&plan->request, shape.rungs);
    return true;
}

bool tree_plan_clear(tree_plan *plan, size_t index)
{
    if (!clear(&plan->leaves[index]))
        return false;
    write_order(plan, index, ORDER_CLEAR);
    return true;
}

bool tree_plan_split(tree_plan *plan, size_t index)
{
    if (!split(plan, index))
        return false;
    write_order(plan, index, ORDER_SPLIT);
    return true;
}

bool tree_plan_ask_dense(tree_plan *plan, size_t index, uint32_t more_rows)
{
    if (!add_dense(plan, &plan->leaves[index], more_rows))
        return false;
    write_order(plan, index, ORDER_DENSE);
    gamma_put(&plan->request, more_rows);
    return true;
}

bool tree_plan_ask_set(tree_plan *plan, size_t index, uint32_t lift, check_set set)
{
    tree_leaf *leaf = &plan->leaves[index];
    if (leaf->code.set_count == 0)
        leaf->code.lift = lift;
    const size_t checks = set.kind == SET_RAW ? 0 : (size_t)set.rows * leaf->code.lift;
    if (leaf->dense_rows > 0 || !affordable(plan, checks) || !plane_plan_add(&leaf->code, set))
        return false;
    plan->checks += checks;
    write_order(plan, index, ORDER_SET);
    plane_plan_write_request(&leaf->code, &plan->request);
    return true;
}

void tree_plan_write_request(tree_plan *plan, bitvec *out)
{
    bitvec_put(out, plan->request.bits > 0, 1);
    if (plan->request.bits == 0)
        return;
    bitvec_append(out, plan->request.words, 0, plan->request.bits);
    bitvec_put(out, ORDER_END, ORDER_BITS);
    bitvec_free(&plan->request);
    plan->cursor = 0;
}

static bool read_set(tree_plan *plan, tree_leaf *leaf, bit_reader *in)
{
    const size_t before = leaf->code.checks;
    if (leaf->dense_rows > 0 || !plane_plan_read_request(&leaf->code, in) || !leaf->code.pending)
        return false;
    plan->checks += leaf->code.raw ? 0 : leaf->code.checks - before;
    return affordable(plan, 0);
}

/* Each order uses something up, so that a request cannot go on for ever. */
static bool read_order(tree_plan *plan, order what, bit_reader *in, size_t *index)
{
    if (what == ORDER_LADDER) {
        const uint32_t width = gamma_get(in), rungs = gamma_get(in);
        return add_ladder(plan, (ladder_shape){width, rungs});
    }
    if (*index >= plan->leaf_count)
        return false;
    tree_leaf *leaf = &plan->leaves[*index];
    switch (what) {
    case ORDER_SKIP: {
        const uint32_t skipped = gamma_get(in);
        *index += skipped;
        return skipped > 0;
    }
    case ORDER_CLEAR:
        return clear(leaf);
    case ORDER_SPLIT: {
        const size_t first = leaf->first, bits = leaf->code.bits;
        if (!split(plan, *index))
            return false;
        transform_split(plan->word + first / 64, bits);
        return true;
    }
    case ORDER_DENSE:
        ++*index;
        return add_dense(plan, leaf, gamma_get(in));
    case ORDER_SET:
        ++*index;
        return read_set(plan, leaf, in);
    default:
        return false;
    }
}

bool tree_plan_read_request(tree_plan *plan, bit_reader *in, bool *asks)
{
    if (bit_reader_get(in, 1) == 0)
        return !in->overrun;
    size_t index = 0;
    for (order what; (what = (order)bit_reader_get(in, ORDER_BITS)) != ORDER_END;) {
        if (!read_order(plan, what, in, &index))
            return false;
        *asks = *asks || what >= ORDER_DENSE;
    }
    return !in->overrun;
}

/* Splits or joins, in `word`, every branch from this one to the leaves. Returns the next leaf. */
static const tree_leaf *descend(const tree_leaf *leaf, uint64_t *word, size_t bits, bool joining)
{
    if (leaf->code.bits == bits)
        return leaf + 1;
    const size_t left = transform_left_bits(bits);
    if (!joining)
        transform_split(word, bits);
    leaf = descend(leaf, word, left, joining);
    leaf = descend(leaf, word + left / 64, bits - left, joining);
    if (joining)
        transform_split(word, bits);
    return leaf;
}

void tree_plan_transform(const tree_plan *plan, uint64_t *word)
{
    if (tree_plan_is_short(plan))
        polar_encode(word, plan->bits);
    else
        descend(plan->leaves, word, plan->bits, false);
}

static uint64_t *padded_copy(const uint64_t *word, size_t bits, size_t padded_bits)
{
    uint64_t *copy = secret_alloc(words_for_bits(padded_bits), sizeof *copy);
    return memcpy(copy, word, words_for_bits(bits) * sizeof *copy);
}

static void write_ladder(const tree_plan *plan, bitvec *out)
{
    uint64_t *plane = padded_copy(plan->word, plan->bits, plan->bits);
    descend(plan->leaves, plane, plan->bits, true);
    ladder_write(plan->ladder, plane, plan->bits, out);
    secret_free(plane);
}

static void write_set(const plane_plan *code, const uint64_t *word, bitvec *out)
{
    const size_t last = code->set_count - 1;
    if (code->raw) {
        bitvec_append(out, word, 0, code->bits);
        return;
    }
    if (code->sets[last].kind == SET_BASE)
        bitvec_put(out, plane_digest(word, code->bits), plane_digest_bits(code->bits));
    binary_code checks = plane_plan_code(code, last);
    uint64_t *padded = padded_copy(word, code->bits, (size_t)checks.columns * checks.lift);
    uint64_t *syndrome =
        secret_alloc(words_for_bits(binary_code_checks(&checks)), sizeof *syndrome);
    binary_code_add_syndrome(&checks, padded, syndrome);
    bitvec_append(out, syndrome, 0, binary_code_checks(&checks));
    secret_free(syndrome);
    secret_free(padded);
    binary_code_free(&checks);
}

void tree_plan_write_answer(tree_plan *plan, bitvec *out)
{
    if (tree_plan_is_short(plan)) {
        polar_plan_write_answer(&plan->polar, plan->word, out);
        return;
    }
    if (plan->ladder_pending)
        write_ladder(plan, out);
    plan->ladder_pending = false;
    for (tree_leaf *leaf = plan->leaves; leaf < plan->leaves + plan->leaf_count; leaf++) {
        const uint64_t *word = plan->word + leaf->first / 64;
        for (; leaf->dense_sent < leaf->dense_rows; leaf->dense_sent++)
            bitvec_put(out, dense_row(leaf->dense_sent, word, words_for_bits(leaf->code.bits)), 64);
        if (leaf->code.pending)
            write_set(&leaf->code, word, out);
        leaf->code.pending = false;
    }
}

static void keep_told(tree_leaf *leaf, size_t index, uint64_t value)
{
    if (leaf->told == NULL)
        leaf->told = secret_alloc(DENSE_MAX_ROWS, sizeof *leaf->told);
    leaf->told[index] = value;
}

void tree_plan_read_answer(tree_plan *plan, bit_reader *in)
{
    if (tree_plan_is_short(plan)) {
        polar_plan_read_answer(&plan->polar, in);
        return;
    }
    if (plan->ladder_pending) {
        bitvec_resize(&plan->rungs, ladder_bits(plan->ladder, plan->bits));
        bit_reader_copy(in, plan->rungs.words, plan->rungs.bits);
    }
    plan->ladder_pending = false;
    for (tree_leaf *leaf = plan->leaves; leaf < plan->leaves + plan->leaf_count; leaf++) {
        for (; leaf->dense_sent < leaf->dense_rows; leaf->dense_sent++)
            keep_told(leaf, leaf->dense_sent, bit_reader_get(in, 64));
        plane_plan *code = &leaf->code;
        if (code->pending && code->sets[code->set_count - 1].kind == SET_BASE)
            keep_told(leaf, 0, bit_reader_get(in, plane_digest_bits(code->bits)));
        plane_plan_read_answer(code, in);
    }
}

size_t tree_plan_subset_bits(const tree_plan *plan)
{
    size_t bits = plan->bits - plan->polar.asked;
    for (size_t i = 0; i < plan->leaf_count; i++)
        bits -= plan->leaves[i].code.pivot_bits;
    return bits;
}

void tree_plan_append_subset(const tree_plan *plan, bitvec *out)
{
    if (tree_plan_is_short(plan)) {
        polar_plan_append_subset(&plan->polar, plan->word, out);
        return;
    }
    for (const tree_leaf *leaf = plan->leaves; leaf < plan->leaves + plan->leaf_count; leaf++)
        bitvec_append(out, plan->word, leaf->first + leaf->code.pivot_bits,
                      leaf->code.bits - leaf->code.pivot_bits);
}
