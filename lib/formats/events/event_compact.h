/* A compact file of events is a .npy array of records, whose one field names their packing. */
#ifndef QKDRECON_LIB_FORMATS_EVENTS_EVENT_COMPACT_H
#define QKDRECON_LIB_FORMATS_EVENTS_EVENT_COMPACT_H

#include "lib/sifting/event_packing.h"

enum {
    EVENT_NPY_HEADER_BYTES = 192
};

/* The header of an array of records. The fields are NumPy's text, such as "('bit', '|u1')". */
void event_npy_header(uint8_t out[EVENT_NPY_HEADER_BYTES], const char *fields, uint64_t records);
/* For so many events; an even number of them, if two share a byte. */
void event_compact_header(uint8_t out[EVENT_NPY_HEADER_BYTES], event_packing packing,
                          uint64_t count);

#endif
