/* Each test_*.c defines unit_tests and is linked with main.c into a program of its own. */
#ifndef QKDRECON_TESTS_UNIT_H
#define QKDRECON_TESTS_UNIT_H

#include <check.h>
#include <stdint.h>

void unit_tests(TCase *tests);

static inline void flip_bit(uint64_t *words, size_t index)
{
    words[index / 64] ^= UINT64_C(1) << index % 64;
}

#endif
