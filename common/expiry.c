#include "common/expiry.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "lib/base/memory.h"

double expiry_time(const ASN1_TIME *time)
{
    struct tm parts;
    return time != NULL && ASN1_TIME_to_tm(time, &parts) == 1 ? (double)timegm(&parts) : 0;
}

void expiry_add(expiry_list *list, expiry_kind kind, double time, const char *what)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->entries[i].time == time && strcmp(list->entries[i].what, what) == 0)
            return;
    list->entries = xrealloc(list->entries, list->count + 1, sizeof *list->entries);
    list->entries[list->count++] = (expiry){kind, time, xstrdup(what)};
}

void expiry_list_free(expiry_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->entries[i].what);
    free(list->entries);
    *list = (expiry_list){0};
}

char *expiry_warning(const expiry *entry, double now)
{
    static const char *const remedies[] = {
        [EXPIRY_SERVER] = "run 'qkdrecon renew', or get a new one from its CA, and reload",
        [EXPIRY_LINK] = "get a new one from its CA, and reload",
        [EXPIRY_CA] = "put its successor in the file, and reload",
        [EXPIRY_CONSUMER] = "give it a new one, as from 'qkdrecon consumer issue'",
        [EXPIRY_CRL] = "it still applies, but put a newer one in the file and reload"};
    /* Many CAs renew their CRL every week. */
    const double notice = entry->kind == EXPIRY_CRL ? 0 : EXPIRY_NOTICE_DAYS * 86400.0;
    if (entry->time > now + notice)
        return NULL;
    char date[32] = "";
    struct tm parts;
    if (gmtime_r(&(time_t){(time_t)entry->time}, &parts) != NULL)
        strftime(date, sizeof date, "%F %R UTC", &parts);
    return xasprintf("%s %s on %s; %s", entry->what, entry->time > now ? "expires" : "expired",
                     date, remedies[entry->kind]);
}
