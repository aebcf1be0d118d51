/* The search for a Block-MDS code of a given shape and girth, with no empty block. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_SEARCH_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_SEARCH_H

#include "lib/base/prng.h"
#include "lib/schemes/blockmds/qc_certify.h"

enum {
    QC_SCALING_MAX_ROWS = 5,
    QC_MAX_SUGGESTED_LIFTS = 8
};

/*
 * A scaling matrix is MDS and has no zero entry. This is the most columns that one can have, for 2
 * to 5 rows and a field of 4 or more.
 */
uint32_t qc_scaling_max_columns(uint32_t field, uint32_t rows);

/* Sets every block's scale: the paper's Vandermonde matrix if the field is large enough for it. */
void qc_scaling_fill(qc_code *code, prng *random);

typedef struct {
    uint32_t field, rows, columns, lift, girth;
    uint64_t seed;
} qc_request;

/* Refuses, with the reason, a request that no code can meet or that breaks a limit. */
bool qc_request_check(const qc_request *request, error_msg *err);

typedef struct {
    uint32_t lifts[QC_MAX_SUGGESTED_LIFTS]; /* rising */
    size_t count;
    uint32_t best;
} qc_lifts;

/* The primes nearest to length / kappa that the request allows, and the nearest irreducible one. */
bool qc_lifts_suggest(qc_lifts *found, qc_request request, uint64_t length, error_msg *err);

/* For a checked request. The code depends on it alone; NULL if the watcher ends the search. */
qc_code *qc_search(const qc_request *request, const qc_watcher *watcher);

#endif
