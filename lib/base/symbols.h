/* Raw symbols in wiped memory. Bits are packed; a wider symbol takes 16 bits. */
#ifndef QKDRECON_LIB_BASE_SYMBOLS_H
#define QKDRECON_LIB_BASE_SYMBOLS_H

#include "lib/base/bitvec.h"

enum {
    ALPHABET_MAX = 4096
};

typedef struct {
    size_t count;
    bitvec bits;    /* for an alphabet of 2 */
    uint16_t *wide; /* for any other */
} symbol_array;

void symbols_free(symbol_array *symbols);

static inline uint16_t symbols_at(const symbol_array *symbols, size_t index)
{
    return symbols->wide != NULL ? symbols->wide[index] : bit_at(symbols->bits.words, index);
}

/* Unpacks bits, for code that takes every alphabet alike. */
void symbols_widen(symbol_array *symbols);

/* Each symbol goes to the half that its bit of the mask names. Both keep the order. */
void symbols_split(symbol_array halves[2], const symbol_array *whole, const bitvec *mask);

#endif
