/* A progress bar on standard error, drawn on a terminal only. */
#ifndef QKDRECON_CLI_OUTPUT_PROGRESS_H
#define QKDRECON_CLI_OUTPUT_PROGRESS_H

/* Call it freely from one thread; it redraws ten times a second at most. */
void progress_show(const char *label, double fraction);
void progress_clear(void);

#endif
