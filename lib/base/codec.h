/*
 * Describes a format once for both directions: the same calls write a structure's members to a bit
 * string, or fill them from one. Reading never fails midway; ask codec_finished at the end.
 */
#ifndef QKDRECON_LIB_BASE_CODEC_H
#define QKDRECON_LIB_BASE_CODEC_H

#include "lib/base/bitvec.h"

typedef struct {
    bitvec *out; /* NULL when reading */
    bit_reader in;
    bool invalid;
} codec;

static inline codec codec_writing(bitvec *out)
{
    return (codec){.out = out};
}

static inline codec codec_reading(const bitvec *in)
{
    return (codec){.in = {.source = in}};
}

/* Whether all that was read was valid, and nothing is left. */
bool codec_finished(const codec *io);

/* Returns the value written or read. A value above `max` is invalid, and reads as 0. */
uint64_t codec_value(codec *io, uint64_t value, unsigned width, uint64_t max);
void codec_u64(codec *io, uint64_t *value);
/* 64 bits that stay below 2^62, so that sums of a few cannot overflow. */
void codec_counter(codec *io, uint64_t *value);
void codec_flag(codec *io, bool *value);
void codec_real(codec *io, double *value);
void codec_bytes(codec *io, void *bytes, size_t count);
/* A 16-bit length and bytes other than NUL; `room` includes the terminator. */
void codec_text(codec *io, char *text, size_t room);
/* Exactly `count` bits. When reading, `bits` starts empty. */
void codec_bits(codec *io, bitvec *bits, size_t count);
/* A 64-bit count, the bits, and zeros up to a whole byte. */
void codec_bit_string(codec *io, bitvec *bits);

#endif
