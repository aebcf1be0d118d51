#include "node/flow/unspent.h"

#include "common/runtime/memory.h"
#include "common/store/counters.h"

/* Calls visit for each chunk's part of the next symbols, until it returns false. */
static bool each_span(const node *owner, uint64_t symbols,
                      bool (*visit)(void *context, const raw_chunk *chunk, const spool_span *span),
                      void *context)
{
    const uint64_t start = owner->state->raw_spent;
    for (uint64_t at = start; at < start + symbols;) {
        raw_chunk chunk;
        if (!chunks_at(owner->store, at, &chunk) || chunk.position > at)
            return false;
        const uint64_t there = chunk.position + chunk.symbols - at, wanted = start + symbols - at;
        const spool_span span = {chunk.id, at - chunk.position, there < wanted ? there : wanted};
        if (!visit(context, &chunk, &span))
            return false;
        at += span.count;
    }
    return true;
}

static bool add_evidence(void *evidence, const raw_chunk *chunk, const spool_span *span)
{
    model_add_input(evidence, &chunk->claim, span->count);
    /* Counts say nothing about a part of their input. */
    return chunk->claim.kind != CLAIM_DECOY || span->count == chunk->symbols;
}

bool unspent_survey(const node *owner, uint64_t symbols, block_evidence *evidence)
{
    *evidence = (block_evidence){0};
    return symbols > 0 && symbols <= config_longest_block(owner->config) &&
           each_span(owner, symbols, add_evidence, evidence);
}

typedef struct {
    spool_span *spans;
    size_t count;
} span_list;

static bool add_span(void *context, const raw_chunk *chunk, const spool_span *span)
{
    (void)chunk;
    span_list *list = context;
    list->spans = xrealloc(list->spans, list->count + 1, sizeof *list->spans);
    list->spans[list->count++] = *span;
    return true;
}

spool_span *unspent_take(node *owner, uint64_t symbols, size_t *count)
{
    span_list list = {0};
    each_span(owner, symbols, add_span, &list);
    counters_spend_symbols(owner->store, owner->state->raw_spent + symbols);
    *count = list.count;
    return list.spans;
}
