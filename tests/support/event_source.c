#include "tests/support/event_source.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/formats/events/event_compact.h"

static uint64_t places(const event_feed *feed, size_t input)
{
    (void)input;
    const size_t clicks = ((const event_list *)feed)->clicks;
    return clicks > 0 ? clicks : 1;
}

/* All come at once, so a later call can only be for a pulse beyond Alice's last. */
static bool read_all(event_feed *feed, size_t input, uint64_t from, event_run *run)
{
    (void)input;
    *run = ((event_list *)feed)->run;
    if (run->count > 0 && from > event_pulse(run, run->count - 1))
        run->count = 0;
    return true;
}

static event_list list_of(size_t count, bool listed, size_t clicks)
{
    return (event_list){{1, places, read_all},
                        {count, xcalloc(count, sizeof(uint16_t)),
                         listed ? xcalloc(count, sizeof(uint64_t)) : NULL, 0},
                        clicks};
}

void event_lists_draw(event_list lists[2], const event_model *model, uint64_t seed)
{
    const uint32_t alphabet = model->alphabet, spacing = model->pulses_a_click;
    prng dice = prng_seeded(seed, 0);
    lists[0] = list_of(model->clicks * spacing, false, model->clicks);
    lists[1] = list_of(model->clicks, true, model->clicks);
    for (size_t i = 0; i < lists[0].run.count; i++) {
        const unsigned symbol = prng_below(&dice, alphabet);
        lists[0].run.codes[i] = event_code(symbol, prng_unit(&dice) < model->test_basis, 0);
    }
    for (size_t i = 0; i < model->clicks; i++) {
        const uint64_t pulse = lists[1].run.pulses[i] = i * spacing + prng_below(&dice, spacing);
        const uint16_t sent = lists[0].run.codes[pulse];
        const unsigned basis = prng_unit(&dice) < model->test_basis;
        unsigned shift = 0;
        if (basis != event_basis(sent))
            shift = prng_below(&dice, alphabet);
        else if (prng_unit(&dice) < model->error_rates[basis])
            shift = 1 + prng_below(&dice, alphabet - 1);
        lists[1].run.codes[i] = event_code((event_symbol(sent) + shift) % alphabet, basis, 0);
    }
}

fibre_counts event_lists_from_fibre(event_list lists[2], const fibre_model *model, uint64_t pulses,
                                    uint64_t seed)
{
    fibre source = fibre_start(model, pulses, seed);
    fibre_click click;
    while (fibre_next_click(&source, &click))
        continue;
    const size_t clicks = (size_t)source.truth.clicks;
    lists[0] = list_of(clicks, true, clicks);
    lists[1] = list_of(clicks, true, clicks);
    source = fibre_start(model, pulses, seed);
    for (size_t i = 0; i < clicks && fibre_next_click(&source, &click); i++) {
        lists[0].run.pulses[i] = lists[1].run.pulses[i] = click.pulse;
        lists[0].run.codes[i] = click.alice;
        lists[1].run.codes[i] = event_code(event_symbol(click.bob), event_basis(click.bob), 0);
    }
    return source.truth;
}

void event_lists_free(event_list lists[2])
{
    for (size_t side = 0; side < 2; side++) {
        free(lists[side].run.codes);
        free(lists[side].run.pulses);
    }
}

uint8_t *event_list_file(const event_list *list, size_t *bytes)
{
    const event_packing packing = list->run.pulses != NULL ? PACKING_LISTED : PACKING_WORDS;
    *bytes = EVENT_NPY_HEADER_BYTES + (size_t)packing_bytes(packing, list->run.count);
    uint8_t *file = xcalloc(*bytes, 1);
    event_compact_header(file, packing, list->run.count);
    events_pack(file + EVENT_NPY_HEADER_BYTES, &list->run, packing);
    return file;
}
