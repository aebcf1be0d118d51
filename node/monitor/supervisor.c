#include "node/monitor/monitor.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "common/clock.h"
#include "lib/base/text.h"

void supervisor_start(supervisor *self)
{
    uint64_t microseconds = 0;
    if (sd_watchdog_enabled(0, &microseconds) > 0)
        self->watchdog_period = (double)microseconds / 3e6;
    supervisor_ready();
}

static void send_status(supervisor *self, const node *watched)
{
    const store_state *state = watched->state;
    char status[sizeof self->status];
    if (watched->link == LINK_UP)
        snprintf(status, sizeof status, "link up, %" PRIu64 " key bits available%s%.150s",
                 8 * (state->key_confirmed - state->key_assigned),
                 watched->paused                    ? "; paused, waiting for "
                 : watched->waiting.text[0] != '\0' ? "; waiting for "
                                                    : "",
                 watched->waiting.text);
    else
        snprintf(status, sizeof status, "link down: %.200s", watched->link_problem.text);
    if (strcmp(status, self->status) == 0)
        return;
    memcpy(self->status, status, sizeof status);
    /* A newline from the peer would start another command. */
    char *printable = text_printable(status);
    sd_notifyf(0, "STATUS=%s", printable);
    free(printable);
}

void supervisor_tick(supervisor *self, const node *watched)
{
    if (self->watchdog_period > 0 && watched->now >= self->next_watchdog) {
        self->next_watchdog = watched->now + self->watchdog_period;
        sd_notify(0, "WATCHDOG=1");
    }
    if (watched->now >= self->next_status) {
        self->next_status = watched->now + 1;
        send_status(self, watched);
    }
}

void supervisor_reloading(void)
{
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%.0f", 1e6 * clock_monotonic());
}

void supervisor_ready(void)
{
    sd_notify(0, "READY=1");
}

void supervisor_stopping(void)
{
    sd_notify(0, "STOPPING=1");
}
