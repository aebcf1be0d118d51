/*
 * One input's events as they wait in the spool. Pages of codes, with the gaps between their pulses
 * if there are any, are followed by a directory. So the size goes with the events, not the pulses,
 * and any click or pulse is found without reading the rest.
 */
#ifndef QKDRECON_LIB_SIFTING_EVENT_PAGES_H
#define QKDRECON_LIB_SIFTING_EVENT_PAGES_H

#include "lib/base/error.h"
#include "lib/sifting/event.h"

/* Where the bytes lie. Each user sets the calls that it needs. Offsets count from the first page.
 */
typedef struct page_medium {
    bool (*append)(struct page_medium *self, const void *data, size_t bytes, error_msg *err);
    bool (*read)(struct page_medium *self, uint64_t offset, void *out, size_t bytes,
                 error_msg *err);
    bool (*zero)(struct page_medium *self, uint64_t offset, size_t bytes, error_msg *err);
} page_medium;

typedef struct page_writer page_writer;

page_writer *page_writer_new(page_medium *medium, uint32_t alphabet);
bool page_writer_add(page_writer *self, const event_run *run, error_msg *err);
/* Pads the whole to a multiple of `granule` <= 64 bytes, and says how long it is. */
bool page_writer_finish(page_writer *self, unsigned granule, uint64_t *bytes, error_msg *err);
void page_writer_free(page_writer *self);

typedef struct page_reader page_reader;

page_reader *page_reader_new(page_medium *medium, uint32_t alphabet);
/* Turns to the input of so many bytes that the medium now stands for. */
bool page_reader_start(page_reader *self, uint64_t bytes, error_msg *err);
/* Each gives the events up to the end of a page, until the next call; none after the last. */
bool page_reader_from_event(page_reader *self, uint64_t event, event_run *run, error_msg *err);
/* The page with the first event at or after this pulse, from its start. */
bool page_reader_with_pulse(page_reader *self, uint64_t pulse, event_run *run, error_msg *err);
bool page_reader_count_before(page_reader *self, uint64_t pulse, uint64_t *events, error_msg *err);
/* Overwrites the codes of the events from `first` to before `end`, but not a last, shared byte. */
bool page_reader_erase(page_reader *self, uint64_t first, uint64_t end, error_msg *err);
void page_reader_free(page_reader *self);

#endif
