/* Results that the tool writes to a file, replacing it, or to standard output if the path is NULL.
 */
#ifndef QKDRECON_CLI_OUTPUT_OUTPUT_H
#define QKDRECON_CLI_OUTPUT_OUTPUT_H

#include <jansson.h>
#include <stdio.h>

#include "lib/base/error.h"

/* Says early, before a long computation, whether the path can be written. Changes nothing. */
bool output_possible(const char *path, error_msg *err);

/* Whether both exist and are one file, under whatever names. */
bool output_same_file(const char *first, const char *second);
/* Fails, with the remedy, if writing to the path would destroy one of the inputs. */
bool output_spares(const char *path, const char *const *inputs, size_t count, const char *remedy,
                   error_msg *err);

FILE *output_open(const char *path, error_msg *err);
/* Says whether everything was written. */
bool output_close(FILE *out, const char *path, error_msg *err);

/* Both print on standard output and release the value. The flags are those of json_dumpf. */
void output_json(json_t *value, size_t flags);
void output_json_line(json_t *value);

/* A progress bar on standard error, drawn on a terminal only. */

/* Call it freely from one thread; it redraws ten times a second at most. */
void progress_show(const char *label, double fraction);
void progress_clear(void);

#endif
