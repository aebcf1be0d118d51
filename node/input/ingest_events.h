/* What ingest.h does with a file of events. */
#ifndef QKDRECON_NODE_INPUT_INGEST_EVENTS_H
#define QKDRECON_NODE_INPUT_INGEST_EVENTS_H

#include "node/input/ingest.h"

/* Gives the chunk its length and its extent, and feeds the fingerprinter. */
ingest_result ingest_events(ingestion *task, ingest_setup *setup, const char *path,
                            fingerprinter *prints);

#endif
