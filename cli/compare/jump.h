/* Finds a part of the files that has far more errors than the rest. */
#ifndef QKDRECON_CLI_COMPARE_JUMP_H
#define QKDRECON_CLI_COMPARE_JUMP_H

#include <stdbool.h>

#include "cli/compare/tally.h"

typedef struct {
    uint64_t first, end; /* to within a stretch of the tally */
    bool to_the_end;
    error_count inside, outside;
} error_jump;

/* The part that stands out most, if chance and a mild drift cannot explain it. */
bool jump_find(const tally *counts, error_jump *jump);

#endif
