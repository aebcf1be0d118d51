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
    for (size_t i = 0; i < plane->part_count; i++) {
        secret_free(plane->parts[i].syndrome);
        plane->parts[i].syndrome = NULL;
    }
}

void plane_plan_free(plane_plan *plane)
{
    plane_plan_drop_syndromes(plane);
    free(plane->parts);
    secret_free(plane->word);
    *plane = (plane_plan){0};
}

static bool part_fits(const plane_plan *plane, plane_part part)
{
    if (plane->raw || plane->pending)
        return false;
    if (part.kind == PART_RAW)
        return true;
    const size_t columns = plane_plan_columns(plane), checks = (size_t)part.rows * plane->lift;
    if (part.kind == PART_BASE)
        return plane->pivot_bits == 0 && part.rows >= BINARY_MIN_BASE_ROWS &&
               checks < plane->bits && part.shape < family_members(plane->family);
    return part.rows > 0 && part.shape >= BINARY_MIN_DEGREE && part.shape <= columns &&
           plane->checks + checks <= PLANE_MAX_EXTRA_CHECKS * plane->bits &&
           plane->extra_edges + (size_t)part.rows * part.shape <= PLANE_MAX_EXTRA_EDGES * columns;
}

bool plane_plan_add(plane_plan *plane, plane_part part)
{
    if (!part_fits(plane, part))
        return false;
    plane->parts = xrealloc(plane->parts, plane->part_count + 1, sizeof part);
    plane->parts[plane->part_count++] = part;
    plane->pending = true;
    plane->raw = part.kind == PART_RAW;
    const size_t bits = plane_plan_part_bits(plane, plane->part_count - 1);
    plane->checks += bits;
    if (part.kind == PART_EXTRA)
        plane->extra_edges += (size_t)part.rows * part.shape;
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
    const plane_part *part = &plane->parts[plane->part_count - 1];
    gamma_put(out, part->kind + 1);
    if (part->kind == PART_RAW)
        return;
    if (plane->part_count == 1)
        bitvec_put(out, bit_width(plane->lift / BINARY_MIN_LIFT / 2), LIFT_BITS);
    gamma_put(out, part->rows);
    if (part->kind == PART_BASE) {
        bitvec_put(out, part->shape, bit_width(family_members(plane->family) - 1));
    } else {
        gamma_put(out, part->shape);
        bitvec_put(out, part->aim == AIM_EVEN, 1);
    }
}

bool plane_plan_read_request(plane_plan *plane, bit_reader *in)
{
    if (bit_reader_get(in, 1) == 0)
        return !in->overrun;
    const uint32_t kind = gamma_get(in) - 1;
    if (kind > PART_RAW)
        return false;
    plane_part part = {.kind = (part_kind)kind};
    if (part.kind != PART_RAW) {
        if (plane->part_count == 0)
            plane->lift = (uint32_t)BINARY_MIN_LIFT << bit_reader_get(in, LIFT_BITS);
        part.rows = gamma_get(in);
    }
    if (part.kind == PART_BASE)
        part.shape = (uint32_t)bit_reader_get(in, bit_width(family_members(plane->family) - 1));
    if (part.kind == PART_EXTRA) {
        part.shape = gamma_get(in);
        part.aim = bit_reader_get(in, 1) == 1 ? AIM_EVEN : AIM_HEAVY;
    }
    return !in->overrun && plane->lift <= BINARY_MAX_LIFT && plane_plan_add(plane, part);
}

size_t plane_plan_part_bits(const plane_plan *plane, size_t part)
{
    const plane_part *which = &plane->parts[part];
    return which->kind == PART_RAW ? plane->bits : (size_t)which->rows * plane->lift;
}

binary_code plane_plan_code(const plane_plan *plane, size_t part)
{
    const plane_part *which = &plane->parts[part];
    const uint32_t columns = plane_plan_columns(plane);
    REQUIRE(which->kind != PART_RAW);
    if (which->kind == PART_BASE) {
        const degree_profile profile = family_profile(plane->family, which->shape);
        return binary_code_base(plane->lift, columns, which->rows, &profile);
    }
    return binary_code_extra(plane->lift, columns, which->rows, which->shape, which->aim,
                             (uint32_t)part);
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
