#include "node/monitor/monitor.h"

#include <math.h>
#include <stdlib.h>

#include "common/certificates.h"
#include "common/clock.h"
#include "common/log.h"
#include "lib/base/text.h"

static const double LOOK_SECONDS = 1, REMINDER_SECONDS = 86400;

static expiry_list dates_in_use(const SSL_CTX *link, const delivery *servers)
{
    expiry_list dates = {0};
    certificates_list_dates(link, EXPIRY_LINK, &dates);
    delivery_list_dates(servers, &dates);
    return dates;
}

static bool is_fatal(const expiry *entry, double now)
{
    return entry->time <= now && (entry->kind == EXPIRY_SERVER || entry->kind == EXPIRY_LINK);
}

/* Logs those that are not in `known`, which may be NULL, and returns them all in the same form. */
static json_t *log_warnings(const expiry_list *dates, const json_t *known)
{
    const double now = clock_wall();
    json_t *all = json_object();
    for (size_t i = 0; i < dates->count; i++) {
        char *warning = expiry_warning(&dates->entries[i], now);
        if (warning == NULL)
            continue;
        if (json_object_get(known, warning) == NULL)
            log_line(is_fatal(&dates->entries[i], now) ? LOG_ERR : LOG_WARNING, "%s", warning);
        json_object_set_new_nocheck(all, warning, json_null());
        free(warning);
    }
    return all;
}

void credential_watch_tick(credential_watch *self, const SSL_CTX *link, const delivery *servers)
{
    const double now = clock_monotonic();
    if (now < self->next_look)
        return;
    self->next_look = now + LOOK_SECONDS;
    if (now >= self->next_reminder) {
        self->next_reminder = now + REMINDER_SECONDS;
        json_object_clear(self->logged);
    }
    expiry_list dates = dates_in_use(link, servers);
    json_t *current = log_warnings(&dates, self->logged);
    json_decref(self->logged);
    self->logged = current;
    expiry_list_free(&dates);
}

void credential_watch_stop(credential_watch *self)
{
    json_decref(self->logged);
}

void credential_watch_report(json_t *status, const SSL_CTX *link, const delivery *servers)
{
    expiry_list dates = dates_in_use(link, servers);
    json_t *warnings = json_array();
    double first = INFINITY;
    for (size_t i = 0; i < dates.count; i++) {
        if (dates.entries[i].kind != EXPIRY_CRL)
            first = fmin(first, dates.entries[i].time);
        char *warning = expiry_warning(&dates.entries[i], clock_wall());
        char *printable = warning != NULL ? text_printable(warning) : NULL;
        if (printable != NULL)
            json_array_append_new(warnings, json_string(printable));
        free(printable);
        free(warning);
    }
    json_object_set_new(status, "certificate_expiry",
                        isfinite(first) ? json_integer((json_int_t)first) : json_null());
    json_object_set_new(status, "credential_warnings", warnings);
    expiry_list_free(&dates);
}

bool credential_watch_check(const node_config *config)
{
    expiry_list dates = {0};
    certificates_list_dates(config->link_tls, EXPIRY_LINK, &dates);
    delivery_config_list_dates(config->delivery, &dates);
    json_decref(log_warnings(&dates, NULL));
    bool usable = true;
    for (size_t i = 0; i < dates.count; i++)
        usable = usable && !is_fatal(&dates.entries[i], clock_wall());
    expiry_list_free(&dates);
    return usable;
}
