/* Limits on raw input to the daemons. */
#ifndef QKDRECON_LIB_BLOCK_INPUTS_H
#define QKDRECON_LIB_BLOCK_INPUTS_H

#include <stdint.h>

enum {
    INPUT_NAME_MAX = 200,      /* bytes; leaves room for a prefix and a suffix */
    INPUT_WAITING_MAX = 65536, /* files without a partner, and again files with one */
    BLOCK_SYMBOLS_MAX = 100000000,
};

#define INPUT_SYMBOLS_MAX (UINT64_C(1) << 33)

typedef enum {
    INPUT_SIFTED,
    INPUT_EVERY_PULSE, /* events, with a row for each pulse */
    INPUT_LISTED,      /* events that name their pulses; more pulses may follow the last */
} input_kind;

/* What tells whether two inputs of events belong together, since their lengths do not. */
typedef struct {
    input_kind kind;
    uint64_t pulses;
} input_extent;

#endif
