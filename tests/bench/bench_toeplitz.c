/* Toeplitz hashing on each kernel and through libgf2x. Times are processor time on one thread. */
#include <gf2x.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "lib/base/bitvec.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/hash/toeplitz.h"

enum {
    ROUNDS = 3
};
static const double ROUND_SECONDS = 0.03;

typedef struct {
    size_t in_bits, out_bits;
    uint64_t *in, *seed, *out;
} problem;

static void hash_natively(const problem *given)
{
    toeplitz_hash(given->out, given->out_bits, given->in, given->in_bits, given->seed, NULL);
}

/* Takes the middle of the whole product. */
static void hash_with_gf2x(const problem *given)
{
    const size_t columns = given->in_bits - given->out_bits;
    const size_t seed_words = words_for_bits(given->in_bits), tail_words = words_for_bits(columns);
    bitvec tail = {0}, middle = {0};
    bitvec_append(&tail, given->in, given->out_bits, columns);
    uint64_t *product = xcalloc(seed_words + tail_words, sizeof *product);
    REQUIRE(gf2x_mul(product, given->seed, seed_words, tail.words, tail_words) == 0);
    bitvec_append(&middle, product, columns - 1, given->out_bits);
    for (size_t i = 0; i < words_for_bits(given->out_bits); i++) {
        const size_t left = given->out_bits - 64 * i;
        given->out[i] =
            middle.words[i] ^ bits_at(given->in, 64 * i, left < 64 ? (unsigned)left : 64);
    }
    bitvec_free(&middle);
    bitvec_free(&tail);
    free(product);
}

static const struct {
    const char *name;
    void (*hash)(const problem *given);
    uint32_t features;
    size_t max_bits;
} METHODS[] = {
    {"best", hash_natively, CPU_ALL, SIZE_MAX},
    {"128-bit", hash_natively, CPU_ALL & ~(uint32_t)CPU_VPCLMUL, SIZE_MAX},
    {"portable", hash_natively, CPU_PORTABLE, 10000000},
    {"libgf2x", hash_with_gf2x, CPU_ALL, 10000000},
};

/* Input bits a second. */
static double time_round(size_t method, const problem *given)
{
    cpu_allow(METHODS[method].features);
    const double start = clock_process_cpu();
    size_t calls = 0;
    double spent = 0;
    while (spent < ROUND_SECONDS) {
        for (const size_t end = calls + 1 + calls / 4; calls < end; calls++)
            METHODS[method].hash(given);
        spent = clock_process_cpu() - start;
    }
    return (double)(calls * given->in_bits) / spent;
}

/* Prints the best of alternating rounds, in which every method must give the same hash. */
static void compare(size_t in_bits, size_t out_bits)
{
    const size_t words = words_for_bits(in_bits);
    uint64_t *memory = xcalloc(4 * words, sizeof *memory), *expected = memory + 3 * words;
    const problem given = {in_bits, out_bits, memory, memory + words, memory + 2 * words};
    prng generator = prng_seeded(in_bits, out_bits);
    for (size_t i = 0; i < 2 * words; i++)
        memory[i] = prng_next(&generator);
    toeplitz_hash(expected, out_bits, given.in, in_bits, given.seed, NULL);

    double best[ARRAY_LENGTH(METHODS)] = {0};
    for (size_t round = 0; round < ROUNDS; round++)
        for (size_t i = 0; i < ARRAY_LENGTH(METHODS) && in_bits <= METHODS[i].max_bits; i++) {
            memset(given.out, 0, words * sizeof *memory);
            best[i] = fmax(best[i], time_round(i, &given));
            REQUIRE(memcmp(given.out, expected, words * sizeof *memory) == 0);
        }

    printf("  %10zu %10zu", in_bits, out_bits);
    for (size_t i = 0; i < ARRAY_LENGTH(METHODS) && best[i] > 0; i++) {
        printf(" %9.1f", best[i] / 1e6);
        if (i > 0)
            printf(" %6.1fx", best[0] / best[i]);
    }
    putchar('\n');
    free(memory);
}

int main(void)
{
    static const size_t SHAPES[][2] = {
        {20000, 8000},       {100000, 40000},       {1000000, 400000}, {1100000, 440000},
        {10000000, 4000000}, {100000000, 40000000}, {1500, 16},        {1000000, 64},
        {100000000, 64},     {1000000, 999700},     {1000000, 997000}, {1000000, 990000},
    };
    printf("Toeplitz hashing, in input Mbit/s, and how many times faster the best kernel is\n");
    printf("  %10s %10s", "bits in", "bits out");
    for (size_t i = 0; i < ARRAY_LENGTH(METHODS); i++)
        printf(" %*s", i < 2 ? 9 : 17, METHODS[i].name);
    putchar('\n');
    for (size_t i = 0; i < ARRAY_LENGTH(SHAPES); i++)
        compare(SHAPES[i][0], SHAPES[i][1]);
    return 0;
}
