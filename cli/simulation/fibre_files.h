/* Writes a simulated fibre's events as the two files that a laboratory would have. */
#ifndef QKDRECON_CLI_SIMULATION_FIBRE_FILES_H
#define QKDRECON_CLI_SIMULATION_FIBRE_FILES_H

#include <jansson.h>
#include <stdio.h>

#include "lib/simulation/fibre.h"

typedef enum {
    FIBRE_TEXT,
    FIBRE_NPY,
    FIBRE_COMPACT
} fibre_format;

typedef struct {
    const fibre_model *model;
    uint64_t pulses, seed;
    fibre_format format;
    bool clicked_only; /* Alice leaves out the pulses that gave no click */
} fibre_request;

/* Alice's file and then Bob's. Stops early after a failed write, which ferror shows. */
fibre_counts fibre_files_write(const fibre_request *asked, FILE *const files[2]);
json_t *fibre_counts_json(const fibre_counts *counts, size_t levels);

#endif
