#include "lib/base/symbols.h"

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

void symbols_free(symbol_array *symbols)
{
    bitvec_free(&symbols->bits);
    secret_free(symbols->wide);
    *symbols = (symbol_array){0};
}

void symbols_widen(symbol_array *symbols)
{
    if (symbols->wide != NULL)
        return;
    symbols->wide = secret_alloc_unset(symbols->count, sizeof *symbols->wide);
    bitplane_unpack(symbols->wide, symbols->count, symbols->bits.words, 0);
    bitvec_free(&symbols->bits);
}

static void split_wide(symbol_array halves[2], const symbol_array *whole, const bitvec *mask)
{
    /* Writing each symbol to both halves saves a branch, and needs one place to spare. */
    uint16_t *first = halves[0].wide = secret_alloc_unset(halves[0].count + 1, sizeof *first);
    uint16_t *second = halves[1].wide = secret_alloc_unset(halves[1].count + 1, sizeof *second);
    for (size_t start = 0; start < whole->count; start += 64) {
        uint64_t choices = mask->words[start / 64];
        const size_t end = start + 64 < whole->count ? start + 64 : whole->count;
        for (size_t i = start; i < end; i++, choices >>= 1) {
            *first = *second = whole->wide[i];
            first += ~choices & 1;
            second += choices & 1;
        }
    }
}

void symbols_split(symbol_array halves[2], const symbol_array *whole, const bitvec *mask)
{
    REQUIRE(mask->bits == whole->count);
    halves[1] = (symbol_array){.count = bitvec_ones(mask)};
    halves[0] = (symbol_array){.count = whole->count - halves[1].count};
    if (whole->wide != NULL) {
        split_wide(halves, whole, mask);
        return;
    }
    bitvec_select(&halves[0].bits, &whole->bits, mask, false);
    bitvec_select(&halves[1].bits, &whole->bits, mask, true);
}
