/* Reads one input file into the spool. It runs on a worker and touches no shared state. */
#ifndef QKDRECON_NODE_INPUT_INGEST_H
#define QKDRECON_NODE_INPUT_INGEST_H

#include <stdatomic.h>

#include "lib/formats/events/event_settings.h"
#include "lib/formats/keys/reader.h"
#include "node/input/fingerprint.h"
#include "node/store/inputs.h"

typedef enum {
    INGEST_DONE,
    INGEST_BAD_INPUT,
    INGEST_STALLED, /* no fault of the input's */
    INGEST_CANCELLED,
} ingest_result;

/* What the files of a batch share. */
typedef struct {
    const source_options *source;
    const event_settings *events; /* NULL for sifted symbols */
    uint64_t symbols_max;
    uint32_t decoy_levels;
    uint8_t salt[16];
    atomic_bool cancelled;
    _Atomic uint64_t symbols_read;
    spool_writer *writer;
    void *buffer; /* INGEST_BUFFER_BYTES of secret memory */
} ingest_setup;

enum {
    INGEST_BUFFER_BYTES = 1 << 16
};

typedef struct {
    raw_chunk chunk; /* id, name and origin in; symbols, claim and place out */
    fingerprint *fingerprints;
    size_t fingerprint_count;
    uint64_t double_clicks;
    ingest_result result;
    error_msg problem;
} ingestion;

/* After a failure to read. A lack of descriptors or memory will pass. */
static inline ingest_result ingest_failure(const ingestion *task)
{
    return task->problem.kind == ERROR_RESOURCES ? INGEST_STALLED : INGEST_BAD_INPUT;
}

/* Whatever the result, the chunk says which symbols went into the spool. */
void ingest(ingestion *task, ingest_setup *setup, const char *path, const char *claim_path);

#endif
