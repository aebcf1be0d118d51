/* One line an event on standard error, with journal priorities under systemd. */
#ifndef QKDRECON_COMMON_LOG_H
#define QKDRECON_COMMON_LOG_H

#include <syslog.h>

#include "lib/base/error.h"

/* Lines start with the name; those less urgent than the syslog priority are dropped. */
void log_setup(const char *name, int least_priority);

/* Control characters and invalid UTF-8 are escaped, so a file name cannot forge a line. */
void log_line(int priority, const char *format, ...) PRINTF_LIKE(2, 3);

#endif
