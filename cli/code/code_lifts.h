/* Suggesting lifts for a target length. */
#ifndef QKDRECON_CLI_CODE_CODE_LIFTS_H
#define QKDRECON_CLI_CODE_CODE_LIFTS_H

#include "lib/schemes/blockmds/qc_search.h"

enum {
    CODE_LIFTS_MAX = 8
};

typedef struct {
    uint32_t lifts[CODE_LIFTS_MAX]; /* rising */
    size_t count;
    uint32_t best;
} code_lifts;

/* The primes nearest to length / kappa that the request allows, and the nearest irreducible one. */
bool code_lifts_suggest(code_lifts *found, qc_request request, uint64_t length, error_msg *err);
void code_lifts_print(const code_lifts *found, const qc_request *request, bool json);

#endif
