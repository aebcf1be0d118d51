/* Reads one node's events from a table or a compact file, in bounded and wiped memory. */
#ifndef QKDRECON_LIB_FORMATS_EVENTS_EVENT_READER_H
#define QKDRECON_LIB_FORMATS_EVENTS_EVENT_READER_H

#include "lib/formats/events/event_settings.h"

enum {
    EVENT_BATCH = 1 << 13
};

/* What has been read so far. */
typedef struct {
    uint64_t events, double_clicks;
    uint64_t pulses; /* one for each row; or, if they are listed, up to the last event's */
    bool listed;     /* each event names its pulse */
} event_totals;

/* One thread at a time may use a reader. Errors leave out the path; the caller adds it. */
typedef struct event_reader event_reader;

/* The settings must be finished. They, and any data, must outlive the reader. */
event_reader *event_reader_open(const char *path, const event_settings *settings, error_msg *err);
event_reader *event_reader_open_memory(const void *data, size_t bytes,
                                       const event_settings *settings, error_msg *err);
/*
 * Gives up to EVENT_BATCH events, one for a pulse, or none at the end. They last until the next
 * call. A double click still has its mark and its first row's symbol, which a repeated file shares.
 */
bool event_reader_next(event_reader *reader, event_run *run, error_msg *err);
/* Makes the latest run ready for use: inverts it if asked to, and draws for its double clicks.
 * Only those across both bases keep their mark. */
void event_reader_settle(event_reader *reader, const event_run *run);

event_totals event_reader_totals(const event_reader *reader);
/* How the file is being read, in a few printable words. */
const char *event_reader_layout(const event_reader *reader);
/* The column that a role is read from, counting from 1; 0 if there is none. */
size_t event_reader_column(const event_reader *reader, event_role role);
void event_reader_close(event_reader *reader);

#endif
