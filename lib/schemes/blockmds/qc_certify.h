/*
 * What makes a code good: the Block-MDS test, of whether every square choice of block columns is
 * invertible, the paper's condition on the lift, and the girth.
 */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_CERTIFY_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_CERTIFY_H

#include "lib/schemes/blockmds/qc_sampling.h"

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

/* The least degree of that polynomial's factors. Failing sets thin out as it grows. */
uint32_t qc_lift_least_degree(uint32_t field, uint32_t lift);

/* Memory for breadth-first searches in a code's Tanner graph. The code outlives it. */
typedef struct qc_graph qc_graph;

qc_graph *qc_graph_new(const qc_code *code);
void qc_graph_free(qc_graph *graph);
/* Call it after changing the code's blocks. */
void qc_graph_refresh(qc_graph *graph);

/*
 * Looks for cycles shorter than `below`, and returns the shortest length found or 0. It misses none
 * that meets this block row.
 */
uint32_t qc_graph_cycle(qc_graph *graph, size_t row, uint32_t below);

/*
 * Lists the powers for an empty block with which no cycle shorter than `girth` uses that block
 * exactly once, and returns their number. There must be room for `lift` of them.
 */
size_t qc_graph_open_powers(qc_graph *graph, size_t row, size_t column, uint32_t girth,
                            uint16_t *powers);

/* The length of the shortest cycle, or 0 if there is none. */
uint32_t qc_girth(const qc_code *code);

/* The results of every test. */
typedef struct {
    const qc_code *code;
    uint32_t girth;
    qc_certificate certificate;
    qc_sampling_result sampling;
    uint32_t dropped[QC_MAX_COLUMNS];
    error_msg sampling_problem;
} qc_report;

/* The watcher follows the Block-MDS test only, and may be NULL. */
void qc_report_make(qc_report *report, const qc_code *code, const qc_watcher *watcher);
void qc_report_free(qc_report *report);
/* False also if the test did not reach its end. */
bool qc_report_block_mds(const qc_report *report);

#endif
