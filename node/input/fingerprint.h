/* Marks by which raw input is recognised if it, or some of it, comes again. See docs/input.md. */
#ifndef QKDRECON_NODE_INPUT_FINGERPRINT_H
#define QKDRECON_NODE_INPUT_FINGERPRINT_H

#include "node/store/inputs.h"

typedef struct fingerprinter fingerprinter;

/* One for each input. Values depend on the salt and the symbols, and on nothing else. */
fingerprinter *fingerprinter_new(const uint8_t salt[16], uint32_t alphabet);
/* Every symbol must be below the alphabet. */
void fingerprinter_update(fingerprinter *marker, const uint16_t *symbols, size_t count);
/* The same for an alphabet of 2, with the symbols packed as in a bitvec. */
void fingerprinter_update_bits(fingerprinter *marker, const uint64_t *words, size_t count);
/*
 * Frees the fingerprinter and gives distinct values in rising order; release them with free().
 * If the input repeats itself, returns false and an empty list.
 */
bool fingerprinter_finish(fingerprinter *marker, fingerprint **list, size_t *count);

#endif
