/* What event_reader.c asks of each format, and what the formats share. */
#ifndef QKDRECON_LIB_FORMATS_EVENTS_EVENT_FORMAT_H
#define QKDRECON_LIB_FORMATS_EVENTS_EVENT_FORMAT_H

#include "lib/formats/events/event_reader.h"
#include "lib/formats/npy_header.h"
#include "lib/sifting/event_packing.h"

/* The events that are gathered for the next run. */
typedef struct {
    const event_settings *settings;
    bool listed;
    uint64_t rows;
    size_t count;
    bool consecutive; /* the pulses are not filled in: the events are those of the latest rows */
    uint16_t codes[EVENT_BATCH];
    uint64_t pulses[EVENT_BATCH];
} event_batch;

/* The first member of each format's state, which comes from secret_alloc. */
typedef struct event_format {
    /* Adds events while there is room. It may stop early, and says when the file has ended. */
    bool (*read)(struct event_format *self, event_batch *batch, bool *ended, error_msg *err);
    void (*release)(struct event_format *self); /* optional: frees what the state points to */
    bool listed;
    size_t columns[ROLES]; /* from 1; 0 for a role that is not read */
    char layout[256];
} event_format;

/* The window must outlive the result. It is at its start, or after the header of an array. */
event_format *event_text_open(byte_window *in, const event_settings *settings, error_msg *err);
event_format *event_array_open(byte_window *in, const npy_header *header, const npy_record *record,
                               const event_settings *settings, error_msg *err);
/* False if the record is not that of compact events. */
bool event_compact_packing(const npy_record *record, event_packing *packing);
event_format *event_compact_open(byte_window *in, uint64_t items, event_packing packing,
                                 const event_settings *settings, error_msg *err);

/* For an event whose pulse is not after that of the batch's last. */
bool batch_merge(event_batch *batch, uint64_t pulse, uint16_t code, error_msg *err);

static inline bool batch_add(event_batch *batch, uint64_t pulse, uint16_t code, error_msg *err)
{
    batch->rows++;
    if (event_mark(code) == MARK_NOTHING)
        return true;
    if (batch->count > 0 && pulse <= batch->pulses[batch->count - 1])
        return batch_merge(batch, pulse, code, err);
    batch->pulses[batch->count] = pulse;
    batch->codes[batch->count++] = code;
    return true;
}

#endif
