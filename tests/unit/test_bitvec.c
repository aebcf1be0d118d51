#include "lib/base/bitvec.h"
#include "lib/base/cpu.h"
#include "lib/base/prng.h"
#include "tests/unit/unit.h"

enum {
    SOURCE_WORDS = 8,
    MODEL_BITS = 4096
};

START_TEST(appending_and_reading_match_an_array_of_bits)
{
    prng generator = prng_seeded(1, (uint64_t)_i);
    uint64_t source[SOURCE_WORDS];
    for (size_t i = 0; i < SOURCE_WORDS; i++)
        source[i] = prng_next(&generator);

    bool model[MODEL_BITS] = {0};
    size_t length = 0;
    bitvec vector = {0};
    for (int step = 0; step < 12; step++) {
        const size_t first = prng_below(&generator, 200), count = prng_below(&generator, 300);
        bitvec_append(&vector, source, first, count);
        for (size_t i = 0; i < count; i++)
            model[length++] = source[(first + i) / 64] >> ((first + i) % 64) & 1;
        length -= prng_below(&generator, (uint32_t)count + 1);
        bitvec_resize(&vector, length);
    }

    bit_reader reader = {.source = &vector};
    size_t wrong = 0;
    while (reader.position < length) {
        const size_t start = reader.position;
        const size_t count = 1 + prng_below(&generator, (uint32_t)(length - start));
        uint64_t piece[MODEL_BITS / 64];
        bit_reader_copy(&reader, piece, count);
        for (size_t i = 0; i < 64 * words_for_bits(count); i++)
            wrong += bit_at(piece, i) != (i < count && model[start + i]);
    }
    ck_assert_uint_eq(wrong, 0);
    ck_assert(bit_reader_done(&reader));
    ck_assert_uint_eq(bit_reader_get(&reader, 1), 0);
    ck_assert(!bit_reader_done(&reader));
    bitvec_free(&vector);
}
END_TEST

START_TEST(a_plane_holds_one_bit_of_each_symbol)
{
    enum {
        COUNT = 333,
        SKIPPED = 5
    };
    prng generator = prng_seeded(2, 0);
    uint16_t symbols[COUNT], bits[COUNT - SKIPPED];
    for (size_t i = 0; i < COUNT; i++)
        symbols[i] = (uint16_t)prng_next(&generator);
    uint64_t words[COUNT / 64 + 1] = {0};
    const unsigned level = (unsigned)_i / 2;
    cpu_allow(_i % 2 == 0 ? CPU_PORTABLE : CPU_ALL);
    bitplane_pack(words, symbols, COUNT, level);
    bitplane_unpack(bits, COUNT - SKIPPED, words, SKIPPED);
    size_t wrong = 0;
    for (size_t i = SKIPPED; i < COUNT; i++)
        wrong +=
            bit_at(words, i) != (symbols[i] >> level & 1) || bits[i - SKIPPED] != bit_at(words, i);
    ck_assert_uint_eq(wrong, 0);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_plane_holds_one_bit_of_each_symbol, 0, 24);
    tcase_add_loop_test(tests, appending_and_reading_match_an_array_of_bits, 0, 20);
}
