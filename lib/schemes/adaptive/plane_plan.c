#include "lib/schemes/adaptive/plane_plan.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

enum {
    LIFT_BITS = 3,
    SHORT_PLANE = 1 << 15
};

void plane_plan_drop_syndromes(plane_plan *plane)
{
    for (size_t i = 0; i < plane->set_count; i++) {
        secret_free(plane->sets[i].syndrome);
        plane->sets[i].syndrome = NULL;
    }
}

void plane_plan_free(plane_plan *plane)
{
    plane_plan_drop_syndromes(plane);
    free(plane->sets);
    secret_free(plane->word);
    *plane = (plane_plan){0};
}

static bool set_fits(const plane_plan *plane, check_set set)
{
    if (plane->raw || plane->pending)
        return false;
    if (set.kind == SET_RAW)
        return true;
    const size_t columns = plane_plan_columns(plane), checks = (size_t)set.rows * plane->lift;
    if (set.kind == SET_BASE)
        return plane->pivot_bits == 0 && set.rows >= BINARY_MIN_BASE_ROWS && checks < plane->bits &&
               set.shape < family_members(plane->family);
    return set.rows > 0 && set.shape >= BINARY_MIN_DEGREE && set.shape <= columns &&
           plane->checks + checks <= PLANE_MAX_EXTRA_CHECKS * plane->bits &&
           plane->extra_edges + (size_t)set.rows * set.shape <= PLANE_MAX_EXTRA_EDGES * columns;
}

bool plane_plan_add(plane_plan *plane, check_set set)
{
    if (!set_fits(plane, set))
        return false;
    plane->sets = xrealloc(plane->sets, plane->set_count + 1, sizeof set);
    plane->sets[plane->set_count++] = set;
    plane->pending = true;
    plane->raw = set.kind == SET_RAW;
    const size_t bits = plane_plan_set_bits(plane, plane->set_count - 1);
    plane->checks += bits;
    if (set.kind == SET_EXTRA)
        plane->extra_edges += (size_t)set.rows * set.shape;
    else
        plane->pivot_bits = bits;
    return true;
}

/* Late in decoding, far fewer bits are in doubt. */
uint32_t plane_plan_extra_degree(const plane_plan *plane, double checks, binary_aim aim)
{
    const double early = fmax(4.6 * (double)plane->bits / checks - 4.3, 3);
    return (uint32_t)lround(
        fmin(aim == AIM_EVEN ? 2 * early : early, plane_plan_columns(plane) / 2.0));
}

void plane_plan_write_request(const plane_plan *plane, bitvec *out)
{
    bitvec_put(out, plane->pending, 1);
    if (!plane->pending)
        return;
    const check_set *set = &plane->sets[plane->set_count - 1];
    gamma_put(out, set->kind + 1);
    if (set->kind == SET_RAW)
        return;
    if (plane->set_count == 1)
        bitvec_put(out, bit_width(plane->lift / BINARY_MIN_LIFT / 2), LIFT_BITS);
    gamma_put(out, set->rows);
    if (set->kind == SET_BASE) {
        bitvec_put(out, set->shape, bit_width(family_members(plane->family) - 1));
    } else {
        gamma_put(out, set->shape);
        bitvec_put(out, set->aim == AIM_EVEN, 1);
    }
}

bool plane_plan_read_request(plane_plan *plane, bit_reader *in)
{
    if (bit_reader_get(in, 1) == 0)
        return !in->overrun;
    const uint32_t kind = gamma_get(in) - 1;
    if (kind > SET_RAW)
        return false;
    check_set set = {.kind = (set_kind)kind};
    if (set.kind != SET_RAW) {
        if (plane->set_count == 0)
            plane->lift = (uint32_t)BINARY_MIN_LIFT << bit_reader_get(in, LIFT_BITS);
        set.rows = gamma_get(in);
    }
    if (set.kind == SET_BASE)
        set.shape = (uint32_t)bit_reader_get(in, bit_width(family_members(plane->family) - 1));
    if (set.kind == SET_EXTRA) {
        set.shape = gamma_get(in);
        set.aim = bit_reader_get(in, 1) == 1 ? AIM_EVEN : AIM_HEAVY;
    }
    return !in->overrun && plane->lift <= BINARY_MAX_LIFT && plane_plan_add(plane, set);
}

size_t plane_plan_set_bits(const plane_plan *plane, size_t set)
{
    const check_set *which = &plane->sets[set];
    return which->kind == SET_RAW ? plane->bits : (size_t)which->rows * plane->lift;
}

binary_code plane_plan_code(const plane_plan *plane, size_t set)
{
    const check_set *which = &plane->sets[set];
    const uint32_t columns = plane_plan_columns(plane);
    REQUIRE(which->kind != SET_RAW);
    if (which->kind == SET_BASE) {
        const degree_profile profile = family_profile(plane->family, which->shape);
        return binary_code_base(plane->lift, columns, which->rows, &profile);
    }
    return binary_code_extra(plane->lift, columns, which->rows, which->shape, which->aim,
                             (uint32_t)set);
}

void plane_plan_read_answer(plane_plan *plane, bit_reader *in)
{
    if (!plane->pending)
        return;
    const size_t last = plane->set_count - 1, bits = plane_plan_set_bits(plane, last);
    plane->sets[last].syndrome = secret_alloc(words_for_bits(bits), sizeof(uint64_t));
    bit_reader_copy(in, plane->sets[last].syndrome, bits);
    plane->pending = false;
}

void plane_plan_load(const plane_plan *plane, binary_decoder *decoder)
{
    if (decoder->beliefs == NULL)
        *decoder = binary_decoder_new(plane->lift, plane_plan_columns(plane));
    for (size_t i = decoder->set_count; i < plane->set_count; i++)
        binary_decoder_add(decoder, plane_plan_code(plane, i), plane->sets[i].syndrome);
}

unsigned plane_digest_bits(size_t bits)
{
    return bits < SHORT_PLANE ? 20 : 32;
}

/* Not a secure hash: it only spares the block's own verification a costly search. */
uint64_t plane_hash(const uint64_t *word, size_t bits)
{
    const uint64_t odd = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t state = bits;
    for (size_t w = 0; w < words_for_bits(bits); w++) {
        state ^= word[w];
        state = (state ^ state >> 32) * odd;
        state = (state ^ state >> 29) * odd;
    }
    return state;
}

uint32_t plane_digest(const uint64_t *word, size_t bits)
{
    return (uint32_t)(plane_hash(word, bits) >> (64 - plane_digest_bits(bits)));
}
