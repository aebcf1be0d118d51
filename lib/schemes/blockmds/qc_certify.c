#include "lib/schemes/blockmds/qc_certify.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/blockmds/qc_code.h"

bool qc_set_invertible(const qc_code *code, const uint16_t *set, uint8_t *scratch)
{
    const uint8_t *minor = qc_minor(code, set, scratch);
    const gf_ring reduced = ring_reduced(qc_ring(code));
    uint8_t *image = memset(scratch, 0, reduced.size); /* the minor lies further on */
    for (size_t start = 0; start < code->lift; start += reduced.size)
        gf_add_scaled(code->field, image, minor + start, 1, reduced.size);
    return ring_rank(reduced, image) == reduced.size;
}

/* With too many rows for the determinant, elimination answers the same question. */
static qc_sampling_result eliminate(const qc_code *code, const uint16_t *set)
{
    const size_t rows = code->rows;
    qc_code square = {code->field, code->lift, code->rows, code->rows,
                      xcalloc(rows * rows, sizeof(qc_block))};
    for (size_t i = 0; i < rows; i++)
        for (size_t k = 0; k < rows; k++)
            *qc_block_at(&square, i, k) = *qc_block_at(code, i, set[k]);
    uint32_t dropped[QC_MAX_ROWS];
    error_msg unused;
    const qc_sampling_result result = qc_sampling_find(&square, dropped, &unused);
    free(square.blocks);
    return result;
}

qc_certificate qc_certify(const qc_code *code, const qc_watcher *watcher)
{
    const size_t rows = code->rows;
    const bool small = rows <= QC_MINOR_MAX_ROWS;
    const size_t most_failures = small ? QC_MAX_LISTED_FAILURES : 1;
    const double total = qc_column_set_count(rows, code->columns);
    uint8_t *scratch = xcalloc(small ? qc_minor_scratch_bytes(code) : 0, 1);
    qc_certificate result = {.failing = xcalloc(most_failures * rows, sizeof(uint16_t))};
    uint16_t set[QC_MAX_ROWS];
    qc_column_set_first(set, rows);
    while (!result.complete && result.failures < most_failures &&
           (watcher == NULL || watcher->proceed(watcher->context, (double)result.tested / total))) {
        const qc_sampling_result verdict = !small ? eliminate(code, set)
                                           : qc_set_invertible(code, set, scratch)
                                               ? QC_SAMPLING_FOUND
                                               : QC_SAMPLING_NONE;
        if (verdict == QC_SAMPLING_TOO_HARD)
            break;
        if (verdict == QC_SAMPLING_NONE)
            memcpy(result.failing + rows * result.failures++, set, rows * sizeof *set);
        result.tested++;
        result.complete = !qc_column_set_next(set, rows, code->columns);
    }
    free(scratch);
    return result;
}

/* The factors for a prime p that divides the lift have the order of q modulo p as their degree. */
uint32_t qc_lift_least_degree(uint32_t field, uint32_t lift)
{
    if (lift % 2 == 0)
        return 1;
    uint32_t least = lift - 1;
    for (uint32_t prime = 3; lift > 1; prime += 2) {
        if (lift % prime != 0)
            continue;
        while (lift % prime == 0)
            lift /= prime;
        uint32_t order = 1;
        for (uint32_t power = field % prime; power != 1; power = power * field % prime)
            order++;
        least = order < least ? order : least;
    }
    return least;
}

bool qc_lift_irreducible(uint32_t field, uint32_t lift)
{
    return lift > 2 && qc_lift_least_degree(field, lift) == lift - 1;
}

/* Block rows are the base graph's first vertices, and block columns the rest. */
typedef struct {
    uint32_t base, position;
} vertex;

struct qc_graph {
    const qc_code *code;
    size_t *first_edge; /* for each base vertex, with one more entry for the end */
    vertex *edges;      /* the neighbours of position 0 */
    uint32_t *depth;    /* plus one; 0 until the vertex is reached */
    vertex *queue;
    size_t reached;
};

qc_graph *qc_graph_new(const qc_code *code)
{
    const size_t bases = (size_t)code->rows + code->columns;
    qc_graph *graph = xcalloc(1, sizeof *graph);
    *graph = (qc_graph){
        .code = code,
        .first_edge = xcalloc(bases + 1, sizeof(size_t)),
        .edges = xcalloc(2 * (size_t)QC_MAX_CIRCULANTS, sizeof(vertex)),
        .depth = xcalloc(bases * code->lift, sizeof(uint32_t)),
        .queue = xcalloc(bases * code->lift, sizeof(vertex)),
    };
    qc_graph_refresh(graph);
    return graph;
}

