#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/schemes/adaptive/binary_decoder.h"
#include "lib/schemes/version1/version1_block.h"
#include "tests/unit/unit.h"

static const binary_patience one_try = {1, 1e9}, patient = {8, 0.01};

static int8_t *belief(const binary_decoder *decoder, size_t bit)
{
    return binary_decoder_column(decoder, bit / decoder->lift) + bit % decoder->lift;
}

static binary_decoder decoder_on(uint32_t cpu, uint32_t lift, uint32_t columns)
{
    cpu_allow(cpu);
    const binary_decoder decoder = binary_decoder_new(lift, columns);
    cpu_allow(CPU_ALL);
    return decoder;
}

/* Random beliefs and a random syndrome drive every lane through saturation and contradiction. */
START_TEST(the_kernels_agree_to_the_last_bit)
{
    const uint32_t lift = (uint32_t)BINARY_MIN_LIFT << _i % 6, columns = 41, rows = 6;
    const degree_profile profile = family_profile(&plane_family, 0);
    prng random = prng_seeded(3, (uint64_t)_i);
    uint64_t syndrome[6 * BINARY_MAX_LIFT / 64];
    for (size_t w = 0; w < ARRAY_LENGTH(syndrome); w++)
        syndrome[w] = prng_next(&random);
    const uint32_t range = _i < 6 ? 256 : 40;

    binary_decoder pair[2] = {decoder_on(CPU_PORTABLE, lift, columns),
                              decoder_on(CPU_ALL, lift, columns)};
    for (size_t bit = 0; bit < (size_t)lift * columns; bit++)
        *belief(&pair[0], bit) = *belief(&pair[1], bit) =
            (int8_t)((int)prng_below(&random, range) - (int)range / 2);
    for (int side = 0; side < 2; side++) {
        binary_decoder_add(&pair[side], binary_code_base(lift, columns, rows, &profile), syndrome);
        binary_decoder_add(
            &pair[side], binary_code_extra(lift, columns, rows, 2 + (uint32_t)_i % 4, AIM_EVEN, 0),
            syndrome);
        binary_decoder_start(&pair[side]);
        binary_decoder_run(&pair[side], (binary_patience){3, 0.02});
    }
    ck_assert(pair[0].kernel == &binary_kernel_portable);
    ck_assert(cpu_has(CPU_AVX2) == (pair[1].kernel != &binary_kernel_portable));
    ck_assert_uint_eq(pair[0].edges_done, pair[1].edges_done);
    for (size_t c = 0; c < columns; c++)
        ck_assert_mem_eq(binary_decoder_column(&pair[0], c), binary_decoder_column(&pair[1], c),
                         lift);
    ck_assert_mem_eq(pair[0].word, pair[1].word, lift * columns / 8);
    binary_decoder_free(&pair[0]);
    binary_decoder_free(&pair[1]);
}
END_TEST

START_TEST(a_check_comes_close_to_exact_sum_product)
{
    enum {
        LIFT = 256,
        MOST = 60
    };
    /* The widest check is all but silent, unless none of its inputs is weak. */
    static const struct {
        uint32_t degree, weakest;
        double tolerance;
        bool speaks;
    } checks[] = {{2, 0, 0.8, true},  {3, 0, 0.8, true},     {8, 0, 0.8, true},
                  {25, 0, 0.8, true}, {MOST, 0, 0.8, false}, {MOST, 10, 1.2, true}};
    const uint32_t degree = checks[_i].degree;
    const double unit = M_LN2 / (double)LLR_PER_BIT;
    static int8_t inputs[MOST][LIFT];
    const uint64_t syndrome[LIFT / 64] = {0, UINT64_MAX, 12345, 0};
    prng random = prng_seeded(4, degree);

    binary_decoder decoder = binary_decoder_new(LIFT, degree);
    binary_code code = binary_code_extra(LIFT, degree, 1, degree, AIM_EVEN, 0);
    for (uint32_t e = 0; e < degree; e++) {
        for (uint32_t t = 0; t < LIFT; t++) {
            const int size =
                (int)(checks[_i].weakest + prng_below(&random, 30) + prng_below(&random, 30));
            inputs[e][t] = (int8_t)(prng_below(&random, 2) == 1 ? -size : size);
            *belief(&decoder, code.edges[e].column * LIFT + (t + code.edges[e].shift) % LIFT) =
                inputs[e][t];
        }
    }
    binary_decoder_add(&decoder, code, syndrome);
    binary_decoder_start(&decoder);
    binary_decoder_run(&decoder, one_try);

    double squares = 0, exact_squares = 0;
    for (uint32_t i = 0; i < degree * LIFT; i++) {
        const uint32_t e = i / LIFT, t = i % LIFT;
        double product = bit_at(syndrome, t) ? -1 : 1;
        for (uint32_t other = 0; other < degree; other++)
            product *= other == e ? 1 : tanh(inputs[other][t] * unit / 2);
        const size_t bit = code.edges[e].column * LIFT + (t + code.edges[e].shift) % LIFT;
        const double exact = 2 * atanh(product) / unit;
        squares += pow(*belief(&decoder, bit) - inputs[e][t] - exact, 2);
        exact_squares += exact * exact;
    }
    ck_assert_double_lt(sqrt(squares / (degree * LIFT)), checks[_i].tolerance);
    ck_assert((sqrt(exact_squares / (degree * LIFT)) > 3 * checks[_i].tolerance) ==
              checks[_i].speaks);
    binary_decoder_free(&decoder);
}
END_TEST

