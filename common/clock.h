/* Time in seconds. Timeouts use the monotonic clock, so that a stepped date changes nothing. */
#ifndef QKDRECON_COMMON_CLOCK_H
#define QKDRECON_COMMON_CLOCK_H

#include <sys/time.h>

double clock_monotonic(void);
/* Since 1970; for records only. */
double clock_wall(void);
/* Processor time that all threads of this process have used. */
double clock_process_cpu(void);

struct timeval clock_interval(double seconds);

#endif