void qc_graph_free(qc_graph *graph)
{
    free(graph->queue);
    free(graph->depth);
    free(graph->edges);
    free(graph->first_edge);
    free(graph);
}

void qc_graph_refresh(qc_graph *graph)
{
    const qc_code *code = graph->code;
    REQUIRE(qc_circulants(code) <= QC_MAX_CIRCULANTS);
    size_t count = 0;
    for (uint32_t i = 0; i < code->rows; i++) {
        for (uint32_t j = 0; j < code->columns; j++)
            if (qc_block_at(code, i, j)->scale != 0)
                graph->edges[count++] =
                    (vertex){code->rows + j, code->lift - qc_block_at(code, i, j)->power};
        graph->first_edge[i + 1] = count;
    }
    for (uint32_t j = 0; j < code->columns; j++) {
        for (uint32_t i = 0; i < code->rows; i++)
            if (qc_block_at(code, i, j)->scale != 0)
                graph->edges[count++] = (vertex){i, qc_block_at(code, i, j)->power};
        graph->first_edge[code->rows + j + 1] = count;
    }
}

static uint32_t *depth_of(const qc_graph *graph, vertex at)
{
    return &graph->depth[(size_t)at.base * graph->code->lift + at.position];
}

/*
 * Marks the vertices within `reach` edges of the row's first check. If asked to, it stops at the
 * first vertex that two paths lead to, and returns the length of the cycle that they make.
 */
static uint32_t search(qc_graph *graph, size_t row, uint32_t reach, bool stop_at_cycle)
{
    const uint32_t lift = graph->code->lift;
    for (size_t i = 0; i < graph->reached; i++)
        *depth_of(graph, graph->queue[i]) = 0;
    graph->queue[0] = (vertex){(uint32_t)row, 0};
    graph->reached = *depth_of(graph, graph->queue[0]) = 1;

    for (size_t head = 0; head < graph->reached; head++) {
        const vertex from = graph->queue[head];
        const uint32_t steps = *depth_of(graph, from);
        if (steps > reach)
            break;
        for (size_t e = graph->first_edge[from.base]; e < graph->first_edge[from.base + 1]; e++) {
            const uint32_t position = from.position + graph->edges[e].position;
            const vertex to = {graph->edges[e].base, position >= lift ? position - lift : position};
            uint32_t *depth = depth_of(graph, to);
            if (*depth == 0) {
                *depth = steps + 1;
                graph->queue[graph->reached++] = to;
            } else if (stop_at_cycle && *depth > steps) {
                return 2 * steps;
            }
        }
    }
    return 0;
}

uint32_t qc_graph_cycle(qc_graph *graph, size_t row, uint32_t below)
{
    return search(graph, row, (below - 1) / 2, true);
}

size_t qc_graph_open_powers(qc_graph *graph, size_t row, size_t column, uint32_t girth,
                            uint16_t *powers)
{
    const qc_code *code = graph->code;
    search(graph, row, girth - 3, false);
    size_t count = 0;
    for (uint32_t power = 0; power < code->lift; power++) {
        const vertex end = {code->rows + (uint32_t)column, power > 0 ? code->lift - power : 0};
        if (*depth_of(graph, end) == 0)
            powers[count++] = (uint16_t)power;
    }
    return count;
}

uint32_t qc_girth(const qc_code *code)
{
    qc_graph *graph = qc_graph_new(code);
    uint32_t girth = 0;
    for (size_t row = 0; row < code->rows; row++) {
        const uint32_t cycle = qc_graph_cycle(graph, row, girth > 0 ? girth : UINT32_MAX);
        girth = cycle > 0 ? cycle : girth;
    }
    qc_graph_free(graph);
    return girth;
}

void qc_report_make(qc_report *report, const qc_code *code, const qc_watcher *watcher)
{
    *report = (qc_report){
        .code = code, .certificate = qc_certify(code, watcher), .girth = qc_girth(code)};
    report->sampling = qc_sampling_find(code, report->dropped, &report->sampling_problem);
}

void qc_report_free(qc_report *report)
{
    free(report->certificate.failing);
}

bool qc_report_block_mds(const qc_report *report)
{
    return report->certificate.complete && report->certificate.failures == 0;
}
