#include "common/security/sample.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/runtime/memory.h"
#include "common/runtime/random.h"

/* Whatever does not fill a frame joins the sample. */
static sample_plan plan_with(const security_model *model, block_evidence evidence,
                             reconciler *scheme, double error_rate, uint64_t least_sample)
{
    const uint64_t room = evidence.symbols > least_sample ? evidence.symbols - least_sample : 0;
    const uint64_t kept = room - room % scheme->granule;
    if (kept == 0)
        return (sample_plan){evidence.symbols, -INFINITY};
    evidence.sample_symbols = evidence.symbols - kept;
    evidence.sample_errors = (uint64_t)llround(error_rate * (double)evidence.sample_symbols);
    return (sample_plan){evidence.sample_symbols,
                         model_entropy_bits(model, &evidence) - model_margin_bits(model) -
                             scheme->expected_leak(scheme, kept, error_rate)};
}

sample_plan sample_choose_size(const security_model *model, const block_evidence *evidence,
                               reconciler *scheme, double error_rate)
{
    const uint64_t wanted = scheme->wanted_sample(scheme, evidence->symbols);
    sample_plan best = plan_with(model, *evidence, scheme, error_rate, wanted);
    if (model->kind != SECURITY_BB84)
        return best;
    /* The optimum is flat, so steps of 3% lose nothing that matters. */
    for (uint64_t size = wanted + 1; size <= evidence->symbols / 2; size += 1 + size / 32) {
        const sample_plan next = plan_with(model, *evidence, scheme, error_rate, size);
        if (next.expected_bits > best.expected_bits)
            best = next;
    }
    return best;
}

typedef struct {
    uint32_t words[1024];
    size_t left;
} random_words;

static uint32_t uniform_up_to(random_words *source, uint32_t largest)
{
    const uint32_t mask = (uint32_t)((UINT64_C(1) << bit_width(largest)) - 1);
    for (;;) {
        if (source->left == 0) {
            random_bytes(source->words, sizeof source->words);
            source->left = ARRAY_LENGTH(source->words);
        }
        const uint32_t candidate = source->words[--source->left] & mask;
        if (candidate <= largest)
            return candidate;
    }
}

void sample_draw(uint32_t *positions, size_t count, uint32_t symbols)
{
    /* Floyd's algorithm. */
    uint64_t *chosen = xcalloc(words_for_bits(symbols), sizeof *chosen);
    random_words source = {.left = 0};
    for (uint32_t last = symbols - (uint32_t)count; last < symbols; last++) {
        const uint32_t candidate = uniform_up_to(&source, last);
        const uint32_t position = bit_at(chosen, candidate) ? last : candidate;
        chosen[position / 64] |= UINT64_C(1) << position % 64;
    }
    for (uint32_t word = 0; word < words_for_bits(symbols); word++)
        for (uint64_t bits = chosen[word]; bits != 0; bits &= bits - 1)
            *positions++ = 64 * word + (uint32_t)__builtin_ctzll(bits);
    free(chosen);
}

void sample_remove(uint16_t *symbols, size_t symbol_count, const uint32_t *positions, size_t count,
                   uint16_t *sample)
{
    for (size_t i = 0; i < count; i++) {
        const size_t after = (size_t)positions[i] + 1;
        const size_t next = i + 1 < count ? positions[i + 1] : symbol_count;
        sample[i] = symbols[positions[i]];
        memmove(symbols + positions[i] - i, symbols + after, (next - after) * sizeof *symbols);
    }
}
