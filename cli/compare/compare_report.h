/* A comparison as text, as JSON and as files. */
#ifndef QKDRECON_CLI_COMPARE_COMPARE_REPORT_H
#define QKDRECON_CLI_COMPARE_COMPARE_REPORT_H

#include <jansson.h>
#include <stdio.h>

#include "lib/analysis/compare/comparison.h"

/* Shows progress, and writes the place of each error to `positions` unless that is NULL. */
comparison_observer compare_observer(FILE *positions);

void compare_print_text(const comparison *files, const findings *found);
void compare_print_json(const comparison *files, const findings *found);
json_t *findings_to_json(const findings *found);

/* The error rate along the files. */
bool compare_save_plot(const comparison *files, const char *path, error_msg *err);
/* Each pair of symbols that occurs, with its count, as CSV. */
void compare_write_confusions(const comparison *files, FILE *out);
/* Both sides with every fault undone, as a table with the columns alice and bob. */
void compare_write_aligned(const comparison *files, FILE *out);

#endif
