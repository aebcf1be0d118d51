#include "lib/bounds/protocol.h"

#include <stddef.h>

/* What a released version does never changes. Its weakness is named once a later one mends it. */
static const protocol_version versions[PROTOCOL_NEWEST + 1] = {
    [1] = {.number = 1,
           .weakness = "whose seals do not cover the pairing of inputs or their claims"},
    [2] = {.number = 2,
           .exact_bounds = true,
           .cuts_parts = true,
           .allows_for_bias = true,
           .limits_sample = true,
           .sifts_events = true,
           .has_tree = true,
           .may_skip_sample = true,
           .explains_aborts = true,
           .seals_version = true,
           .seals_inputs = true,
           .reports_flow = true,
           .has_streams = true,
           .has_leave = true,
           .numbers_exports = true},
};

const protocol_version *protocol_numbered(uint64_t number)
{
    return number >= PROTOCOL_OLDEST && number <= PROTOCOL_NEWEST ? &versions[number] : NULL;
}
