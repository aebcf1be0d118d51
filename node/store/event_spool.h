/* Inputs of events in the spool: each is a run of bytes, laid out as sifting/event_pages.h says. */
#ifndef QKDRECON_NODE_STORE_EVENT_SPOOL_H
#define QKDRECON_NODE_STORE_EVENT_SPOOL_H

#include "lib/sifting/event_pages.h"
#include "node/store/spool.h"

typedef struct {
    page_medium medium;
    spool_writer *file;
    uint32_t alphabet;
    page_writer *pages;
} event_spool_writer;

/* Starts an input at the writer's present place. Add its events to `pages`. */
void event_spool_begin(event_spool_writer *self, spool_writer *file, uint32_t alphabet);
bool event_spool_finish(event_spool_writer *self, error_msg *err);
void event_spool_end(event_spool_writer *self);

typedef struct {
    page_medium medium;
    const spool *where;
    uint64_t file, first_byte;
    int descriptor;
    page_reader *pages;
} event_spool_reader;

void event_spool_open(event_spool_reader *self, const spool *where);
/* Has `pages` stand for the input that takes up this span. */
bool event_spool_turn_to(event_spool_reader *self, const spool_span *input, error_msg *err);
void event_spool_close(event_spool_reader *self);

/* Overwrites an input's events from one number, or else one pulse, to before another. */
bool event_spool_erase(const spool *where, const spool_span *input, bool by_pulse, uint64_t from,
                       uint64_t to, error_msg *err);

#endif
