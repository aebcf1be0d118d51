/* Sum-product decoding of one bit plane. Checks can be added at any time, and no work is lost. */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_DECODER_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_DECODER_H

#include "lib/schemes/adaptive/binary_kernel.h"

typedef struct {
    binary_code code;
    const uint64_t *syndrome;
    int8_t *messages;
} binary_checks;

typedef struct {
    const binary_kernel *kernel;
    uint32_t lift, columns;
    int8_t *beliefs;
    binary_checks *sets;
    size_t set_count;
    size_t checks;       /* in all sets */
    uint64_t *word;      /* the latest decision, of columns * lift bits */
    uint64_t edges_done; /* the work so far */
} binary_decoder;

/* A run ends once `window` sweeps have not made the messages stronger by the share `progress`. */
typedef struct {
    uint32_t window;
    double progress;
} binary_patience;

enum {
    BINARY_MAX_WINDOW = 32
};

binary_decoder binary_decoder_new(uint32_t lift, uint32_t columns);
void binary_decoder_free(binary_decoder *decoder);

size_t binary_decoder_bytes(const binary_decoder *decoder);

/* Takes over the code. The syndrome must outlive the decoder. */
void binary_decoder_add(binary_decoder *decoder, binary_code code, const uint64_t *syndrome);

/* The beliefs of one block column. Fill them all with priors, then call binary_decoder_start. */
static inline int8_t *binary_decoder_column(const binary_decoder *decoder, size_t column)
{
    return decoder->beliefs + column * (decoder->lift + BINARY_OVERHANG);
}

/* Forgets all messages. */
void binary_decoder_start(binary_decoder *decoder);

/* Sets `word` to the signs of the beliefs, and returns whether it meets every check. */
bool binary_decoder_run(binary_decoder *decoder, binary_patience patience);

size_t binary_decoder_unsatisfied(const binary_decoder *decoder, size_t set);
size_t binary_decoder_all_unsatisfied(const binary_decoder *decoder);

/*
 * The MSC finish, after a run that failed. It trusts all but the least reliable of the word's first
 * `bits` bits, and solves the checks for those by elimination. The result may still be the wrong
 * word. Beliefs and messages stay as they are.
 */
bool binary_finish(binary_decoder *decoder, size_t bits);

#endif
