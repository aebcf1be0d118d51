/* The options that describe a simulated fibre, which `generate` and `plan` share. */
#ifndef QKDRECON_CLI_SIMULATION_FIBRE_OPTIONS_H
#define QKDRECON_CLI_SIMULATION_FIBRE_OPTIONS_H

#include "common/options.h"
#include "lib/simulation/fibre.h"

typedef struct {
    fibre_model model; /* without levels: each command has its own options for those */
    uint64_t pulses;
    bool has_distance, has_pulses, has_details;
    option_spec table[8];
} fibre_options;

/* Sets the defaults and returns the table for options_parse. */
const option_spec *fibre_options_table(fibre_options *options);

static inline bool fibre_options_given(const fibre_options *options)
{
    return options->has_distance || options->has_pulses || options->has_details;
}

/* For a fibre that was given, once its levels are set. */
bool fibre_options_check(const fibre_options *options, error_msg *err);

#endif
