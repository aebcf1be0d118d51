/* The options that `init` and `pair` share, and the node folders that both make from them. */
#ifndef QKDRECON_CLI_OPTIONS_LINK_OPTIONS_H
#define QKDRECON_CLI_OPTIONS_LINK_OPTIONS_H

#include <stdio.h>

#include "cli/options/input_options.h"
#include "common/options.h"
#include "node/base/config.h"

#define NODE_CONFIG_NAME "qkdrecon.conf"

/* A number of 0, or no text, leaves the daemon's default. */
typedef struct {
    int security, effort;
    uint64_t alphabet, threads, block_symbols;
    double min_entropy, eps_sec;
    const char *code, *random_source;
    input_options input;
    event_options events;
    const char *intensities, *probabilities;
    const char *service; /* the systemd instance that is to run it, or NULL */

    decoy_settings decoy;
    qc_code *loaded_code;
    true_random *random; /* stays open, so that a FIFO's writer is still there for the daemon */
    auth_pool *pool;
    option_spec table[40];
} link_options;

/* Sets the defaults and returns the table for options_parse. */
const option_spec *link_options_table(link_options *options);
/* Checks what was parsed, and loads the code. */
bool link_options_check(link_options *options, error_msg *err);
void link_options_free(link_options *options);
/* As given, or the default. */
uint64_t link_options_block_symbols(const link_options *options);

/* Before anything is written, since the random source may fail or keep us waiting. */
bool link_options_draw_pool(link_options *options, error_msg *err);
/* Makes both folders with an inbox, the link's credentials and any code file. Never overwrites. */
bool link_options_provision(const link_options *options, char *const folders[SIDES],
                            error_msg *err);
/* The settings for these options, and for the link that they provisioned. */
void link_options_print(FILE *out, const link_options *options, int side, const char *bob_host,
                        uint16_t port);

#endif
