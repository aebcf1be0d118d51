/* The Block-MDS test: is every square choice of block columns invertible? */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_CERTIFY_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_CERTIFY_H

#include "lib/schemes/blockmds/qc_code.h"

enum {
    QC_MAX_LISTED_FAILURES = 256
};

/* Long computations call `proceed` often, with the share done, and stop when it returns false. */
typedef struct {
    bool (*proceed)(void *context, double fraction);
    void *context;
} qc_watcher;

typedef struct {
    uint64_t tested;
    bool complete;     /* every set was tested */
    size_t failures;   /* the test stops at QC_MAX_LISTED_FAILURES, or sooner for many block rows */
    uint16_t *failing; /* `rows` columns for each failure; to free */
} qc_certificate;

/* The watcher may be NULL. */
qc_certificate qc_certify(const qc_code *code, const qc_watcher *watcher);

/*
 * The paper's test of one set: whether its determinant polynomial is coprime to x^lift - 1. The
 * scratch memory is that of qc_minor.
 */
bool qc_set_invertible(const qc_code *code, const uint16_t *set, uint8_t *scratch);

/* Whether the lift is an odd prime and 1 + x + ... + x^(lift - 1) is irreducible over the field. */
bool qc_lift_irreducible(uint32_t field, uint32_t lift);

/* The least degree among that polynomial's irreducible factors. Failing sets thin out as it grows.
 */
uint32_t qc_lift_least_degree(uint32_t field, uint32_t lift);

#endif
