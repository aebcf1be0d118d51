/* The search for a Block-MDS code of a given shape and girth, with no empty block. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_SEARCH_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_SEARCH_H

#include "lib/schemes/blockmds/qc_certify.h"

enum {
    QC_SEARCH_MAX_GIRTH = 12
};

typedef struct {
    uint32_t field, rows, columns, lift, girth;
    uint64_t seed;
} qc_request;

/* Refuses, with the reason, what no lift can make possible. */
bool qc_request_check_shape(const qc_request *request, error_msg *err);
/* No smaller lift can reach the girth. Searches need one that is several times as large. */
uint64_t qc_request_least_lift(const qc_request *request);
/* Refuses the same, and a lift that is too small or breaks a limit. */
bool qc_request_check(const qc_request *request, error_msg *err);

/* For a checked request. The code depends on it alone; NULL if the watcher ends the search. */
qc_code *qc_search(const qc_request *request, const qc_watcher *watcher);

#endif
