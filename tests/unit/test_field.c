#include "lib/base/cpu.h"
#include "lib/field/gf.h"
#include "tests/support/qc_dense.h"
#include "tests/unit/unit.h"

enum {
    ROOM = 100
};

START_TEST(tables_match_polynomial_arithmetic)
{
    /* The moduli of docs/codes.md. With another, a code file would mean another code. */
    static const uint32_t moduli[GF_MAX_BITS] = {0x3, 0x7, 0xb, 0x13, 0x25, 0x43, 0x83, 0x11d};
    const gf_field *field = gf_get(1U << _i);
    ck_assert_uint_eq(field->polynomial, moduli[_i - 1]);
    size_t wrong = 0;
    for (uint32_t pair = 0; pair < field->order * field->order; pair++) {
        const uint8_t a = (uint8_t)(pair / field->order), b = (uint8_t)(pair % field->order);
        wrong += gf_multiply(field, a, b) != dense_multiply(field, a, b);
        wrong += a > 0 && dense_multiply(field, a, field->inverse[a]) != 1;
    }
    ck_assert_uint_eq(wrong, 0);
}
END_TEST

START_TEST(gf8_is_the_papers)
{
    /* x^2 * x = x + 1 */
    ck_assert_uint_eq(gf_multiply(gf_get(8), 4, 2), 3);
    ck_assert(gf_get(1) == NULL && gf_get(12) == NULL && gf_get(512) == NULL);
}
END_TEST

static void fill(prng *random, const gf_field *field, uint8_t *elements, size_t count)
{
    for (size_t i = 0; i < count; i++)
        elements[i] = (uint8_t)prng_below(random, field->order);
}

START_TEST(scaled_sums_are_right_on_both_paths)
{
    cpu_allow(_i == 0 ? CPU_PORTABLE : CPU_ALL);
    prng random = prng_seeded(1, 0);
    for (size_t count = 0; count < ROOM; count++) {
        const gf_field *field = gf_get(2U << count % GF_MAX_BITS);
        uint8_t in[ROOM], out[ROOM], expected[ROOM], scale = 0;
        fill(&random, field, in, ROOM);
        fill(&random, field, out, ROOM);
        fill(&random, field, &scale, 1);
        for (size_t i = 0; i < ROOM; i++)
            expected[i] = out[i] ^ (i < count ? dense_multiply(field, scale, in[i]) : 0);
        gf_add_scaled(field, out, in, scale, count);
        ck_assert_mem_eq(out, expected, ROOM);
    }
    cpu_allow(CPU_ALL);
}
END_TEST

static bool product_is_constant(gf_ring ring, const uint8_t *a, const uint8_t *b, uint8_t constant)
{
    uint8_t product[ROOM] = {constant};
    for (size_t i = 0; i < ring.size; i++)
        for (size_t k = 0; k < ring.size; k++)
            product[(i + k) % ring.size] ^= dense_multiply(ring.field, a[i], b[k]);
    return poly_length(product, ring.size) == 0;
}

START_TEST(an_element_has_an_inverse_or_an_annihilator)
{
    prng random = prng_seeded(2, 0);
    size_t units = 0;
    for (uint32_t trial = 0; trial < 400; trial++) {
        const gf_ring ring = {gf_get(2U << trial % 3), 1 + prng_below(&random, 70)};
        uint8_t a[ROOM] = {0}, b[ROOM];
        fill(&random, ring.field, a, 1 + prng_below(&random, (uint32_t)ring.size));
        const bool invertible = ring_invert(ring, b, a);
        if (invertible) {
            ck_assert(product_is_constant(ring, a, b, 1));
            units++;
        }
        const size_t rank = ring_annihilator(ring, b, a);
        ck_assert(product_is_constant(ring, a, b, 0));
        ck_assert(invertible == (poly_length(b, ring.size) == 0));
        ck_assert_uint_eq(rank + ring_rank(ring, b), ring.size);
    }
    ck_assert(units > 100 && units < 300);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, tables_match_polynomial_arithmetic, 1, GF_MAX_BITS + 1);
    tcase_add_test(tests, gf8_is_the_papers);
    tcase_add_loop_test(tests, scaled_sums_are_right_on_both_paths, 0, 2);
    tcase_add_test(tests, an_element_has_an_inverse_or_an_annihilator);
}
