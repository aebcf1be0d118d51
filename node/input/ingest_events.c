#include "node/input/ingest_events.h"

#include <inttypes.h>

#include "lib/formats/events/event_reader.h"
#include "lib/sifting/event_packing.h"
#include "node/store/spool.h"

_Static_assert(EVENT_BATCH * sizeof(uint16_t) <= INGEST_BUFFER_BYTES, "the symbols must fit");

static ingest_result copy_events(ingestion *task, ingest_setup *setup, event_reader *reader,
                                 event_spool_writer *writer, fingerprinter *prints)
{
    for (event_run run; !setup->cancelled;) {
        if (!event_reader_next(reader, &run, &task->problem))
            return ingest_failure(task);
        if (run.count == 0)
            return event_spool_finish(writer, &task->problem) ? INGEST_DONE : INGEST_STALLED;
        setup->symbols_read += run.count;
        if (event_reader_totals(reader).events > INPUT_SYMBOLS_MAX) {
            error_set(&task->problem,
                      "it holds more than the limit of %" PRIu64 " events; split it",
                      INPUT_SYMBOLS_MAX);
            return INGEST_BAD_INPUT;
        }
        events_symbols(setup->buffer, run.codes, run.count);
        fingerprinter_update(prints, setup->buffer, run.count);
        event_reader_settle(reader, &run);
        if (!page_writer_add(writer->pages, &run, &task->problem))
            return INGEST_STALLED;
    }
    return INGEST_CANCELLED;
}

ingest_result ingest_events(ingestion *task, ingest_setup *setup, const char *path,
                            fingerprinter *prints)
{
    if (task->chunk.claim.kind != CLAIM_NONE) {
        error_set(&task->problem, "events take no claim: decoy-bb84 makes its own counts, and "
                                  "external goes by min_entropy; remove the claim");
        return INGEST_BAD_INPUT;
    }
    event_reader *reader = event_reader_open(path, setup->events, &task->problem);
    if (reader == NULL)
        return ingest_failure(task);
    event_spool_writer writer;
    event_spool_begin(&writer, setup->writer, setup->events->alphabet);
    const ingest_result result = copy_events(task, setup, reader, &writer, prints);
    event_spool_end(&writer);
    const event_totals totals = event_reader_totals(reader);
    event_reader_close(reader);

    /* Even without events it takes a place, for its partner may have some. */
    task->chunk.symbols = totals.events > 0 ? totals.events : 1;
    task->chunk.extent =
        (input_extent){totals.listed ? INPUT_LISTED : INPUT_EVERY_PULSE, totals.pulses};
    task->double_clicks = totals.double_clicks;
    return result;
}
