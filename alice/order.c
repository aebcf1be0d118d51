#include "alice/order.h"

#include <inttypes.h>

#include "common/log.h"
#include "node/store/store.h"

/* What the first inputs of a cut stretch over. Those that protocol 1 paired have no known order. */
typedef struct {
    id_range ours, bobs, positions;
    uint64_t count;
} stretch;

static void widen(id_range *range, uint64_t id)
{
    range->first = id < range->first ? id : range->first;
    range->last = id > range->last ? id : range->last;
}

static stretch stretch_of(const block_cut *cut, size_t count)
{
    const id_range none = {UINT64_MAX, 0};
    stretch found = {none, none, none, 0};
    for (const input_share *input = cut->inputs.shares; input < cut->inputs.shares + count;
         input++) {
        if (input->from_version1)
            continue;
        widen(&found.ours, input->alice_id);
        widen(&found.bobs, input->bob_id);
        widen(&found.positions, input->position);
        found.count++;
    }
    return found;
}

static bool has_more_than(const node *owner, arrival_list list, id_range ids, uint64_t count)
{
    return arrivals_count(owner->store, list, ids, count + 1) > count;
}

/* The newest ids, at either node, of the pairs that lie within the stretch and not in the block. */
typedef struct {
    const node *owner;
    uint64_t ours, bobs;
} passed_over;

static void note_passed_over(void *context, const shared_name *name)
{
    passed_over *newest = context;
    const node *owner = newest->owner;
    arrival ours, bobs;
    entropy_claim agreed;
    error_msg ignored;
    if (name->alike && arrivals_find(owner->store, ARRIVED_HERE, name->here, &ours) &&
        arrivals_find(owner->store, ARRIVED_AT_PEER, name->at_peer, &bobs) &&
        !inputs_agree(&owner->config->model, &ours, &bobs, &agreed, &ignored))
        return;
    newest->ours = name->here > newest->ours ? name->here : newest->ours;
    newest->bobs = name->at_peer > newest->bobs ? name->at_peer : newest->bobs;
}

/*
 * Where the nodes' orders differ, earlier blocks leave pairs within the stretch. But each input of
 * this block then came after all of them, at one node or the other.
 */
static bool is_a_run(const node *owner, const block_cut *cut, size_t count)
{
    const stretch span = stretch_of(cut, count);
    if (span.count == 0 || !has_more_than(owner, ARRIVED_HERE, span.ours, span.count))
        return true;
    if (has_more_than(owner, ARRIVED_AT_PEER, span.bobs, LISTED_ARRIVALS_MAX))
        return false;
    if (!has_more_than(owner, ARRIVED_AT_PEER, span.bobs, span.count))
        return true;
    passed_over newest = {.owner = owner};
    arrivals_each_shared(owner->store, span.ours, span.bobs, span.positions, note_passed_over,
                         &newest);
    return inputs_come_after(&cut->inputs, count, newest.ours, newest.bobs);
}

static size_t longest_run(const node *owner, const block_cut *cut)
{
    if (is_a_run(owner, cut, cut->inputs.count))
        return cut->inputs.count;
    size_t good = 1, bad = cut->inputs.count;
    while (bad - good > 1) {
        const size_t middle = good + (bad - good) / 2;
        *(is_a_run(owner, cut, middle) ? &good : &bad) = middle;
    }
    return good;
}

static bool shorten(const node *owner, block_cut *cut, size_t count, const char *why,
                    error_msg *err)
{
    if (count == cut->inputs.count)
        return true;
    const uint64_t end = cut->inputs.shares[count].position, symbols = end - cut->inputs.position;
    spooled_input left_out;
    if (spooled_at(owner->store, end, &left_out))
        log_line(LOG_NOTICE, "a block ends early, before %s: %s", left_out.record.name, why);
    return cut_next(owner, symbols, symbols, cut, err);
}

bool order_enforce(node *owner, block_cut *cut, error_msg *err)
{
    if (!shorten(
            owner, cut, inputs_paired_alike(&cut->inputs),
            "one node has had a name more often than the other; give each input a name of its own",
            err) ||
        !shorten(owner, cut, longest_run(owner, cut),
                 "it may not pass over input that both nodes received", err))
        return false;
    const stretch span = stretch_of(cut, cut->inputs.count);
    if (span.count == 0)
        return true;
    /* Going back to the block before makes an omission between the two fail a seal as well. */
    id_range since_last = span.bobs;
    widen(&since_last, owner->state->listed_up_to < span.bobs.first ? owner->state->listed_up_to + 1
                                                                    : span.bobs.first);
    if (!has_more_than(owner, ARRIVED_AT_PEER, since_last, LISTED_ARRIVALS_MAX))
        cut->listed = since_last;
    else if (!has_more_than(owner, ARRIVED_AT_PEER, span.bobs, LISTED_ARRIVALS_MAX))
        cut->listed = span.bobs;
    counters_note_listed(owner->store, span.bobs.last);
    return true;
}
