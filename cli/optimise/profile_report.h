/* Prints designed degree profiles, as the source of their table or as JSON. */
#ifndef QKDRECON_CLI_OPTIMISE_PROFILE_REPORT_H
#define QKDRECON_CLI_OPTIMISE_PROFILE_REPORT_H

#include <stdbool.h>

#include "lib/schemes/tree/leaf_table.h"

typedef struct {
    bool leaves; /* the table for leaves, not that of protocol version 1 */
    uint32_t first, end;
    profile_design designs[FAMILY_TABLE_SIZE];
    leaf_cost costs[FAMILY_TABLE_SIZE]; /* for leaves */
} profile_report;

bool profile_report_is_built_in(const profile_report *report, uint32_t index);
void profile_report_print_source(const profile_report *report);
void profile_report_print_json(const profile_report *report);

#endif
