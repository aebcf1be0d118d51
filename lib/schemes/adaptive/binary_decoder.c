#include "lib/schemes/adaptive/binary_decoder.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"

enum {
    MAX_SWEEPS = 1000,
    /* The word is tested once no more than one check in so many disagrees with its inputs. */
    NEARLY_DONE = 200,
    NEARLY_DONE_SLACK = 8
};

static const binary_kernel *fastest_kernel(void)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2))
        return &binary_kernel_avx2;
#endif
    return &binary_kernel_portable;
}

static size_t edge_bits(const binary_code *code)
{
    return (size_t)code->row_start[code->rows] * code->lift;
}

binary_decoder binary_decoder_new(uint32_t lift, uint32_t columns)
{
    return (binary_decoder){
        .kernel = fastest_kernel(),
        .lift = lift,
        .columns = columns,
        .beliefs = secret_alloc(columns, lift + BINARY_OVERHANG),
        .word = secret_alloc(words_for_bits((size_t)columns * lift), sizeof(uint64_t))};
}

void binary_decoder_free(binary_decoder *decoder)
{
    for (size_t i = 0; i < decoder->set_count; i++) {
        binary_code_free(&decoder->sets[i].code);
        secret_free(decoder->sets[i].messages);
    }
    free(decoder->sets);
    secret_free(decoder->beliefs);
    secret_free(decoder->word);
    *decoder = (binary_decoder){0};
}

size_t binary_decoder_bytes(const binary_decoder *decoder)
{
    size_t bytes = (size_t)decoder->columns * (decoder->lift + BINARY_OVERHANG + decoder->lift / 8);
    for (size_t i = 0; i < decoder->set_count; i++) {
        const binary_code *code = &decoder->sets[i].code;
        bytes += code->row_start[code->rows] * sizeof *code->edges;
        bytes += decoder->sets[i].messages != NULL ? edge_bits(code) : 0;
    }
    return bytes;
}

void binary_decoder_add(binary_decoder *decoder, binary_code code, const uint64_t *syndrome)
{
    REQUIRE(code.lift == decoder->lift && code.columns == decoder->columns);
    decoder->sets = xrealloc(decoder->sets, decoder->set_count + 1, sizeof *decoder->sets);
    decoder->sets[decoder->set_count++] = (binary_checks){.code = code, .syndrome = syndrome};
    decoder->checks += binary_code_checks(&code);
}

void binary_decoder_start(binary_decoder *decoder)
{
    for (size_t c = 0; c < decoder->columns; c++) {
        int8_t *column = binary_decoder_column(decoder, c);
        memcpy(column + decoder->lift, column,
               decoder->lift < BINARY_OVERHANG ? decoder->lift : BINARY_OVERHANG);
    }
    for (size_t i = 0; i < decoder->set_count; i++) {
        secret_free(decoder->sets[i].messages);
        decoder->sets[i].messages = NULL;
    }
}

uint64_t *binary_decoder_residue(const binary_decoder *decoder, size_t set)
{
    const binary_checks *checks = &decoder->sets[set];
    const size_t count = binary_code_checks(&checks->code);
    uint64_t *residue = secret_alloc(words_for_bits(count), sizeof *residue);
    memcpy(residue, checks->syndrome, count / 8);
    binary_code_add_syndrome(&checks->code, decoder->word, residue);
    return residue;
}

size_t binary_decoder_unsatisfied(const binary_decoder *decoder, size_t set)
{
    uint64_t *residue = binary_decoder_residue(decoder, set);
    size_t count = 0;
    for (size_t w = words_for_bits(binary_code_checks(&decoder->sets[set].code)); w-- > 0;)
        count += (size_t)__builtin_popcountll(residue[w]);
    secret_free(residue);
    return count;
}

size_t binary_decoder_all_unsatisfied(const binary_decoder *decoder)
{
    size_t count = 0;
    for (size_t i = 0; i < decoder->set_count; i++)
        count += binary_decoder_unsatisfied(decoder, i);
    return count;
}

static bool solved(binary_decoder *decoder)
{
    for (size_t c = 0; c < decoder->columns; c++)
        decoder->kernel->decide(binary_decoder_column(decoder, c), decoder->lift,
                                (uint8_t *)decoder->word + c * decoder->lift / 8);
    return binary_decoder_all_unsatisfied(decoder) == 0;
}

/* Gives the new sets their messages, and returns scratch space for the widest row. */
static void *prepare(binary_decoder *decoder)
{
    uint32_t widest = 0;
    for (size_t i = 0; i < decoder->set_count; i++) {
        binary_checks *set = &decoder->sets[i];
        if (set->messages == NULL)
            set->messages = secret_alloc(edge_bits(&set->code), 1);
        for (uint32_t r = 0; r < set->code.rows; r++) {
            if (binary_code_degree(&set->code, r) > widest)
                widest = binary_code_degree(&set->code, r);
        }
    }
    return secret_alloc(widest, SCRATCH_PER_EDGE);
}

static binary_progress sweep(binary_decoder *decoder, void *scratch)
{
    binary_progress sums = {0};
    for (size_t i = 0; i < decoder->set_count; i++) {
        const binary_checks *set = &decoder->sets[i];
        const binary_code *code = &set->code;
        for (uint32_t r = 0; r < code->rows; r++) {
            const binary_row row = {
                .beliefs = decoder->beliefs,
                .edges = code->edges + code->row_start[r],
                .degree = binary_code_degree(code, r),
                .lift = code->lift,
                .messages = set->messages + (size_t)code->row_start[r] * code->lift,
                .syndrome = (const uint8_t *)set->syndrome + (size_t)r * code->lift / 8,
                .scratch = scratch};
            decoder->kernel->update(&row, &sums);
        }
        decoder->edges_done += edge_bits(code);
    }
    return sums;
}

bool binary_decoder_run(binary_decoder *decoder, binary_patience patience)
{
    REQUIRE(patience.window > 0 && patience.window <= BINARY_MAX_WINDOW);
    void *scratch = prepare(decoder);
    size_t recent[BINARY_MAX_WINDOW], strongest = 0;
    bool done = false;
    for (uint32_t count = 0; count < MAX_SWEEPS && !done; count++) {
        const binary_progress sums = sweep(decoder, scratch);
        if (sums.strength > strongest)
            strongest = sums.strength;
        size_t *earlier = &recent[count % patience.window];
        if (count >= patience.window &&
            (double)strongest <= (1 + patience.progress) * (double)*earlier)
            break;
        *earlier = strongest;
        done = sums.disagreeing <= decoder->checks / NEARLY_DONE + NEARLY_DONE_SLACK &&
               solved(decoder);
    }
    secret_free(scratch);
    return done || solved(decoder);
}
