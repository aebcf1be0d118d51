/* Between 16-bit symbols and one of their bits, packed as in bitvec.h. */
#ifndef QKDRECON_LIB_BASE_BITPLANE_H
#define QKDRECON_LIB_BASE_BITPLANE_H

#include <stddef.h>
#include <stdint.h>

/* Bit `level` of each symbol. The words must start as zeros. */
void bitplane_pack(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level);
/* The bits from position `first` on, as symbols of 0 and 1. */
void bitplane_unpack(uint16_t *symbols, size_t count, const uint64_t *words, size_t first);

/* The kernel, on `count` whole words. */
void bitplane_pack_avx2(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level);

#endif
