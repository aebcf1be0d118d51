#include "lib/schemes/blockmds/qc_graph.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* Block rows are the base graph's first nodes, and block columns the rest. */
typedef struct {
    uint32_t base, position;
} vertex;

struct qc_graph {
    const qc_code *code;
    size_t *first_edge; /* for each base node, with one more entry for the end */
    vertex *edges;      /* the neighbours of position 0 */
    uint32_t *depth;    /* plus one; 0 until the vertex is reached */
    vertex *queue;
    size_t reached;
};

qc_graph *qc_graph_new(const qc_code *code)
{
    const size_t nodes = (size_t)code->rows + code->columns;
    qc_graph *graph = xcalloc(1, sizeof *graph);
    *graph = (qc_graph){
        .code = code,
        .first_edge = xcalloc(nodes + 1, sizeof(size_t)),
        .edges = xcalloc(2 * (size_t)QC_MAX_CIRCULANTS, sizeof(vertex)),
        .depth = xcalloc(nodes * code->lift, sizeof(uint32_t)),
        .queue = xcalloc(nodes * code->lift, sizeof(vertex)),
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
