/* Distances and cycles in a code's Tanner graph. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_GRAPH_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_GRAPH_H

#include "lib/schemes/blockmds/qc_code.h"

/* Memory for breadth-first searches in one code, which outlives it. */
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

#endif