enum {
    LIFT = 64,
    COLUMNS = 200,
    BITS = LIFT * COLUMNS,
    PRIOR = 18 /* for 5% of errors */
};

typedef struct {
    uint64_t word[BITS / 64], syndrome[BITS / 64];
    binary_decoder decoder;
} trial;

static void start_trial(trial *self, uint32_t rows, double error_rate, uint64_t seed)
{
    prng random = prng_seeded(5, seed);
    const degree_profile profile =
        family_profile(&plane_family, family_choose(&plane_family, EFFORT_BALANCED, 0.29, 0));
    const binary_code code = binary_code_base(LIFT, COLUMNS, rows, &profile);
    *self = (trial){.decoder = binary_decoder_new(LIFT, COLUMNS)};
    for (size_t w = 0; w < BITS / 64; w++)
        self->word[w] = prng_next(&random);
    for (size_t bit = 0; bit < BITS; bit++)
        *belief(&self->decoder, bit) =
            bit_at(self->word, bit) != (prng_unit(&random) < error_rate) ? -PRIOR : PRIOR;
    binary_code_add_syndrome(&code, self->word, self->syndrome);
    binary_decoder_add(&self->decoder, code, self->syndrome);
    binary_decoder_start(&self->decoder);
}

START_TEST(extra_checks_rescue_a_stalled_word)
{
    trial self;
    start_trial(&self, 57, 0.05, (uint64_t)_i); /* below the limit of 57.3 rows */
    ck_assert(!binary_decoder_run(&self.decoder, patient));
    ck_assert(!binary_finish(&self.decoder, BITS));

    uint64_t more[BITS / 64] = {0};
    const binary_code extra = binary_code_extra(LIFT, COLUMNS, 18, 11, AIM_HEAVY, 1);
    binary_code_add_syndrome(&extra, self.word, more);
    binary_decoder_add(&self.decoder, extra, more);
    ck_assert(binary_decoder_run(&self.decoder, patient));
    ck_assert_mem_eq(self.decoder.word, self.word, sizeof self.word);
    binary_decoder_free(&self.decoder);
}
END_TEST

START_TEST(the_finish_solves_for_the_least_reliable_bits)
{
    trial self;
    start_trial(&self, 64, 0, (uint64_t)_i);
    memcpy(self.decoder.word, self.word, sizeof self.word);
    /* 400 doubtful bits, of which 20 are wrong and are not even the most doubtful. */
    for (size_t i = 0; i < 400; i++) {
        const size_t bit = i * 17 + (size_t)_i;
        const bool wrong = i % 20 == 0;
        self.decoder.word[bit / 64] ^= (uint64_t)wrong << bit % 64;
        const int size = wrong ? 9 : 3;
        *belief(&self.decoder, bit) = (int8_t)(bit_at(self.decoder.word, bit) ? -size : size);
    }
    ck_assert_uint_gt(binary_decoder_all_unsatisfied(&self.decoder), 20);
    ck_assert(binary_finish(&self.decoder, BITS));
    ck_assert_mem_eq(self.decoder.word, self.word, sizeof self.word);
    binary_decoder_free(&self.decoder);
}
END_TEST

/* One false syndrome bit contradicts its neighbours for ever; they must not all give way. */
START_TEST(saturated_beliefs_withstand_a_lasting_contradiction)
{
    trial self;
    start_trial(&self, 80, 0.05, 0);
    for (size_t w = 0; w < 80; w += 8)
        self.syndrome[w] ^= 1;
    ck_assert(!binary_decoder_run(&self.decoder, (binary_patience){BINARY_MAX_WINDOW, 0}));
    ck_assert_uint_le(binary_decoder_all_unsatisfied(&self.decoder), 20);
    binary_decoder_free(&self.decoder);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_kernels_agree_to_the_last_bit, 0, 12);
    tcase_add_loop_test(tests, a_check_comes_close_to_exact_sum_product, 0, 6);
    tcase_add_loop_test(tests, extra_checks_rescue_a_stalled_word, 0, 3);
    tcase_add_loop_test(tests, the_finish_solves_for_the_least_reliable_bits, 0, 3);
    tcase_add_test(tests, saturated_beliefs_withstand_a_lasting_contradiction);
}
