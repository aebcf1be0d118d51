/* Reads one input file into the spool. It runs on a worker and touches no shared state. */
#ifndef QKDRECON_NODE_FLOW_INGEST_H
#define QKDRECON_NODE_FLOW_INGEST_H

#include <stdatomic.h>

#include "common/intake/fingerprint.h"
#include "common/keyfile/reader.h"
#include "common/store/chunks.h"
#include "common/store/spool.h"

typedef enum {
    INGEST_DONE,
    INGEST_BAD_INPUT,
    INGEST_DISK_FAILED, /* no fault of the input's */
    INGEST_CANCELLED,
} ingest_result;

typedef struct {
    char *path, *claim_path;
    const source_options *source;
    const spool *destination;
    uint64_t symbols_max;
    uint32_t decoy_levels;
    uint8_t salt[16];
    atomic_bool cancelled;
    _Atomic uint64_t symbols_read;

    raw_chunk chunk; /* id and name in; symbols and claim out */
    fingerprint *fingerprints;
    size_t fingerprint_count;
    ingest_result result;
    error_msg problem;
} ingestion;

/* The spool file exists afterwards only if the result is INGEST_DONE. */
void ingest(ingestion *task);

#endif
