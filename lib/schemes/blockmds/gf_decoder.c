#include "lib/schemes/blockmds/gf_decoder.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/schemes/blockmds/gf_kernel.h"

/* A column stays rotated and scaled as the block that last wrote it, so stores are aligned. */
typedef struct {
    gf_level *planes;
    qc_block frame;
} column_beliefs;

typedef struct {
    uint16_t column;
    qc_block block;
} circulant;

struct gf_decoder {
    const qc_code *code;
    const gf_kernel *kernel;
    gf_shape shape;
    bool flooding;
    uint32_t iterations;

    circulant *circulants; /* row by row */
    size_t *row_start;     /* into circulants, with one more entry for the end */
    uint32_t *offsets;     /* at [a * q + b], where the plane of a times b starts */
    gf_edge *edges;
    column_beliefs *beliefs, *gathered; /* the same array unless flooding */
    gf_level **spare_planes;            /* one for each edge of a row */

    gf_level *plane_memory, *messages;
    void *scratch;
    float *confidence;
    uint8_t *syndrome, *symbols;
};

static const qc_block IDENTITY = {.power = 0, .scale = 1};

static const gf_kernel *choose_kernel(void)
{
#if defined(__x86_64__)
    if (cpu_has(CPU_AVX2))
        return &gf_kernel_avx2;
#endif
    return &gf_kernel_portable;
}

static size_t column_levels(const gf_decoder *decoder)
{
    return decoder->shape.stride << decoder->shape.bits;
}

/* Returns the largest number in one row. */
static size_t list_circulants(gf_decoder *decoder)
{
    const qc_code *code = decoder->code;
    decoder->circulants = xcalloc(qc_circulants(code), sizeof *decoder->circulants);
    decoder->row_start = xcalloc(code->rows + 1, sizeof *decoder->row_start);
    size_t count = 0, widest = 0;
    for (size_t i = 0; i < code->rows; i++) {
        for (size_t j = 0; j < code->columns; j++)
            if (qc_block_at(code, i, j)->scale != 0)
                decoder->circulants[count++] = (circulant){(uint16_t)j, *qc_block_at(code, i, j)};
        decoder->row_start[i + 1] = count;
        if (count - decoder->row_start[i] > widest)
            widest = count - decoder->row_start[i];
    }
    return widest;
}

static void allocate_beliefs(gf_decoder *decoder, size_t widest)
{
    const size_t columns = decoder->code->columns;
    const size_t held = decoder->flooding ? 2 * columns : columns;
    decoder->plane_memory =
        secret_alloc((held + widest) * column_levels(decoder), sizeof(gf_level));
    decoder->beliefs = xcalloc(held, sizeof *decoder->beliefs);
    decoder->gathered = decoder->beliefs + held - columns;
    decoder->spare_planes = xcalloc(widest, sizeof *decoder->spare_planes);
    for (size_t j = 0; j < held; j++)
        decoder->beliefs[j].planes = decoder->plane_memory + j * column_levels(decoder);
    for (size_t j = 0; j < widest; j++)
        decoder->spare_planes[j] = decoder->plane_memory + (held + j) * column_levels(decoder);
}

static uint32_t *tabulate_offsets(const gf_field *field, size_t stride)
{
    const size_t q = field->order;
    uint32_t *offsets = xcalloc(q * q, sizeof *offsets);
    for (size_t a = 0; a < q; a++)
        for (size_t b = 0; b < q; b++)
            offsets[a * q + b] = (uint32_t)(field->times[a].of[b] * stride);
    return offsets;
}

gf_decoder *gf_decoder_new(const qc_code *code, bool flooding)
{
    /* An odd number of cache lines, so that a column's planes do not compete for a cache set. */
    const size_t stride = ((code->lift + GF_MAX_LANES + 31U) / 32 | 1) * (size_t)32;
    gf_decoder *decoder = xcalloc(1, sizeof *decoder);
    decoder->code = code;
    decoder->kernel = choose_kernel();
    decoder->shape = (gf_shape){code->field->bits, code->lift, stride};
    decoder->flooding = flooding;

    const size_t widest = list_circulants(decoder);
    allocate_beliefs(decoder, widest);
    decoder->offsets = tabulate_offsets(code->field, stride);
    decoder->edges = xcalloc(widest, sizeof *decoder->edges);
    decoder->messages =
        secret_alloc(qc_circulants(code) * column_levels(decoder), sizeof(gf_level));
    decoder->scratch = secret_alloc((widest + 2) * code->field->order, GF_SCRATCH_BYTES);
    decoder->confidence = secret_alloc(stride, sizeof(float));
    decoder->syndrome = secret_alloc(code->rows, stride);
    decoder->symbols = secret_alloc(stride, 1);
    return decoder;
}

void gf_decoder_free(gf_decoder *decoder)
{
    if (decoder == NULL)
        return;
    secret_free(decoder->symbols);
    secret_free(decoder->syndrome);
    secret_free(decoder->confidence);
    secret_free(decoder->scratch);
    secret_free(decoder->messages);
    secret_free(decoder->plane_memory);
    free(decoder->spare_planes);
    free(decoder->beliefs);
    free(decoder->edges);
    free(decoder->offsets);
    free(decoder->row_start);
    free(decoder->circulants);
    free(decoder);
}

