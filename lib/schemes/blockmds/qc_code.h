/*
 * A quasi-cyclic LDPC code over GF(q). H is a grid of lift x lift blocks. Row r of a block holds
 * its scale in column (r - power) mod lift, so the block multiplies by scale * x^power.
 */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_CODE_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_CODE_H

#include "lib/base/error.h"
#include "lib/field/gf.h"

enum {
    QC_MAX_LIFT = 1 << 16,
    QC_MAX_ROWS = 1024,
    QC_MAX_COLUMNS = 4096,
    QC_MAX_CIRCULANTS = 1 << 17,
    QC_MAX_LENGTH = 1 << 21,
    /* (Circulants + columns) x (lift + 64) x q: about the two-byte values that a decoder holds. */
    QC_MAX_DECODER_VALUES = 1 << 27,
    /* A minor takes time and memory in proportion to 2^rows. */
    QC_MINOR_MAX_ROWS = 8,
    QC_DIGEST_BYTES = 32
};

/* An empty block is all zeros. */
typedef struct {
    uint16_t power;
    uint8_t scale;
} qc_block;

typedef struct {
    const gf_field *field;
    uint32_t lift;
    uint32_t rows, columns; /* in blocks: the paper's gamma and kappa */
    qc_block *blocks;       /* row by row */
} qc_code;

/* A code of empty blocks, or NULL if the shape breaks a limit. */
qc_code *qc_code_new(uint64_t field, uint64_t lift, uint64_t rows, uint64_t columns,
                     error_msg *err);
void qc_code_free(qc_code *code);
/* Checks the limits that depend on the blocks, once they are filled in. */
bool qc_code_validate(const qc_code *code, error_msg *err);

static inline qc_block *qc_block_at(const qc_code *code, size_t row, size_t column)
{
    return &code->blocks[row * code->columns + column];
}

/* The power as files give it: -1 for an empty block. */
static inline int qc_written_power(const qc_block *block)
{
    return block->scale != 0 ? block->power : -1;
}

static inline size_t qc_length(const qc_code *code)
{
    return (size_t)code->columns * code->lift;
}

static inline size_t qc_checks(const qc_code *code)
{
    return (size_t)code->rows * code->lift;
}

static inline gf_ring qc_ring(const qc_code *code)
{
    return (gf_ring){code->field, code->lift};
}

/* One less checks over length; the true rate if the checks are independent. */
double qc_rate(const qc_code *code);
/* The number of blocks that are not empty. */
size_t qc_circulants(const qc_code *code);

/* SHA-256 of the matrix, whatever file it came from. */
void qc_code_digest(const qc_code *code, uint8_t digest[QC_DIGEST_BYTES]);

/* Adds one block row of H * word to the `lift` elements of out. */
void qc_add_row_syndrome(const qc_code *code, size_t row, uint8_t *out, const uint8_t *word);
/* syndrome = H * word. */
void qc_syndrome(const qc_code *code, uint8_t *syndrome, const uint8_t *word);

/* These two go through all sets of `size` among so many block columns, each in rising order. */
void qc_column_set_first(uint16_t *set, size_t size);
bool qc_column_set_next(uint16_t *set, size_t size, size_t columns);
/* How many sets there are; rounded above 2^53, and possibly infinite. */
double qc_column_set_count(size_t size, size_t columns);

size_t qc_minor_scratch_bytes(const qc_code *code);

/* The determinant of a set of code->rows columns, as a circulant. It lies in scratch. */
const uint8_t *qc_minor(const qc_code *code, const uint16_t *set, uint8_t *scratch);

/* The same with a syndrome in place of column set[replaced]: the numerator of Cramer's rule. */
const uint8_t *qc_minor_replacing(const qc_code *code, const uint16_t *set, size_t replaced,
                                  const uint8_t *syndrome, uint8_t *scratch);

#endif
