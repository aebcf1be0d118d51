/* What to tell the operator about a block that gave no key. */
#ifndef QKDRECON_LIB_BOUNDS_ADVICE_H
#define QKDRECON_LIB_BOUNDS_ADVICE_H

#include "lib/bounds/record.h"

typedef struct {
    char text[512];
} advice;

/* The cause and the remedy. `block_symbols` is the setting in force, or 0 if that is unknown. */
advice advice_for(const block_record *record, uint64_t block_symbols);

/* Whether so few symbols were compared that their errors say little about the source. */
bool advice_ignores_errors(const block_record *record);
/* Whether the record holds s_0, s_1 and a phase error rate. Link protocol 1 has none. */
bool advice_has_decoy_figures(const block_record *record);

#endif