static void load_priors(gf_decoder *decoder, column_beliefs *columns, const gf_frame *frame)
{
    for (size_t j = 0; j < decoder->code->columns; j++) {
        memcpy(decoder->symbols, frame->received + j * decoder->shape.lift, decoder->shape.lift);
        decoder->kernel->load_priors(&decoder->shape, columns[j].planes, frame->priors,
                                     decoder->symbols);
        columns[j].frame = IDENTITY;
    }
}

static gf_view view_from(const gf_decoder *decoder, const column_beliefs *column, qc_block block)
{
    const qc_code *code = decoder->code;
    const uint8_t ratio = gf_divide(code->field, column->frame.scale, block.scale);
    const size_t ahead = column->frame.power >= block.power ? 0 : code->lift;
    return (gf_view){column->planes, decoder->offsets + (size_t)ratio * code->field->order,
                     ahead + column->frame.power - block.power};
}

static void update_row(gf_decoder *decoder, size_t row)
{
    const circulant *circulants = decoder->circulants + decoder->row_start[row];
    const gf_layer layer = {
        .edges = decoder->edges,
        .degree = decoder->row_start[row + 1] - decoder->row_start[row],
        .syndrome = decoder->syndrome + row * decoder->shape.stride,
        .messages = decoder->messages + decoder->row_start[row] * column_levels(decoder),
        .scratch = decoder->scratch,
        .first_visit = decoder->iterations == 0,
        .flooding = decoder->flooding,
    };
    for (size_t j = 0; j < layer.degree; j++) {
        const qc_block block = circulants[j].block;
        column_beliefs *target = &decoder->gathered[circulants[j].column];
        decoder->edges[j] = (gf_edge){
            .beliefs = view_from(decoder, &decoder->beliefs[circulants[j].column], block),
            .gathered = view_from(decoder, target, block),
            .updated = decoder->spare_planes[j],
        };
        decoder->spare_planes[j] = target->planes;
        *target = (column_beliefs){decoder->edges[j].updated, block};
    }
    if (layer.degree > 0)
        decoder->kernel->update_layer(&decoder->shape, &layer);
}

static void iterate(gf_decoder *decoder, const gf_frame *frame)
{
    if (decoder->flooding)
        load_priors(decoder, decoder->gathered, frame);
    for (size_t row = 0; row < decoder->code->rows; row++)
        update_row(decoder, row);
    for (size_t j = 0; decoder->flooding && j < decoder->code->columns; j++) {
        const column_beliefs stale = decoder->beliefs[j];
        decoder->beliefs[j] = decoder->gathered[j];
        decoder->gathered[j] = stale;
    }
    decoder->iterations++;
}

static bool decide_and_check(gf_decoder *decoder, const gf_frame *frame, uint8_t *word)
{
    const qc_code *code = decoder->code;
    for (size_t j = 0; j < code->columns; j++) {
        const gf_view view = view_from(decoder, &decoder->beliefs[j], IDENTITY);
        decoder->kernel->decide(&decoder->shape, &view, decoder->symbols);
        memcpy(word + j * code->lift, decoder->symbols, code->lift);
    }
    for (size_t row = 0; row < code->rows; row++) {
        memcpy(decoder->symbols, frame->syndrome + row * code->lift, code->lift);
        qc_add_row_syndrome(code, row, decoder->symbols, word);
        if (poly_length(decoder->symbols, code->lift) > 0)
            return false;
    }
    return true;
}

bool gf_decode(gf_decoder *decoder, const gf_frame *frame, uint32_t max_iterations, uint8_t *word)
{
    REQUIRE(max_iterations > 0);
    for (size_t row = 0; row < decoder->code->rows; row++)
        memcpy(decoder->syndrome + row * decoder->shape.stride,
               frame->syndrome + row * decoder->shape.lift, decoder->shape.lift);
    load_priors(decoder, decoder->beliefs, frame);
    for (decoder->iterations = 0; decoder->iterations < max_iterations;) {
        iterate(decoder, frame);
        if (decide_and_check(decoder, frame, word))
            return true;
    }
    return false;
}

uint32_t gf_decoder_iterations(const gf_decoder *decoder)
{
    return decoder->iterations;
}

/* Each factor is at least 1/256, so a hundred of them fit in a double. */
static double log2_of_product(const float *factors, size_t count)
{
    double sum = 0;
    for (size_t start = 0; start < count; start += 100) {
        double product = 1;
        for (size_t i = start; i < count && i < start + 100; i++)
            product *= factors[i];
        sum += log2(product);
    }
    return sum;
}

void gf_decoder_reliability(gf_decoder *decoder, double *reliability)
{
    for (size_t j = 0; j < decoder->code->columns; j++) {
        const gf_view view = view_from(decoder, &decoder->beliefs[j], IDENTITY);
        decoder->kernel->weigh(&decoder->shape, &view, decoder->confidence);
        reliability[j] = log2_of_product(decoder->confidence, decoder->shape.lift);
    }
}
